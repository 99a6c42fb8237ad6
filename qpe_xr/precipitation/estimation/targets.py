"""Where an estimate is wanted: on a map, or at points."""

from typing import Any

import numpy as np
import xarray as xr

from ..._core.errors import InputError
from ..._core.gauges import point_coords
from ...geometry.grid import GRID_MAPPING
from ...geometry.locate import Locator, cartesian
from .estimator import Places


def cells_in(own: Locator, target: Locator) -> np.ndarray | None:
    if own is target or (own.grid is not None and own.grid == target.grid):
        return None
    return own.cells(*target.lonlat())


def places_of(points: xr.Dataset | xr.DataArray, locator: Locator) -> Places:
    lon, lat = points["lon"].values, points["lat"].values
    return Places(cartesian(lon, lat), locator.cells(lon, lat))


def all_cells(locator: Locator) -> Places:
    points = np.nan_to_num(cartesian(*locator.lonlat()).reshape(-1, 3))
    return Places(points, np.arange(len(points)))


def map_layout(template: xr.Dataset | xr.DataArray, locator: Locator) -> xr.DataArray:
    coords = {
        name: coordinate.variable
        for name, coordinate in template.coords.items()
        if set(coordinate.dims) <= set(locator.dims) and (coordinate.ndim or name == GRID_MAPPING)
    }
    return xr.DataArray(np.broadcast_to(0, locator.shape), coords, locator.dims)


def point_layout(at: Any) -> xr.DataArray:
    try:
        lon, lat = at if isinstance(at, tuple) else (at["lon"], at["lat"])
        lon, lat = np.broadcast_arrays(*(np.atleast_1d(np.asarray(a, float)) for a in (lon, lat)))
    except (KeyError, TypeError, ValueError, IndexError):
        raise InputError("at must have lon and lat, or be the pair (lon, lat)") from None
    if lon.ndim != 1 or not ((np.abs(lat) <= 90) & (np.abs(lon) <= 360)).all():
        raise InputError("at must list longitudes and latitudes, in degrees")
    has_ids = not isinstance(at, tuple) and "id" in at
    ids = np.atleast_1d(np.asarray(at["id"])) if has_ids else np.arange(lon.size, dtype=np.int32)
    coords = {"id": ("id", ids, {"long_name": "point"}), **point_coords("id", lon, lat)}
    return xr.DataArray(np.zeros(lon.size), coords, "id")
