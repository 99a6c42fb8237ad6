"""Writing Cloud-Optimised GeoTIFF."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from ..._core.atomic import atomic_path, output_path
from ..._core.provenance import storable
from ..._core.time import time_text
from .maps import single_map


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
    return output_path(path)
