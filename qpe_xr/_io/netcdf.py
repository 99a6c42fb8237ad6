"""Writing CF NetCDF: compressed, atomic, and without loss."""

import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
from isal import isal_zlib

from .._core import sweeps
from .._core.atomic import atomic_path
from .._core.kernels import kernel
from . import hdf5
from .cf import prepared
from .volumes import as_tree

_LARGE = 1000  # values from which a variable is worth compressing
_LARGEST_CHUNK = 4_000_000


def to_netcdf(data: xr.Dataset | xr.DataArray | xr.DataTree, path: str | os.PathLike[str]) -> Path:
    """Write a product, rain, calibration, gauges or a volume with its indices.

    The file appears whole or not at all, and holds a format version. ``xr.open_dataset`` reads it
    back equal, as ``qx.open_volume`` does a volume. Lazy data is written chunk by chunk.

    Parameters
    ----------
    data : Dataset or DataArray or DataTree
        What to write.
    path : path
        The file to write. It appears whole or not at all.

    Returns
    -------
    Path
        The path that was written.

    Examples
    --------
    >>> path = qx.to_netcdf(rain, "rain.nc")
    """
    with atomic_path(path) as scratch:
        if isinstance(data, xr.DataTree):
            _write_volume(data, scratch)
        else:
            _write(_with_labels_as_characters(_compressed(prepared(data))), scratch)
    return Path(path)


def _write_volume(volume: xr.DataTree, path: Path) -> None:
    standard = [
        sweeps.with_reflectivity(sweep, sweeps.reflectivity(sweep))
        for sweep in sweeps.sweeps_of(volume).values()
    ]
    nodes = {
        name: _compressed(prepared(node.to_dataset(inherit=False)))
        for name, node in as_tree(standard).subtree_with_keys
    }
    xr.DataTree.from_dict(nodes).to_netcdf(path, engine="h5netcdf")


def _compressed(dataset: xr.Dataset) -> xr.Dataset:
    for variable in dataset.variables.values():
        if _is_large(variable):
            rows, columns = variable.shape[-2:]
            chunk = (max(1, min(rows, _LARGEST_CHUNK // columns)), columns)
            chunks = (1,) * (variable.ndim - 2) + chunk
            variable.encoding |= {
                "zlib": True,
                "complevel": 1,
                "shuffle": True,
                "chunksizes": chunks,
            }
    return dataset


def _with_labels_as_characters(dataset: xr.Dataset) -> xr.Dataset:
    """CF would take a string named like its dimension for a coordinate, which must be a number."""
    for name in dataset.dims:
        if name in dataset.variables and dataset[name].dtype.kind in "UO":
            dataset.variables[name].encoding["dtype"] = "S1"
    return dataset


class _Deferring:
    """An xarray writer that keeps the arrays, as a write between definitions flushes the file."""

    def __init__(self) -> None:
        self.writes: list[tuple[Any, Any]] = []

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        self.writes.append((source, target))


def _write(dataset: xr.Dataset, path: Path) -> None:
    if any(variable.chunks for variable in dataset.variables.values()):
        dataset.to_netcdf(path, engine="netcdf4")
        return
    writer, large = _Deferring(), {}
    with hdf5.LOCK, xr.backends.NetCDF4DataStore.open(path, mode="w") as store:
        dataset.dump_to_store(store, writer=writer)
        for values, target in writer.writes:
            if _is_large(values):
                large[target.variable_name] = values
            else:
                target[...] = values
    with h5py.File(path, "r+") as file:
        for name, values in large.items():
            _write_chunks(file[name], values)


def _is_large(array: Any) -> bool:
    return array.dtype.kind in "iuf" and array.ndim > 1 and array.size >= _LARGE


def _write_chunks(stored: h5py.Dataset, values: np.ndarray) -> None:
    """HDF5's shuffle and deflate filters, done by ISA-L, which is several times faster."""
    if not (stored.shuffle and stored.compression == "gzip"):
        stored[...] = values
        return
    for window in stored.iter_chunks():
        chunk = np.asarray(values[window], stored.dtype)
        if chunk.shape != stored.chunks:
            chunk = np.pad(chunk, [(0, n) for n in np.subtract(stored.chunks, chunk.shape)])
        shuffled = _shuffled(chunk.ravel().view(np.uint8), (0,) * chunk.itemsize)
        corner = tuple(part.start for part in window)
        packed = isal_zlib.compress(shuffled.data, 1)
        with hdf5.CHUNK_LOCK:
            stored.id.write_direct_chunk(corner, packed)


@kernel
def _shuffled(raw: Any, item: Any) -> Any:
    """All first bytes, then all second ones, and so on. ``item`` is as long as one value."""
    count = raw.size // len(item)
    planes = np.empty((len(item), count), np.uint8)
    for value in range(count):
        for byte in range(len(item)):
            planes[byte, value] = raw[np.uint64(value * len(item) + byte)]
    return planes
