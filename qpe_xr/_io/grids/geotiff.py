"""Reading any GeoTIFF."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from ..._core.errors import InputError
from ..._core.time import as_time, with_time_bounds
from ..._geometry.grid import Grid, crs_text, require_size


def read_geotiff(path: Path | IO[bytes]) -> xr.Dataset:
    import rasterio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        file = rasterio.open(path)
    with file:
        dx, shear, left, tilt, dy, top = file.transform[:6]
        if file.crs is None or shear or tilt:
            raise InputError("it has no coordinate system, or is rotated; use gdalwarp first")
        grid = Grid(crs_text(file.crs), left + dx / 2, top + dy / 2, dx, dy, file.shape)
        require_size((file.count, *file.shape))
        variables = {}
        for n, number in enumerate(file.indexes):
            counts = file.read(number, masked=True).astype(np.float32).filled(np.nan)
            attrs = _typed(file.tags(number)) | ({"units": file.units[n]} if file.units[n] else {})
            for key in ("scale_factor", "add_offset", "_FillValue"):
                attrs.pop(key, None)
            values = counts * np.float32(file.scales[n]) + np.float32(file.offsets[n])
            variables[file.descriptions[n] or f"band{number}"] = ("y", "x"), values, attrs
        tags = _typed(file.tags())
    time, bounds = tags.pop("time", None), tags.pop("time_bounds", None)
    dataset = xr.Dataset(variables, grid.coords(), tags)
    if time:
        dataset = dataset.assign_coords(time=as_time("time", time))
    if time and bounds:
        return with_time_bounds(dataset, *(as_time("time", end) for end in bounds.split("/")))
    return dataset


def _typed(tags: dict[str, str]) -> dict[str, Any]:
    """Tags are all text, but these are numbers."""
    typed: dict[str, Any] = dict(tags)
    for key in ("undetect", "qpe_xr_format_version", "error_lasting_share", "error_decay_hours"):
        with suppress(KeyError):
            typed[key] = int(tags[key]) if tags[key].isdigit() else float(tags[key])
    return typed
