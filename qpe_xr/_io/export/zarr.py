"""Writing Zarr stores."""

import os
from pathlib import Path

import xarray as xr

from ..._core.atomic import atomic_path
from ..._core.errors import InputError
from ..grids import is_zarr
from .cf import prepared


def to_zarr(data: xr.Dataset | xr.DataArray, path: str | os.PathLike[str]) -> Path:
    """Write a Zarr store with one chunk for each map. It replaces an older store as a whole.

    Parameters
    ----------
    data : Dataset or DataArray
        A product or rain.
    path : path
        The folder to write.

    Returns
    -------
    Path
        The path that was written.
    """
    target = Path(path)
    if target.is_file() or (target.is_dir() and any(target.iterdir()) and not is_zarr(target)):
        raise InputError(f"{target}: exists and is no Zarr store; choose another name")
    dataset = prepared(data)
    for name, variable in dataset.data_vars.items():
        if variable.ndim >= 2:
            chunks = (1,) * (variable.ndim - 2) + variable.shape[-2:]
            if variable.chunks:
                dataset[name] = variable.variable.chunk(
                    dict(zip(variable.dims, chunks, strict=True))
                )
            dataset.variables[name].encoding["chunks"] = chunks
    with atomic_path(target) as scratch:
        # Format 2 has settled types for text, and GDAL and NetCDF read it.
        dataset.to_zarr(scratch, mode="w-", zarr_format=2, consolidated=True)
    return target
