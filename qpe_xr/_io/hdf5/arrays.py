"""Whole HDF5 arrays, with their shuffle and deflate filters done by faster means."""

import itertools
import math
from functools import cache
from typing import Any

import h5py
import numpy as np
from h5py._objects import phil
from isal import isal_zlib

from ..._core.arrays import Bytes
from ..._core.errors import InputError
from ..._core.kernels import kernel

MOST_VALUES = 250_000_000
_HARMLESS_CHUNK = 2**17  # bytes; deflate packs by 1,032 at most
_CHUNK_LOCK = phil  # h5py's own lock, which its direct chunk calls do not take
_SHUFFLE, _DEFLATE = h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE


def array_id(parent: h5py.Group, name: str) -> h5py.h5d.DatasetID:
    """A handle with ``shape`` and ``dtype``, far cheaper than a ``Dataset``."""
    return h5py.h5d.open(parent.id, name.encode())


def read_array(array: h5py.h5d.DatasetID) -> np.ndarray:
    """All of an array. One deflated chunk, the usual case, goes through the faster ISA-L."""
    plan, shape, dtype = array.get_create_plist(), array.shape, array.dtype
    require_values(shape)
    filters = _filters(plan)
    if (
        filters in ([_DEFLATE], [_SHUFFLE, _DEFLATE])
        and dtype.kind in "iuf"
        and plan.get_chunk() == shape
        and array.get_num_chunks() == 1
        and array.get_type() == _plain_type(dtype)  # not so with unused bits, or an odd float
        and (_SHUFFLE not in filters or plan.get_filter(0)[2] == (dtype.itemsize,))
    ):
        with _CHUNK_LOCK:
            skipped, chunk = array.read_direct_chunk((0,) * len(shape))
        if not skipped:
            raw = _inflated(chunk, math.prod(shape) * dtype.itemsize)
            if _SHUFFLE in filters and dtype.itemsize > 1:
                planes = np.frombuffer(raw, np.uint8).reshape(dtype.itemsize, -1)
                raw = _unshuffled(planes, (0,) * len(planes))
            return np.frombuffer(raw, dtype).reshape(shape)
    check_chunks(array)
    return h5py.Dataset(array)[()]


def require_values(shape: tuple[int, ...], most: float = MOST_VALUES) -> None:
    if math.prod(shape) > most:
        sides = " × ".join(f"{side:,}" for side in shape)
        raise InputError(f"it claims an array of {sides} values, over the limit of {most:,.0f}")


def check_chunks(array: h5py.h5d.DatasetID) -> None:
    """HDF5 inflates a chunk to its end, however large that makes it."""
    plan = array.get_create_plist()
    if _filters(plan)[-1:] != [_DEFLATE] or array.get_storage_size() < _HARMLESS_CHUNK:
        return
    require_values(plan.get_chunk())
    size = math.prod(plan.get_chunk()) * max(array.get_type().get_size(), 16)
    chunks: list[h5py.h5d.StoreInfo] = []
    with _CHUNK_LOCK:
        array.chunk_iter(chunks.append)
        for chunk in chunks:
            if chunk.size >= _HARMLESS_CHUNK and not chunk.filter_mask:
                _inflated(array.read_direct_chunk(chunk.chunk_offset)[1], size + 1024)


def _inflated(chunk: bytes, size: int) -> Any:
    inflater = isal_zlib.decompressobj()
    raw = inflater.decompress(chunk, size + 1)
    if len(raw) > size or not inflater.eof:
        raise InputError("it is damaged: an array does not unpack to the size that it states")
    return raw


@cache
def _plain_type(dtype: np.dtype) -> h5py.h5t.TypeID:
    return h5py.h5t.py_create(np.dtype(dtype.str))


def write_array(array: h5py.h5d.DatasetID, values: np.ndarray) -> None:
    """HDF5's shuffle and deflate filters are done by ISA-L, which is several times faster."""
    plan, values = array.get_create_plist(), np.asarray(values, array.dtype, order="C")
    if _filters(plan) != [_SHUFFLE, _DEFLATE]:
        array.write(h5py.h5s.ALL, h5py.h5s.ALL, values)
        return
    sides = plan.get_chunk()
    for corner in itertools.product(*map(range, [0] * len(sides), values.shape, sides)):
        chunk = values[tuple(map(slice, corner, np.add(corner, sides)))]
        if chunk.shape != sides:
            chunk = np.pad(chunk, [(0, n) for n in np.subtract(sides, chunk.shape)])
        raw = chunk.ravel().view(np.uint8)
        raw.flags.writeable = False  # one type for the kernel, so that it compiles once
        packed = isal_zlib.compress(_shuffled(raw, (0,) * chunk.itemsize).data, 1)
        with _CHUNK_LOCK:
            array.write_direct_chunk(corner, packed)


def _filters(plan: h5py.h5p.PropDCID) -> list[int]:
    return [plan.get_filter(number)[0] for number in range(plan.get_nfilters())]


@kernel
def _shuffled(raw: Bytes, item: tuple[int, ...]) -> Any:
    """All first bytes, then all second ones, and so on. ``item`` is as long as one value."""
    count = raw.size // len(item)
    planes = np.empty((len(item), count), np.uint8)
    for value in range(count):
        for byte in range(len(item)):
            planes[byte, value] = raw[np.uint64(value * len(item) + byte)]
    return planes


@kernel
def _unshuffled(planes: Bytes, item: tuple[int, ...]) -> Any:
    """Undo HDF5's shuffle. ``item`` is a tuple as long as one value, so that its loop unrolls."""
    raw = np.empty(planes.size, np.uint8)
    for value in range(planes.shape[1]):
        for byte in range(len(item)):
            raw[np.uint64(value * len(item) + byte)] = planes[byte, value]
    return raw
