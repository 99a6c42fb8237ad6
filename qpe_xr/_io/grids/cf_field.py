"""Grids in NetCDF and Zarr, also those that follow the CF conventions only in part."""

from io import BytesIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..._core.time import SCAN_DELAY, SECOND, as_time, scan_delay
from ..._core.types import Chunks
from ..._core.units import amount_factor, rate_factor
from .. import hdf5
from ..cf_values import as_intervals, decoded
from ..hdf5 import is_hdf5
from .cloud import geostationary_grid

_IMERG_GROUP = "Grid"
# The rain rate of IMERG 7 and 6, and of NWC SAF's two convective products.
_RATE_NAMES = ("precipitation", "precipitationCal", "crr_intensity", "crrph_intensity")


def read_cf(source: Path | bytes, engine: str, chunks: Chunks, variable: str | None) -> xr.Dataset:
    options: dict[str, Any] = (
        {"consolidated": False} if engine == "zarr" else {"group": _group(source)}
    )
    options |= {"engine": engine, "chunks": None if chunks is None else {}}
    with hdf5.open_netcdf(source, **options) as dataset:
        field = decoded(_with_time_named(dataset.load() if chunks is None else dataset, variable))
    is_satellite = "gdal_projection" in field.attrs or bool(options.get("group"))
    if "gdal_projection" in field.attrs:
        field = _placed_nwcsaf(field)
    if "lat" in field.dims and "lon" in field.dims:
        field = field.transpose(..., "lat", "lon") if is_satellite else field
    if (
        "start_time" in field.variables
        and "time" in field.variables
        and field["start_time"].dims == field["time"].dims
    ):
        field = as_intervals(
            field.drop_vars("start_time"), field["start_time"].values, field["time"].values
        )
    rates = [name for name in _RATE_NAMES if name in field and is_satellite and name != variable]
    return field.rename({rates[0]: "rain_rate"}) if rates else field


def _group(source: Path | bytes) -> str | None:
    with BytesIO(source) if isinstance(source, bytes) else source.open("rb") as stream:
        if not is_hdf5(stream):
            return None
        with h5py.File(stream, "r") as file:
            return _IMERG_GROUP if list(file) == [_IMERG_GROUP] else None


def _with_time_named(dataset: xr.Dataset, variable: str | None) -> xr.Dataset:
    """The time axis of the wanted variable, or of the rain, is called ``time``."""
    named = [
        k
        for k, v in dataset.variables.items()
        if v.attrs.get("standard_name") == "time"
        or v.attrs.get("axis") == "T"
        or (k in dataset.dims and " since " in str(v.attrs.get("units")))
    ]
    units = {k: v.attrs.get("units") for k, v in dataset.data_vars.items() if v.ndim > 2}
    rain = [
        k for k, unit in units.items() if unit != "m" and (amount_factor(unit) or rate_factor(unit))
    ]
    wanted = [variable] if variable in dataset else rain or list(units)
    axes = {dim for name in wanted for dim in dataset[name].dims if dim in named}
    if len(axes) == 1 and (axis := axes.pop()) != "time" and "time" not in dataset[wanted[0]].dims:
        others = [dim for dim in dataset.dims if dim in (*named, "time") and dim != axis]
        dataset = dataset.drop_dims(others).drop_vars("time", errors="ignore")
        return dataset.rename({axis: "time"})
    if "time" in dataset.variables or "time" in dataset.dims:
        return dataset
    return dataset.rename({named[0]: "time"}).set_coords("time") if len(named) == 1 else dataset


def _placed_nwcsaf(field: xr.Dataset) -> xr.Dataset:
    """NWC SAF states its projection and time in global attributes."""
    maps = [name for name, array in field.data_vars.items() if array.dims[-2:] == ("ny", "nx")]
    grid = geostationary_grid(field, field[maps[0]].shape[-2:])
    placed = (
        field[maps].drop_vars(["nx", "ny", "lon", "lat"], errors="ignore").rename(ny="y", nx="x")
    )
    label = as_time("its time", field.attrs["nominal_product_time"])
    # The satellite reaches a region minutes after the slot begins.
    seen = as_time("its time", field.attrs.get("time_coverage_start", label))
    delay = scan_delay((), np.maximum((seen - label) / SECOND, 0))
    return placed.assign_coords({**grid.coords(), "time": label, SCAN_DELAY: delay})


def is_zarr(path: Path) -> bool:
    return (path / ".zgroup").exists() or (path / "zarr.json").exists()
