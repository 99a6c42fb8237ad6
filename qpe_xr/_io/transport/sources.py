"""Where input comes from: paths, patterns, URLs and open files, and the members of bundles."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from io import BytesIO
from pathlib import Path
from typing import IO, Any, Union

from ..._core.errors import InputError, PassingError, reading
from ..._core.types import PathLike
from . import bundles
from .limits import read_content, read_limited, unpacked

Paths = PathLike | IO[bytes] | Iterable[Union[PathLike, IO[bytes], "InputFile"]]
MEMBER_MARK = "::"

_URL = re.compile(r"[a-z][a-z0-9+]+://", re.I)
_SECRETS = re.compile(r"(?<=://)[^/\s]*@|\?[^\s'\"]*=[^\s'\"]*")
_VERSION_KEYS = ("size", "ETag", "Last-Modified", "LastModified", "mtime", "updated", "Content-MD5")


@dataclass(frozen=True)
class InputFile:
    """A file, or one member of a bundle. Printed, it shows no password or token."""

    location: str = field(repr=False)
    member: str | None = None
    version: str = field(default="", compare=False)  # of a remote file, where the listing told it
    options: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)
    content: bytes | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        shown = without_secrets(self.location) if is_url(self.location) else self.location
        return shown if self.member is None else f"{shown}{MEMBER_MARK}{self.member}"

    @property
    def name(self) -> str:
        return re.split(r"[/\\]|::", str(self))[-1]

    @property
    def local_path(self) -> Path | None:
        is_local = self.member is None and self.content is None and not is_url(self.location)
        return Path(self.location) if is_local else None

    def read(self) -> bytes:
        """The content, unpacked if it is gzip, bzip2 or xz."""
        if self.member is not None:
            return unpacked(self._bundle().read(self.member))
        if path := self.local_path:
            return read_content(path)
        with self._open() as stream:
            return unpacked(read_limited(stream))

    def members(self) -> dict["InputFile", str] | None:
        """The members of a tar or zip bundle, each with its version; None for any other file."""
        with self._open() as stream:
            if not bundles.is_bundle(stream):
                return None
        versions = self._bundle().versions
        if bundles.is_datamet(versions):
            return None
        if not versions:
            raise InputError("the bundle holds no file")
        return {replace(self, member=name): version for name, version in versions.items()}

    def fetched(self) -> "InputFile":
        """A remote file in memory, so that it is downloaded once. Bundles have their own cache."""
        if not is_url(self.location) or self.content is not None or bundles.is_named_so(self.name):
            return self
        with self._open() as stream:
            return replace(self, content=read_limited(stream))

    def _bundle(self) -> bundles.Bundle:
        whole = replace(self, member=None)
        if self.content is not None:
            version = str(hash(self.content))
        elif is_url(self.location):
            version = self.version or _remote_files(self.location, self.options)[0].version
        else:
            version = version_of(self.location)
        return bundles.open_bundle(f"{whole} {version}", whole._open, whole.local_path)

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        if self.content is not None:
            yield BytesIO(self.content)
        elif not is_url(self.location):
            with Path(self.location).open("rb") as stream:
                yield stream
        else:
            with _downloading(self.location, self.options) as (system, path):
                # Not every web server can send a part of a file.
                streaming = {"block_size": 0} if self.location.startswith("http") else {}
                with system.open(path, "rb", **streaming) as stream:
                    yield stream


def is_url(location: object) -> bool:
    return isinstance(location, str) and _URL.match(location) is not None


def without_secrets(text: str) -> str:
    """Without the user, password and query of any URL in it."""
    return _SECRETS.sub("", text)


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
            found += [InputFile(str(path)) for path in expand_paths(item)]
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


def _remote_files(url: str, options: Mapping[str, Any] | None) -> list[InputFile]:
    with reading(without_secrets(url), "a URL"), _downloading(url, options) as (system, path):
        system.invalidate_cache()
        is_web, plain = url.startswith("http"), path.partition("?")[0]
        if re.search(r"[*\[]" if is_web else r"[*\[?]", plain if is_web else path):
            listed = system.glob(path, detail=True)
        elif plain.endswith("/") or (not is_web and system.isdir(path)):
            listed = system.find(path, detail=True)
        else:
            listed = {path: {}}
        found = []
        for name, facts in sorted(listed.items()):
            if facts.get("type") != "directory":
                facts = facts if facts.get("size") is not None else system.info(name)
                version = ":".join(str(facts[key]) for key in _VERSION_KEYS if key in facts)
                # The address keeps the host and user that some file systems take out of the path.
                prefix = "" if is_web else url[: url.rfind(path.strip("/"))]
                found.append(
                    InputFile(
                        prefix + (name if is_web else name.lstrip("/")), None, version, options
                    )
                )
        if not found:
            raise FileNotFoundError(path)
        return found


@contextmanager
def _downloading(url: str, options: Mapping[str, Any] | None) -> Iterator[tuple[Any, str]]:
    """The file system and path of a URL. Any failure may pass, and its message holds no secret."""
    import fsspec

    try:
        system, path = fsspec.core.url_to_fs(url, **(options or {}))
    except (ImportError, ValueError) as error:
        raise InputError(
            f"this kind of URL cannot be opened ({without_secrets(str(error))})"
        ) from None
    try:
        yield system, path
    except InputError:
        raise
    except FileNotFoundError:
        raise PassingError("no such file, or the server cannot be reached") from None
    except Exception as error:
        cause = without_secrets(f"{type(error).__name__}: {error}")
        for secret in re.findall(r"'([^']{6,})'(?!:)", repr(dict(options or {}))):
            cause = cause.replace(secret, "...")
        raise PassingError(f"the download failed ({cause[:200]})") from None
