"""Cloud-Optimised GeoTIFF out, and any GeoTIFF in."""

import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from ..._core.atomic import atomic_path
from ..._core.errors import InputError
from ..._core.provenance import storable
from ..._core.time.values import as_time, time_text, with_time_bounds
from ..._geometry.grid import Grid, crs_text
from ..export.maps import single_map


def to_geotiff(data: xr.Dataset | xr.DataArray, path: str | os.PathLike[str]) -> Path:
    """Write one time as a Cloud-Optimised GeoTIFF, with a named band for each variable and level.

    Bands are float32. Missing is NaN, which is the file's nodata; no echo stays −32 dBZ.

    Parameters
    ----------
    data : Dataset or DataArray
        A product or rain of one time.
    path : path
        The file to write. It appears whole or not at all.

    Returns
    -------
    Path
        The path that was written.
    """
    import rasterio

    dataset, grid = single_map(data, "a GeoTIFF")
    bands = {}
    for name, array in dataset.data_vars.items():
        for index in np.ndindex(array.shape[:-2]):
            where = (
                f"{dim}={array[dim].values[i]}" for dim, i in zip(array.dims, index, strict=False)
            )
            bands[" ".join([str(name), *where])] = array[index]
    tags = {key: storable(value) for key, value in dataset.attrs.items() if key != "Conventions"}
    if "time" in dataset.coords:
        tags["time"] = time_text(dataset["time"].values)
    if "time_bnds" in dataset.coords:
        tags["time_bounds"] = "/".join(map(time_text, dataset["time_bnds"].values))
    profile = {
        "driver": "COG",
        "height": grid.shape[0],
        "width": grid.shape[1],
        "count": len(bands),
        "dtype": "float32",
        "nodata": np.nan,
        "crs": grid.crs,
        "transform": rasterio.Affine.from_gdal(*grid.affine),
        "compress": "deflate",
        "overview_resampling": "nearest",  # a mean of decibels and no echo is no value
    }
    with atomic_path(path) as scratch, rasterio.open(scratch, "w", **profile) as file:
        file.update_tags(**tags)
        for number, (name, band) in enumerate(bands.items(), 1):
            file.write(band.values.astype(np.float32), number)
            file.set_band_description(number, name)
            file.set_band_unit(number, band.attrs.get("units", ""))
            file.update_tags(number, **{k: v for k, v in band.attrs.items() if k != "grid_mapping"})
    return Path(path)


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
