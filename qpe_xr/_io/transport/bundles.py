"""Tar and zip bundles, read member by member.

A plain local bundle is read where it lies. Any other is copied once, unpacked, into one file of the
cache, where all workers find it. No member's name ever becomes a path.
"""

import gzip
import json
import lzma
import os
import re
import tarfile
import tempfile
import threading
import time
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import filelock

from ..._core.atomic import atomic_path
from ..._core.errors import InputError
from ..._core.options import cache_directory, get_option
from ..._geometry.cache import digest
from . import limits

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
Index = dict[str, tuple[int, int, str]]  # by name: offset, size and version

_ZIP_MARK = b"PK\x03\x04"
_SUFFIX = re.compile(r"\.(zip|tar|tgz|tbz2?|txz|tar\.(gz|bz2|xz))$", re.I)
_SYSTEM_FILES = re.compile(r"(^|/)(__MACOSX/|\._|\.DS_Store$|Thumbs\.db$)")
_BZIP2_BLOCK = 1_000_000  # bytes that must be there before any can be unpacked
_IN_USE = 600  # seconds after its last use in which a copy is not evicted
_OPEN_BUNDLES = 64

_open: dict[str, "Bundle"] = {}
_lock = threading.Lock()


class Bundle:
    """The members of a zip file, or those that an index finds in a file."""

    def __init__(self, path: Path, index: Index | None = None) -> None:
        self.path, self._index = path, index
        if index is not None:
            self.versions = {name: entry[2] for name, entry in index.items()}
            return
        with zipfile.ZipFile(path) as archive:
            self._entries = {
                e.filename: e for e in archive.infolist() if not e.is_dir() and _is_data(e.filename)
            }
        _check_count(len(self._entries))
        self.versions = {name: f"{e.file_size}:{e.CRC}" for name, e in self._entries.items()}

    def read(self, name: str) -> bytes:
        if name not in self.versions:
            raise FileNotFoundError(name)
        with self.path.open("rb") as file:
            if self._index is not None:
                offset, size, _ = self._index[name]
                limits.check_file_size(size)
                file.seek(offset)
                return file.read(size)
            # ZipFile would read the whole directory again for each member.
            entry = self._entries[name]
            limits.check_file_size(entry.file_size)
            if entry.flag_bits & 1:
                raise InputError("it is encrypted; unpack the bundle first")
            file.seek(entry.header_offset + 26)
            file.seek(sum(int.from_bytes(file.read(2), "little") for _ in range(2)), os.SEEK_CUR)
            return limits.read_limited(zipfile.ZipExtFile(file, "r", entry))  # type: ignore[arg-type]


def is_named_so(name: str) -> bool:
    return _SUFFIX.search(name) is not None


def is_bundle(stream: IO[bytes]) -> bool:
    head = limits.read_up_to(stream, 512)
    if unpack := limits.unpacker(head):
        with suppress(EOFError, OSError, zlib.error, lzma.LZMAError):
            head = unpack(BytesIO(head + limits.read_up_to(stream, _BZIP2_BLOCK))).read(512)
    is_spreadsheet = re.search(rb"\[Content_Types\]|docProps/|_rels/|xl/", head[30:80])
    return head[257:262] == b"ustar" or (head.startswith(_ZIP_MARK) and not is_spreadsheet)


def is_datamet(names: Iterable[str]) -> bool:
    """DataMet stores one volume as a tar file."""
    return any(name.rpartition("/")[2] == "navigation.txt" for name in names)


def open_bundle(key: str, opener: Opener, local: Path | None) -> Bundle:
    """``key`` changes when the bundle does."""
    with _lock:
        bundle = _open.pop(key, None)
        if bundle is None or not bundle.path.exists():
            bundle = _in_place(local) or _from_cache(key, opener)
        if bundle.path != local:
            with suppress(OSError):
                os.utime(bundle.path)
        _open[key] = bundle
        if len(_open) > _OPEN_BUNDLES:
            del _open[next(iter(_open))]
        return bundle


def _in_place(path: Path | None) -> Bundle | None:
    if path is None:
        return None
    with path.open("rb") as stream:
        head = stream.read(512)
        if head.startswith(_ZIP_MARK):
            return Bundle(path)
        if limits.unpacker(head):
            return None
        stream.seek(0)
        return Bundle(
            path,
            {
                m.name: (m.offset_data, m.size, _version(m, c))
                for m, c in _tar_members(stream, "r:")
            },
        )


def _from_cache(key: str, opener: Opener) -> Bundle:
    folder = _writable_folder()
    path = folder / f"{digest(key)}.bundle"
    listing = path.with_suffix(".json")
    with filelock.FileLock(path.with_suffix(".lock")):
        if not (path.exists() and listing.exists()):
            _evict(folder)
            with atomic_path(listing) as names, atomic_path(path) as scratch:
                names.write_text(json.dumps(_copy(opener, scratch)))
        return Bundle(path, json.loads(listing.read_text()))


def _copy(opener: Opener, path: Path) -> Index | None:
    with opener() as stream:
        head = limits.read_up_to(stream, 6)
    index: Index = {}
    with opener() as packed, path.open("wb") as copy:
        if head.startswith(_ZIP_MARK):
            while copy.write(packed.read(2**20)):
                _check_unpacked(copy.tell())
            return None
        # tarfile's own unpacking reads only the first stream, and no checksum.
        stream = unpack(packed) if (unpack := limits.unpacker(head)) else packed
        try:
            for member, content in _tar_members(stream, "r|"):
                index[member.name] = copy.tell(), member.size, _version(member, content)
                copy.write(content)
            size = 0
            while piece := stream.read(2**20):
                _check_unpacked(size := size + len(piece))
        except (gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError, tarfile.TarError) as error:
            raise InputError(f"the bundle is damaged or truncated ({error})") from None
    return index


class _Member(tarfile.TarInfo):
    """tarfile takes a damaged header for the end, or skips it."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Any:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if type(error).__name__ not in ("EOFHeaderError", "EmptyHeaderError"):
                raise InputError(f"the bundle is damaged or truncated ({error})") from None
            raise


def _tar_members(stream: IO[bytes], mode: str) -> Iterator[tuple[tarfile.TarInfo, bytes]]:
    """A member over the size limit is listed without content, and refused when it is read."""
    options: Any = {"mode": mode, "tarinfo": _Member, "ignore_zeros": True}  # joined tar files
    with tarfile.open(fileobj=stream, **options) as archive:
        for count, member in enumerate(archive):
            _check_count(count)
            _check_unpacked(member.offset_data + member.size if mode == "r|" else 0)
            if member.isfile() and not member.issparse() and _is_data(member.name):
                content = member.size <= limits.MAX_FILE_BYTES and archive.extractfile(member)
                yield member, content.read() if content else b""


def _check_unpacked(size: int) -> None:
    if size > limits.MAX_BUNDLE_BYTES:
        raise InputError(f"it unpacks to more than {limits.MAX_BUNDLE_BYTES:,} bytes")


def _version(member: tarfile.TarInfo, content: bytes) -> str:
    return f"{member.size}:{zlib.crc32(content)}"


def _is_data(name: str) -> bool:
    return _SYSTEM_FILES.search(name) is None


def _check_count(count: int) -> None:
    if count > limits.MAX_MEMBERS:
        raise InputError(f"it holds more than the limit of {limits.MAX_MEMBERS:,} files")


def _writable_folder() -> Path:
    folder = cache_directory("bundles")
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    if not _scratch:
        _scratch.append(tempfile.TemporaryDirectory(prefix="qpe-xr-"))
    return Path(_scratch[0].name)


_scratch: list[tempfile.TemporaryDirectory[str]] = []  # removed when the process ends


def _evict(folder: Path) -> None:
    with suppress(OSError):  # another worker was faster
        copies = sorted(
            (path.stat().st_mtime, path.stat().st_size, path) for path in folder.glob("*.bundle")
        )
        excess = sum(size for _, size, _ in copies) - get_option("cache_size")
        for used, size, path in copies:
            if excess > 0 and time.time() - used > _IN_USE:
                for suffix in (".json", ".bundle", ".lock"):
                    path.with_suffix(suffix).unlink(missing_ok=True)
                excess -= size
