"""Writing Zarr stores."""

import os
from pathlib import Path

import xarray as xr

from ..._core.atomic import atomic_path, output_path, remove_partials
from ..._core.errors import InputError
from ..grids import is_zarr
from .cf import prepared, prepared_nodes


def to_zarr(data: xr.Dataset | xr.DataArray | xr.DataTree, path: str | os.PathLike[str]) -> Path:
    """Write a Zarr store with one chunk for each map. It replaces an older store as a whole.

    Parameters
    ----------
    data : Dataset or DataArray or DataTree
        A product, rain, a volume, or sweeps that are stacked in time.
    path : path
        The folder to write.

    Returns
    -------
    Path
        The path that was written.
    """
    target = output_path(path)
    if target.is_file() or (target.is_dir() and any(target.iterdir()) and not is_zarr(target)):
        raise InputError(f"{target}: exists and is no Zarr store; choose another name")
    stored: xr.Dataset | xr.DataTree
    if isinstance(data, xr.DataTree):
        stored = xr.DataTree.from_dict({k: _in_maps(v) for k, v in prepared_nodes(data).items()})
    else:
        stored = _in_maps(prepared(data))
    remove_partials(target)
    with atomic_path(target) as scratch:
        # Format 2 has settled types for text, and GDAL and NetCDF read it.
        # In it, a chunk that is left out of an array without a fill value is undefined.
        stored.to_zarr(
            scratch, mode="w-", zarr_format=2, consolidated=True, write_empty_chunks=True
        )
    return target


def _in_maps(dataset: xr.Dataset) -> xr.Dataset:
    for name, variable in dataset.data_vars.items():
        if variable.ndim >= 2:
            chunks = (1,) * (variable.ndim - 2) + variable.shape[-2:]
            if variable.chunks:
                dataset[name] = variable.variable.chunk(
                    dict(zip(variable.dims, chunks, strict=True))
                )
            dataset.variables[name].encoding["chunks"] = chunks
    return dataset
