"""Where input comes from: paths, patterns, URLs and open files, and the members of bundles."""

import glob
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from io import BytesIO
from pathlib import Path
from typing import IO, Any, Union

from ..._core.errors import InputError, reading, without_secrets
from ..._core.types import PathLike
from ..._geometry.cache import digest
from . import bundles
from .limits import check_file_size, read_content, read_limited, unpacked
from .remote import Options, Result, is_url, open_url, patiently, versions_under

Paths = PathLike | IO[bytes] | Iterable[Union[PathLike, IO[bytes], "InputFile"]]
MEMBER_MARK = "::"

_QUERY_MARK = re.compile(r"\?~[0-9a-f]{8}\b")


@dataclass(frozen=True)
class InputFile:
    """A file, or one member of a bundle. Printed, it shows no password or token.

    ``rest`` are the further pieces of a file that came in chunks.
    """

    location: str = field(repr=False)
    member: str | None = None
    version: str = field(default="", compare=False)  # of a remote file, where the listing told it
    options: Options = field(default=None, repr=False, compare=False)
    content: bytes | None = field(default=None, repr=False)
    rest: tuple["InputFile", ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        shown = self.location
        if is_url(shown):
            query = shown.partition("?")[2]
            shown = without_secrets(shown)
            # URLs that differ only in their query are different files.
            shown += f"?~{digest(query)[:8]}" if query and "?" not in shown else ""
        return shown if self.member is None else f"{shown}{MEMBER_MARK}{self.member}"

    @property
    def name(self) -> str:
        return base_name(str(self))

    @property
    def local_path(self) -> Path | None:
        is_plain = self.member is None and self.content is None and not self.rest
        return Path(self.location) if is_plain and not is_url(self.location) else None

    def read(self) -> bytes:
        """The content, unpacked if it is gzip, bzip2 or xz."""
        if self.rest:
            pieces = [one.read() for one in (replace(self, rest=()), *self.rest)]
            check_file_size(sum(map(len, pieces)))
            return b"".join(pieces)
        if self.member is not None:
            return unpacked(self._bundle().read(self.member))
        if path := self.local_path:
            return read_content(path)
        return unpacked(self._through(read_limited))

    def members(self) -> dict["InputFile", str] | None:
        """The members of a tar or zip bundle, each with its version; None for any other file."""
        if self.rest or not self._through(bundles.is_bundle):
            return None
        whole = self.validated()
        versions = whole._bundle().versions
        if bundles.is_datamet(versions):
            return None
        if not versions:
            raise InputError("the bundle holds no file")
        return {replace(whole, member=name): version for name, version in versions.items()}

    def fetched(self) -> "InputFile":
        """A remote file in memory, so that it is downloaded once. Bundles have their own cache."""
        is_loose = self.member is None and not bundles.is_named_so(self.name)
        if not (is_url(self.location) and is_loose) or self.content is not None:
            return self
        return replace(self, content=self._through(read_limited))

    def validated(self) -> "InputFile":
        """Where no disk or server tells a version, the content's checksum is one."""
        if self.version or not (is_url(self.location) or self.content is not None):
            return self
        return replace(self, version=self._through(_checksum))

    def _bundle(self) -> bundles.Bundle:
        whole = replace(self, member=None).validated()
        key = digest(self.location, repr(self.options), whole.version or version_of(self.location))
        return patiently(lambda: bundles.open_bundle(key, whole._open, whole.local_path))

    def _through(self, read: Callable[[IO[bytes]], Result]) -> Result:
        def attempt() -> Result:
            with self._open() as stream:
                return read(stream)

        return patiently(attempt)

    def _open(self) -> AbstractContextManager[IO[bytes]]:
        if self.content is not None:
            return BytesIO(self.content)
        if is_url(self.location):
            return open_url(self.location, self.options)
        return Path(self.location).open("rb")


def _checksum(stream: IO[bytes]) -> str:
    summed = hashlib.sha256()
    while piece := stream.read(2**20):
        summed.update(piece)
    return summed.hexdigest()[:32]


def without_query_mark(shown: str) -> str:
    return _QUERY_MARK.sub("", shown) if "?~" in shown else shown


def base_name(shown: str) -> str:
    return re.split(r"[/\\]|::", without_query_mark(shown))[-1]


def version_of(path: str | Path) -> str:
    """Changes when the file does; empty if there is no file."""
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return ""
    return f"{status.st_size}:{status.st_mtime_ns}"


def expand_paths(paths: object) -> list[Path]:
    """Local files, from a path, a pattern or a list of those."""
    found: list[Path] = []
    for item in _items(paths):
        if not isinstance(item, str | os.PathLike):
            raise InputError(f"expected a path or a list of paths, not {type(item).__name__}")
        path = Path(item).expanduser()
        matches = [] if path.exists() else glob.glob(str(path), recursive=True)  # noqa: PTH207
        found += [Path(match) for match in sorted(matches)] or [path]
    return list(dict.fromkeys(found))


def find_files(paths: Paths, options: Mapping[str, Any] | None = None) -> list[InputFile]:
    """The files that paths, patterns, URLs or open files stand for. Bundles stay whole."""
    found = []
    for number, item in enumerate(_items(paths)):
        if isinstance(item, InputFile):
            found.append(item)
        elif is_url(item):
            found += _remote_files(item, options)
        elif hasattr(item, "read"):
            name = getattr(item, "name", None)
            name = without_secrets(name) if isinstance(name, str) else f"open file {number + 1}"
            with reading(name, "a file"):
                found.append(InputFile(name, content=read_limited(item)))
        else:
            # A lazy result must find its file after a change of folder.
            found += [InputFile(str(p.absolute() if p.exists() else p)) for p in expand_paths(item)]
    return list(dict.fromkeys(found))


def each_file(paths: Paths, options: Mapping[str, Any] | None = None) -> Iterator[InputFile]:
    """As ``find_files``, with the members of each bundle in its place."""
    for file in find_files(paths, options):
        with reading(file, "a file or bundle"):
            file = file.fetched()
            members = None if file.member else file.members()
        yield from members or [file]


def _items(paths: object) -> list[Any]:
    if isinstance(paths, str | os.PathLike) or hasattr(paths, "read"):
        return [paths]
    if not isinstance(paths, Iterable) or isinstance(paths, bytes | Mapping):
        raise InputError(f"expected a path or a list of paths, not {type(paths).__name__}")
    items = list(paths)
    if not items:
        raise InputError("no file was given")
    return items


def _remote_files(url: str, options: Options) -> list[InputFile]:
    with reading(without_secrets(url), "a URL"):
        versions = patiently(lambda: versions_under(url, options))
    return [InputFile(address, None, version, options) for address, version in versions.items()]
