"""What each input file holds, by its own metadata."""

import glob
import json
import os
import warnings
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from .._core import sweeps
from .._core.errors import InputError, reading
from .._core.reflectivity import FILTERED_NAMES, UNFILTERED_NAMES, find_reflectivity
from ..io.cloud import open_cloud_product
from ..io.detect import is_hdf5
from ..io.odim_header import read_header, read_outline
from ..io.radar import read_file
from ._cluster import Cluster
from ._config import Config
from ._ledger import Ledger, version_of

RADAR = "radar"
SUSPECT = "suspect"  # stands for the version of a file that failed when it was read whole
_FILES_IN_A_TASK = 200
_outlines: dict[str, tuple[Any, ...]] = {}  # the content of ODIM files that begin alike


class Content(NamedTuple):
    """What all files of one radar, scan strategy and choice of moments have in common."""

    radar: str
    site: sweeps.Site
    reach: float
    elevations: tuple[float, ...]
    moments: frozenset[str]

    @property
    def layers(self) -> int:
        return len(self.elevations) * len(self.moments)

    @property
    def has_reflectivity(self) -> bool:
        return not self.moments.isdisjoint((*FILTERED_NAMES, *UNFILTERED_NAMES))


class Entry(NamedTuple):
    """``time`` is in nanoseconds."""

    path: str
    version: str
    time: int
    content: Content | None

    @property
    def fingerprint(self) -> str:
        """The same when the archive moves to another folder."""
        return f"{self.path.rpartition(os.sep)[2]}:{self.version}"


def catalogue(
    config: Config, patterns: Sequence[str] | str, kind: str, ledger: Ledger, cluster: Cluster
) -> tuple[list[Entry], dict[str, str]]:
    """The usable files, and why each other one is not.

    Of a new file only the header is read. One that has changed or failed is read to its end, so
    that the plan knows whether it can replace what was made before.
    """
    versions = {path: version_of(path) for path in _find(config, patterns)}
    known = ledger.files(kind)
    fresh = [
        (path, path in known)
        for path, version in versions.items()
        if known.get(path, ("",))[0] != version or not version
    ]
    size = min(_FILES_IN_A_TASK, len(fresh) // 16 + 1)
    batches = [fresh[first : first + size] for first in range(0, len(fresh), size)]
    for described in cluster.map(partial(_describe_all, kind), batches, _one_by_one, _crashed):
        known.update({path: (versions[path], facts) for path, facts in described})
        # A failure may pass, so the file is tried again in each run.
        rows = [(p, SUSPECT if f.startswith("!") else versions[p], f) for p, f in described]
        ledger.note_files(kind, rows)
    entries, problems = [], {}
    for path, version in versions.items():
        facts = known[path][1]
        if facts.startswith("!"):
            problems[path] = facts[1:]
        else:
            time, content = facts.split(" ", 1)
            entries.append(Entry(path, version, int(time), _content(content)))
    return entries, problems


def _one_by_one(files: Sequence[tuple[str, bool]]) -> list[Sequence[tuple[str, bool]]]:
    return [[file] for file in files]


def _crashed(files: Sequence[tuple[str, bool]]) -> list[tuple[str, str]]:
    return [(path, "!reading it killed the worker") for path, _ in files]


def cause_of(error: Exception, path: str | Path) -> str:
    return str(error).removeprefix(f"{path}: ")


def _find(config: Config, patterns: Sequence[str] | str) -> list[str]:
    found: set[str] = set()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        base, literal = config.path("."), config.path(pattern)
        if literal.exists():
            pattern = glob.escape(str(literal)) + ("/**/*" if literal.is_dir() else "")
        matches = glob.iglob(os.path.expanduser(pattern), root_dir=base, recursive=True)  # noqa: PTH111, PTH207
        found |= {os.path.normpath(os.path.join(base, match)) for match in matches}  # noqa: PTH118
    output = f"{os.path.normpath(config.directory)}{os.sep}"
    outside = {path for path in found if not path.startswith(output)} or found
    return sorted(path for path in outside if not os.path.isdir(path))  # noqa: PTH112


@lru_cache(maxsize=4096)
def _content(text: str) -> Content | None:
    if not text:
        return None
    radar, site, reach, elevations, moments = json.loads(text)
    return Content(radar, sweeps.Site(*site), reach, tuple(elevations), frozenset(moments))


def _describe_all(kind: str, files: Sequence[tuple[str, bool]]) -> list[tuple[str, str]]:
    """Each file's time and content as text, or ``!`` and the reason that it has none."""
    described = []
    for path, whole in files:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if kind == RADAR:
                    if whole:
                        read_file(Path(path), engine="direct")
                    time, *content = _describe_odim(Path(path)) or _describe_any(Path(path))
                else:
                    time, content = open_cloud_product(path, kind)["time"].values, []
            nanoseconds = time.astype("datetime64[ns]").astype(np.int64)
            described.append((path, f"{nanoseconds} {json.dumps(content) if content else ''}"))
        except InputError as error:
            described.append((path, f"!{cause_of(error, path)}"))
    return described


def _describe_odim(path: Path) -> tuple[Any, ...] | None:
    with reading(path, "a radar file"), path.open("rb") as stream:
        if not is_hdf5(stream.read(4096)):
            return None
        with h5py.File(stream, "r") as file:
            if "dataset1" not in file:
                return None
            time, outline = read_outline(file)
            if outline not in _outlines:
                header = read_header(file, quality_layers=False)
                _outlines[outline] = (
                    header.radar or sweeps.site_label(header.site),
                    sweeps.require_on_earth(header.site),
                    max(sweep.far_range for sweep in header.sweeps),
                    sorted(round(sweep.where["elangle"], 1) for sweep in header.sweeps),
                    sorted({layer.name for sweep in header.sweeps for layer in sweep.layers}),
                )
    return time, *_outlines[outline]


def _describe_any(path: Path) -> tuple[Any, ...]:
    found = read_file(path, engine="direct")
    filtered = any(find_reflectivity(sweep, unfiltered=False) for sweep in found)
    return (
        min(map(sweeps.nominal_time, found)),
        sweeps.radar_name(found[0]),
        sweeps.site_of(found[0]),
        max(map(sweeps.max_range_of, found)),
        sorted(round(sweeps.elevation_of(sweep), 1) for sweep in found),
        sweeps.moments_of(found).split() + ["DBZH"] * filtered,
    )
