"""Writing CF NetCDF: compressed, atomic, and without loss."""

import errno
import os
import re
from pathlib import Path

import xarray as xr

from ..._core.atomic import atomic_path, output_path
from .cf import prepared, prepared_nodes
from .netcdf_frame import is_large, write_in_frame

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
        try:
            if isinstance(data, xr.DataTree):
                _write_volume(data, scratch)
            else:
                _write(_with_labels_as_characters(_compressed(prepared(data))), scratch)
        except RuntimeError as error:
            if not re.search("NetCDF: HDF error|errno = (27|28|122)", str(error)):
                raise
            cause = "could not be written; the disk may be full, or a quota used up"
            raise OSError(errno.ENOSPC, cause, str(path)) from error
    return output_path(path)


def _write_volume(volume: xr.DataTree, path: Path) -> None:
    nodes = {name: _compressed(node) for name, node in prepared_nodes(volume).items()}
    xr.DataTree.from_dict(nodes).to_netcdf(path, engine="h5netcdf")


def _compressed(dataset: xr.Dataset) -> xr.Dataset:
    for variable in dataset.variables.values():
        if is_large(variable):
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


def _write(dataset: xr.Dataset, path: Path) -> None:
    if any(variable.chunks for variable in dataset.variables.values()):
        dataset.to_netcdf(path, engine="netcdf4")
    else:
        write_in_frame(dataset, path)
