"""One north-up map, as the image formats need it."""

import xarray as xr

from ..._core.errors import InputError
from ..._core.provenance import dataset_attrs
from ..._core.types import Field
from ..._geometry.grid import Grid, spatial_dims
from .cf import as_dataset


def single_map(data: Field, kind: str) -> tuple[xr.Dataset, Grid]:
    """The gridded variables at their one time, with the top left cell first."""
    dataset = as_dataset(data)
    if dataset.sizes.get("time", 1) > 1:
        raise InputError(f"{kind} holds one time; select one with .isel(time=...), or use NetCDF")
    dataset = dataset.isel(time=0) if "time" in dataset.dims else dataset
    rows, columns = spatial_dims(dataset)
    dataset = dataset.sortby(columns).sortby(rows, ascending=False)
    flat = [name for name, v in dataset.data_vars.items() if not {rows, columns} <= set(v.dims)]
    if len(flat) == len(dataset.data_vars):
        raise InputError(f"there is no variable on {rows} and {columns} to write")
    dataset = dataset.set_coords(flat).transpose(..., rows, columns).compute()
    return dataset.assign_attrs(dataset_attrs("Radar product") | dataset.attrs), Grid.of(dataset)
