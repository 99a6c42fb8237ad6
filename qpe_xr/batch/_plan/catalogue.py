"""Which input files there are, and what each holds by its own metadata."""

import glob
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..._core.errors import PassingError, reading
from ..._io.radar import SiteLike, radar_file_places
from ..._io.transport import (
    MEMBER_MARK,
    InputFile,
    find_files,
    is_url,
    version_of,
    without_query_mark,
    without_secrets,
)
from .._archive import Ledger
from .._cluster import Cluster
from .._config import Config
from .headers import BUNDLE, FAILED, RADAR, Content, content_of, describe_all, report_crash

SUSPECT = "suspect"  # stands for the version of a file that failed when it was read whole
_FILES_IN_A_TASK = 200
_LONGEST_WAIT_NS = 600 * 10**9


class Entry(NamedTuple):
    """``time`` is in nanoseconds. ``source`` is None for a plain local file."""

    path: str
    version: str
    time: int
    content: Content | None
    source: InputFile | None = None

    @property
    def file(self) -> InputFile:
        return self.source or InputFile(self.path)

    @property
    def fingerprint(self) -> str:
        """The same when the archive moves to another folder."""
        return f"{without_query_mark(self.path).rpartition(os.sep)[2]}:{self.version}"


def ledger_kind(config: Config, kind: str) -> str:
    """What was noted of radar files holds only for the positions that were given then."""
    return (
        f"{kind} {json.dumps(config.radars.site)}" if kind == RADAR and config.radars.site else kind
    )


def catalogue(
    config: Config, patterns: Sequence[str] | str, kind: str, ledger: Ledger, cluster: Cluster
) -> tuple[list[Entry], dict[str, str]]:
    """The usable files, and why each other one is not.

    Of a new file only the header is read. One that has changed or failed is read to its end, so
    that the plan knows whether it can replace what was made before.
    """
    versions, remote, problems = listing(config, patterns)
    versions, remote = _radar_files(versions, remote) if kind == RADAR else (versions, remote)
    known = ledger.files(ledger_kind(config, kind))
    fresh = [
        (remote.get(path) or InputFile(path), path in known)
        for path, version in versions.items()
        if known.get(path, ("",))[0] != version or not version
    ]
    size = min(_FILES_IN_A_TASK, len(fresh) // 16 + 1)
    batches = [fresh[first : first + size] for first in range(0, len(fresh), size)]
    describe = partial(describe_all, kind, config.radars.site)
    for some in cluster.map(
        describe, batches, lambda files: [[one] for one in files], report_crash
    ):
        known.update({path: (versions[path], facts) for path, facts in some})
        # A failure may pass, so the file is tried again in each run.
        rows = [(p, SUSPECT if f.startswith(FAILED) else versions[p], f) for p, f in some]
        ledger.note_files(ledger_kind(config, kind), rows)

    described = {
        path: (version, known[path][1], remote.get(path)) for path, version in versions.items()
    }
    entries, unusable = _entries(described)
    return entries, problems | unusable


def catalogue_once(
    files: Sequence[InputFile], site: SiteLike
) -> tuple[list[Entry], dict[str, str]]:
    """As ``catalogue`` of radar files, with no ledger."""
    described = describe_all(RADAR, site, [(file, False) for file in files])
    return _entries(
        {path: ("", facts, f) for (path, facts), f in zip(described, files, strict=True)}
    )


def _entries(
    described: Mapping[str, tuple[str, str, InputFile | None]],
) -> tuple[list[Entry], dict[str, str]]:
    entries, problems = [], {}
    for path, (version, facts, source) in described.items():
        members: list[tuple[Any, ...]] = [(path, version, facts, source)]
        if facts.startswith(BUNDLE):
            bundle = source or InputFile(path)
            members = [
                (f"{path}{MEMBER_MARK}{name}", own, text, _member(bundle, name, rest))
                for name, own, text, *rest in json.loads(facts[1:])
            ]
        for name, own, text, file in members:
            if text.startswith(FAILED):
                problems[name] = text[1:]
            else:
                time, content = text.split(" ", 1)
                entries.append(Entry(name, own, int(time), content_of(content), file))
    return entries, problems


def _member(bundle: InputFile, name: str, rest: Sequence[str]) -> InputFile:
    return replace(bundle, member=name, rest=tuple(replace(bundle, member=one) for one in rest))


def _radar_files(
    versions: Mapping[str, str], sources: Mapping[str, InputFile]
) -> tuple[dict[str, str], dict[str, InputFile]]:
    """Without pictures and listings. The first chunk of a volume stands for all."""
    paths, kept, joined = list(versions), {}, dict(sources)
    for places in radar_file_places(paths):
        own = [paths[place] for place in places]
        kept[own[0]] = "+".join(versions[path] for path in own)
        if len(own) > 1:
            first, *rest = (sources.get(path) or InputFile(path) for path in own)
            joined[own[0]] = replace(first, rest=tuple(rest))
    return kept, joined


def listing(
    config: Config, patterns: Sequence[str] | str
) -> tuple[dict[str, str], Mapping[str, InputFile], dict[str, str]]:
    """The version of each file, the remote ones among them, and the URLs that did not answer."""
    patterns = [patterns] if isinstance(patterns, str) else patterns
    remote, problems = _find_remote(config, [one for one in patterns if is_url(one)])
    versions = local_versions(config, patterns)
    if config._settled_ns is not None:
        versions = {k: v for k, v in versions.items() if has_settled(v, config._settled_ns)}
    return versions | {path: file.version for path, file in remote.items()}, remote, problems


def local_versions(config: Config, patterns: Sequence[str]) -> dict[str, str]:
    return {
        path: version_of(path) for path in _find(config, [p for p in patterns if not is_url(p)])
    }


def has_settled(version: str, settled_ns: int) -> bool:
    """A time far ahead is another machine's clock, and no sign of writing."""
    return not 0 < int(version.rpartition(":")[2] or 0) - settled_ns < _LONGEST_WAIT_NS


def cause_of(error: Exception, path: str | Path) -> str:
    return str(error).removeprefix(f"{path}: ")


def _find_remote(
    config: Config, urls: Sequence[str]
) -> tuple[Mapping[str, InputFile], dict[str, str]]:
    found: dict[Any, Any] = {}
    problems: dict[str, str] = {}
    for url in urls:
        try:
            for file in find_files(url, config.radars.storage_options):
                with reading(without_secrets(url), "a URL"):
                    found[str(file)] = file.validated()
        except PassingError as error:
            problems[without_secrets(url)] = cause_of(error, without_secrets(url))
    return found, problems


def _find(config: Config, patterns: Sequence[str]) -> list[str]:
    found: set[str] = set()
    for pattern in patterns:
        base, literal = config.path("."), config.path(pattern)
        if literal.exists():
            pattern = glob.escape(str(literal)) + ("/**/*" if literal.is_dir() else "")
        matches = glob.iglob(os.path.expanduser(pattern), root_dir=base, recursive=True)  # noqa: PTH111, PTH207
        found |= {os.path.normpath(os.path.join(base, match)) for match in matches}  # noqa: PTH118
    output = f"{os.path.normpath(config.directory)}{os.sep}"
    outside = {path for path in found if not path.startswith(output)} or found
    return sorted(path for path in outside if not os.path.isdir(path))  # noqa: PTH112
