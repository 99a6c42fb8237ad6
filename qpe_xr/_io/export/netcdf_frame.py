"""Writing Datasets that are in memory: into a frame, which files of one layout share.

The NetCDF library takes longer to define a product's variables than we take to compress them. So it
writes each layout once, without values. A copy of that frame is then filled through HDF5.
"""

import threading
from collections.abc import Collection, Hashable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from ..._core.time import EPOCH, TIME_ENCODING
from .. import hdf5

_LARGE = 1000  # values from which a variable is worth compressing
_LONG_TEXT = 200  # characters
_KEPT_FRAMES, _LARGEST_FRAME = 16, 1e6  # a count; bytes

_frames: dict[str, bytes] = {}
_lock = threading.Lock()


def is_large(array: np.ndarray | xr.Variable) -> bool:
    return array.dtype.kind in "iuf" and array.ndim > 1 and array.size >= _LARGE


def write_in_frame(dataset: xr.Dataset, path: Path) -> None:
    """``dataset`` is from ``cf.prepared``, and loses attributes here."""
    if not all(_is_plain(name, one, dataset.dims) for name, one in dataset.variables.items()):
        _fill(path, _define(dataset, path), {})
        return
    holders: dict[Any, Any] = {".": dataset, **dataset.variables}
    records = {name: _take_records(one.attrs) for name, one in holders.items()}
    layout = _layout(dataset)
    if frame := _frames.get(layout):
        path.write_bytes(frame)
    else:
        _define(dataset, path)
        if path.stat().st_size < _LARGEST_FRAME:
            with _lock:
                _frames[layout] = path.read_bytes()
                if len(_frames) > _KEPT_FRAMES:
                    del _frames[next(iter(_frames))]
    _fill(path, {name: _stored(one.values) for name, one in dataset.variables.items()}, records)


def _is_plain(name: Hashable, variable: xr.Variable, dims: Collection[Hashable]) -> bool:
    """Whether the file holds it under its own name, and as ``_stored`` gives it."""
    is_named = (
        isinstance(name, str) and name.isascii() and (name not in dims or variable.dims == (name,))
    )
    is_time = variable.dtype.kind == "M" and variable.encoding == TIME_ENCODING
    is_number = variable.dtype.kind in "iuf" and variable.dtype.isnative
    return is_named and variable.size > 0 and (is_number or is_time)


def _stored(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "M":
        return values
    return np.asarray((values.astype("M8[s]") - EPOCH.astype("M8[s]")) / np.timedelta64(1, "s"))


def _take_records(attrs: dict[Any, Any]) -> dict[str, str]:
    """Remove the texts that may differ from file to file: JSON, and anything long."""
    return {
        key: attrs.pop(key)
        for key, text in list(attrs.items())
        if isinstance(text, str)
        and (text.startswith(("{", "[")) or len(text) > _LONG_TEXT)
        and text.isascii()
        and text.isprintable()
        and str(key).isascii()
        and str(key).isidentifier()
        and key not in ("coordinates", "units")
    }


def _layout(dataset: xr.Dataset) -> str:
    def exact(attrs: Mapping[Any, Any]) -> list[Any]:
        return [
            (key, (value.dtype.str, value.shape, value.tobytes()))
            if isinstance(value, np.ndarray | np.number)
            else (key, value)
            for key, value in attrs.items()
        ]

    coordinates = set(dataset.coords)
    variables = [
        (
            name,
            name in coordinates,
            one.dims,
            one.shape,
            one.dtype.str,
            one.encoding,
            exact(one.attrs),
        )
        for name, one in dataset.variables.items()
    ]
    return repr([exact(dataset.attrs), dataset.encoding, variables])


class _Deferring:
    """An xarray writer that keeps the arrays, as a write between definitions flushes the file."""

    def __init__(self) -> None:
        self.writes: list[tuple[Any, Any]] = []

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        self.writes.append((source, target))


def _define(dataset: xr.Dataset, path: Path) -> dict[str, np.ndarray]:
    """Write all but the large arrays, and give those."""
    writer, large = _Deferring(), {}
    # To choose a lock itself, xarray would import all of dask's ``distributed``.
    opened = partial(xr.backends.NetCDF4DataStore.open, path, mode="w", lock=NETCDF4_PYTHON_LOCK)
    with hdf5.LOCK, opened() as store:
        dataset.dump_to_store(store, writer=writer)
        for values, target in writer.writes:
            # The library stores a variable under another name if that is a dimension's.
            name = target.variable_name
            if is_large(values) and name.isascii() and name not in dataset.dims:
                large[name] = values
            else:
                target[...] = values
    return large


def _fill(
    path: Path, arrays: Mapping[Any, np.ndarray], records: Mapping[str, Mapping[str, str]]
) -> None:
    with h5py.File(path, "r+") as file:
        for name, texts in records.items():
            for key, text in texts.items():
                hdf5.add_text(file, name, key, text)
        for name, values in arrays.items():
            hdf5.write_array(hdf5.array_id(file, name), values)
