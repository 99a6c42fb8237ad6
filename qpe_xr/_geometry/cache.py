"""Arrays that depend only on site, scan strategy, terrain and grid, computed once.

Entries are keyed by the content of what made them, and kept in memory and on disk, each bounded.
Disk entries are written atomically and carry checksums, so workers may share a directory and a
damaged entry is simply made again.
"""

import hashlib
import io
import os
import random
import struct
import threading
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np
from isal import isal_zlib

from .._core.atomic import PARTIAL_SUFFIX, atomic_path
from .._core.errors import InputError
from .._core.options import cache_directory, get_option

Arrays = dict[str, np.ndarray]

_LAYOUT = 8  # raise when the meaning of any entry changes
_ABANDONED_AFTER = 3600  # seconds
_written: dict[Path, float] = {}  # bytes since each directory was last trimmed
_ZIP_HEADER, _NPY_PREFIX = 30, 10  # bytes of fixed size before a member, and before its header
_SLACK = 0.01


class _Memory:
    """Evicts at random: radars come round in a cycle, in which the entry that was least recently
    used is the next one needed."""

    def __init__(self) -> None:
        self.entries: dict[str, Arrays] = {}
        self._names: list[str] = []
        self._bytes, self._dice, self._lock = 0, random.Random(0), threading.Lock()

    def add(self, name: str, arrays: Arrays) -> None:
        with self._lock:
            if name not in self.entries:
                self.entries[name] = arrays
                self._names.append(name)
                self._bytes += _size(arrays)
        self.trim(get_option("memory_cache_size"))

    def trim(self, most_bytes: float) -> None:
        with self._lock:
            while self._bytes > most_bytes and self._names:
                name = self._names.pop(self._dice.randrange(len(self._names)))
                self._bytes -= _size(self.entries.pop(name))


_memory = _Memory()


def _size(arrays: Arrays) -> int:
    return sum(array.nbytes for array in arrays.values())


def digest(*parts: object) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hashed.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        else:
            hashed.update(f"{part!r};".encode())
    return hashed.hexdigest()[:32]


def cached(kind: str, key: tuple[object, ...], compute: Callable[[], Arrays]) -> Arrays:
    """The read-only arrays that ``compute`` gives, from the cache if it has them."""
    try:
        name = _name(kind, key)
    except TypeError:  # the key holds an array or a list
        name = _name.__wrapped__(kind, key)
    if (arrays := _memory.entries.get(name)) is not None:
        return arrays
    path = cache_directory("geometry") / f"{name}.npz"
    arrays = _load(path)
    if arrays is None:
        # Row-major like the sweeps that they meet: mixed orders are several times slower.
        arrays = {label: np.asarray(array, order="C") for label, array in compute().items()}
        _store(path, arrays)
    for array in arrays.values():
        array.flags.writeable = False
    _memory.add(name, arrays)
    return arrays


@lru_cache(maxsize=16384)
def _name(kind: str, key: tuple[object, ...]) -> str:
    return f"{kind}-{digest(_LAYOUT, *key)}"


def forget() -> None:
    """Empty this process's memory; the disk keeps its entries."""
    _memory.trim(-1)


def _load(path: Path) -> Arrays | None:
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as stored:
            arrays = {one.filename[:-4]: _member(file, one) for one in stored.infolist()}
        arrays = {str(label): arrays[label] for label in arrays["labels"]}
    except Exception:  # absent, or damaged in any of the ways that zip and NumPy report
        return None
    with suppress(OSError):
        path.touch()
    return arrays


def _member(file: io.BufferedReader, member: zipfile.ZipInfo) -> np.ndarray:
    """As ``np.load`` gives it, but faster, as a large network reads these at each step."""
    file.seek(member.header_offset + _ZIP_HEADER - 4)
    file.seek(sum(struct.unpack("<HH", file.read(4))), io.SEEK_CUR)  # its name and extras
    if member.file_size > os.fstat(file.fileno()).st_size:
        raise ValueError("wrong size")
    stored = np.empty(member.file_size, np.uint8)
    if file.readinto(stored.data) != stored.size or isal_zlib.crc32(stored.data) != member.CRC:
        raise ValueError("wrong checksum")
    size = _NPY_PREFIX + struct.unpack_from("<H", stored.data, _NPY_PREFIX - 2)[0]
    shape, dtype = _layout(stored[:size].tobytes())
    return stored[size:].view(dtype).reshape(shape)


@lru_cache(maxsize=8192)
def _layout(header: bytes) -> tuple[tuple[int, ...], np.dtype]:
    shape, _, dtype = np.lib.format.read_array_header_1_0(io.BytesIO(header[_NPY_PREFIX - 2 :]))
    return shape, dtype


def _store(path: Path, arrays: Arrays) -> None:
    if _size(arrays) >= get_option("cache_size"):
        return
    # A full or read-only disk costs time, not results.
    with suppress(OSError, InputError):
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, labels=list(arrays), **arrays)
        # Listing a large cache takes longer than making an entry, so it is done now and then.
        written = _written.get(path.parent, np.inf) + path.stat().st_size
        _written[path.parent] = written
        if written > _SLACK * get_option("cache_size"):
            _written[path.parent] = 0
            _evict(path.parent)


def _evict(directory: Path) -> None:
    entries = []
    for path in directory.iterdir():
        with suppress(FileNotFoundError):  # another worker was faster
            status = path.stat()
            if path.suffix == ".npz":
                entries.append((status.st_mtime, status.st_size, path))
            elif path.suffix == PARTIAL_SUFFIX and time.time() - status.st_mtime > _ABANDONED_AFTER:
                path.unlink()
    excess = sum(size for _, size, _ in entries) - get_option("cache_size")
    for _, size, path in sorted(entries):
        if excess <= 0:
            break
        path.unlink(missing_ok=True)
        excess -= size
