"""NetCDF through xarray, once the sizes that a file claims have been checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import xarray as xr

from .arrays import MOST_VALUES, check_chunks, require_values
from .files import LOCK, Image, is_hdf5

_VALUES_PER_BYTE = 300  # of a file; a dry series packs very well
_LONGEST_AXIS = 50_000_000


@contextmanager
def open_netcdf(
    source: bytes | Path, engine: str = "netcdf4", **options: Any
) -> Iterator[xr.Dataset]:
    """Its times are not decoded. With ``chunks``, a series may be of any length."""
    options |= {"engine": engine, "decode_times": False, "create_default_indexes": False}
    if isinstance(source, bytes):
        require_sound_chunks(source)
    with LOCK, xr.open_dataset(source, **options) as dataset:
        is_lazy = options.get("chunks") is not None
        for variable in dataset.variables.values():
            require_values((max(variable.shape, default=1),), _LONGEST_AXIS)
            # Only time may stay on the disk. Its axis comes first, whatever its name.
            is_series = variable.ndim > 2 or "time" in variable.dims
            require_values(variable.shape[is_series:])
        count = sum(variable.size for variable in dataset.variables.values())
        if not is_lazy and count > MOST_VALUES:
            require_values((count,), max(MOST_VALUES, _VALUES_PER_BYTE * _size(source)))
        axes = {dim: dataset.variables[dim] for dim in dataset.dims if dim in dataset.variables}
        yield dataset.assign_coords(
            {dim: axis.compute() for dim, axis in axes.items() if axis.dims == (dim,)}
        )


def load_result(path: Path) -> xr.Dataset:
    """One that we have stored. To guess its engine, xarray would import every plugin it has."""
    with LOCK:
        return xr.load_dataset(path, engine="zarr" if path.is_dir() else "netcdf4")


def require_sound_chunks(content: bytes) -> None:
    for array in _arrays(content):
        check_chunks(array.id)


def require_credible(content: bytes) -> None:
    for array in _arrays(content):
        require_values(array.shape or (), _LONGEST_AXIS)
        check_chunks(array.id)


def _arrays(content: bytes) -> Iterator[h5py.Dataset]:
    if is_hdf5(content):
        with Image(content) as file:
            members: list[h5py.HLObject] = []
            file.visititems(lambda _, member: members.append(member))
            yield from (member for member in members if isinstance(member, h5py.Dataset))


def _size(source: bytes | Path) -> int:
    if isinstance(source, bytes):
        return len(source)
    return sum(path.stat().st_size for path in (source, *source.rglob("*")))
