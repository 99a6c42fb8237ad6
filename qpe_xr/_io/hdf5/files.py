"""HDF5 files and their attributes, read quickly and whichever way a writer stored them."""

import io
import threading
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, BinaryIO

import h5py
import numpy as np

from .header import attribute_messages, decode_attribute, has_usual_layout

SIGNATURE = b"\x89HDF\r\n\x1a\n"
LOCK = threading.RLock()  # the NetCDF library is not thread-safe


_SHORT_MESSAGE = 256  # bytes; most attributes are so short, and come again in file after file


class Image(h5py.File):
    """A file from its bytes, which leaves no handle on the disk; or from an open stream."""

    def __init__(self, content: bytes | BinaryIO) -> None:
        super().__init__(io.BytesIO(content) if isinstance(content, bytes) else content, "r")
        self._content = content if isinstance(content, bytes) else b""
        self._is_usual = has_usual_layout(self._content)
        self._members: dict[str, dict[str, int | None]] = {}

    def members(self, path: str = "") -> dict[str, int | None]:
        """The names in a group, each with the address of its header unless it is a mere link."""
        if path not in self._members:
            found: dict[str, int | None] = {}

            def note(name: bytes, link: h5py.h5l.LinkInfo) -> None:
                found[text(name)] = link.u if link.type == h5py.h5l.TYPE_HARD else None

            if not path or self.has(path):
                self.id.links.iterate(note, info=True, obj_name=(path or ".").encode())
            self._members[path] = found
        return self._members[path]

    def has(self, path: str) -> bool:
        group, _, name = path.rpartition("/")
        return name in self.members(group)

    def attributes(self, path: str, only: Collection[str] | None = None) -> dict[str, Any]:
        """As the function of this name gives them, but several times faster in a usual file."""
        group, _, name = path.rpartition("/")
        if name not in self.members(group):
            return {}
        address = self.members(group)[name] if self._is_usual else None
        messages = None if address is None else attribute_messages(self._content, address)
        if messages is not None:
            decoded = [(_short if len(one) < _SHORT_MESSAGE else _decoded)(one) for one in messages]
            if all(decoded):
                return dict(one for one in decoded if one and (only is None or one[0] in only))
        return attributes(self, path, only)


def _decoded(message: bytes) -> tuple[str, Any] | None:
    found = decode_attribute(message)
    if found is None or not found[1].size:
        return None
    found[1].flags.writeable = False
    return text(found[0]), _plain(found[1])


_short = lru_cache(maxsize=4096)(_decoded)


def has_member(path: Path, *names: str) -> bool:
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        return any(name in file for name in names)


def text(raw: bytes) -> str:
    raw = raw.split(b"\0")[0]
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip()


def attributes(
    parent: h5py.Group, name: str = ".", only: Collection[str] | None = None
) -> dict[str, Any]:
    """A member's attributes as Python values; empty if there is no such member.

    Uses h5py's low-level calls, as its own ``attrs`` take longer than reading the data does.
    """
    if name != "." and not exists(parent, name):
        return {}
    holder = h5py.h5o.open(parent.id, name.encode())
    names: list[bytes] = []
    h5py.h5a.iterate(holder, names.append)
    found = {}
    for raw_name in names:
        key = text(raw_name)
        if only is not None and key not in only:
            continue
        attribute = h5py.h5a.open(holder, raw_name)
        stored = attribute.get_type()
        is_number = type(stored) in (h5py.h5t.TypeFloatID, h5py.h5t.TypeIntegerID)
        is_text = type(stored) is h5py.h5t.TypeStringID and not stored.is_variable_str()
        if not (is_number or is_text):
            if attribute.shape is not None:
                found[key] = _plain(np.asarray(parent[name].attrs[key]))
        elif count := _count(attribute, stored):
            value = np.empty(count, "f8" if is_number else f"S{stored.get_size()}")
            attribute.read(value, h5py.h5t.NATIVE_DOUBLE if is_number else stored)
            found[key] = _plain(value)
    return found


def _count(attribute: h5py.h5a.AttrID, stored: h5py.h5t.TypeID) -> int:
    try:
        return attribute.get_storage_size() // stored.get_size()
    except RuntimeError:  # how HDF5 tells of an empty attribute
        return 0


def exists(parent: h5py.Group, name: str) -> bool:
    return parent.id.links.exists(name.encode())


def _plain(value: np.ndarray) -> Any:
    if value.size != 1:
        return value
    item = value.item()
    if isinstance(item, str):
        item = item.encode(errors="surrogateescape")
    return text(item) if isinstance(item, bytes) else item


def write_attributes(holder: h5py.HLObject, /, **values: object) -> None:
    """Text is stored fixed-length and null-terminated, as ODIM asks."""
    for key, value in values.items():
        if isinstance(value, str):
            raw = value.encode()
            stored = h5py.h5t.C_S1.copy()
            stored.set_size(len(raw) + 1)
            holder.attrs.create(key, np.bytes_(raw), dtype=h5py.Datatype(stored))
        else:
            holder.attrs[key] = value


def add_text(file: h5py.File, member: str, key: str, value: str) -> None:
    """An attribute of ASCII text, as the NetCDF library stores it."""
    raw, stored = value.encode("ascii"), h5py.h5t.C_S1.copy()
    stored.set_size(len(raw))
    holder, space = h5py.h5o.open(file.id, member.encode()), h5py.h5s.create(h5py.h5s.SCALAR)
    h5py.h5a.create(holder, key.encode(), stored, space).write(np.array(raw), stored)


def is_hdf5(source: bytes | IO[bytes]) -> bool:
    """A block of the user's may come first, of 512 bytes or any double of that."""
    stream, offset = io.BytesIO(source) if isinstance(source, bytes) else source, 0
    while stream.seek(offset) == offset and (mark := stream.read(len(SIGNATURE))):
        if mark == SIGNATURE:
            return True
        offset = max(512, 2 * offset)
    return False
