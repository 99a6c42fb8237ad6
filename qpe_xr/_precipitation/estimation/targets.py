"""Where an estimate is wanted: on a map, or at points."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.arrays import Floats
from ..._core.errors import InputError
from ..._core.gauges import point_coords
from ..._core.kernels import kernel
from ..._core.types import Numbers
from ..._geometry.grid import GRID_MAPPING
from ..._geometry.locate import Locator, cartesian

# Kriged fields are smooth. On a large grid they are found at nodes, and interpolated between.
_ENOUGH_NODES, _WIDEST_NODES = 50_000, 3.2e3  # a count; metres


Points: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame | tuple[Numbers, Numbers]


class Places(NamedTuple):
    """Cartesian positions, and flat cells in the grid of the background (-1 outside).

    With ``nodes``, the positions are those of some rows and columns of the grid only.
    """

    points: np.ndarray
    cells: np.ndarray
    nodes: tuple[np.ndarray, np.ndarray] | None = None

    def spread(self, fields: np.ndarray) -> np.ndarray:
        """From (field, point) to (field, cell)."""
        if self.nodes is None:
            return fields
        rows, columns = (np.interp(np.arange(n[-1] + 1), n, np.arange(n.size)) for n in self.nodes)
        on_nodes = fields.reshape(len(fields), *(n.size for n in self.nodes))
        return _bilinear(on_nodes, rows, columns).reshape(len(fields), -1)


@kernel
def _bilinear(fields: Floats, rows: np.ndarray, columns: np.ndarray) -> Any:
    result = np.empty((fields.shape[0], rows.size, columns.size), np.float32)
    lefts = np.minimum(columns.astype(np.int64), fields.shape[2] - 2)
    for field in range(fields.shape[0]):
        for row in range(rows.size):
            top = min(int(rows[row]), fields.shape[1] - 2)
            line = fields[field, top] + (rows[row] - top) * (
                fields[field, top + 1] - fields[field, top]
            )
            for column, left in enumerate(lefts):
                result[field, row, column] = line[left] + (columns[column] - left) * (
                    line[left + 1] - line[left]
                )
    return result


def cells_in(own: Locator, target: Locator) -> np.ndarray | None:
    if own is target or (own.grid is not None and own.grid == target.grid):
        return None
    return own.cells(*target.lonlat())


def places_of(points: xr.Dataset | xr.DataArray, locator: Locator) -> Places:
    lon, lat = points["lon"].values, points["lat"].values
    return Places(cartesian(lon, lat), locator.cells(lon, lat))


def all_cells(locator: Locator) -> Places:
    cells = np.arange(locator.shape[0] * locator.shape[1])
    stride = int(min(np.sqrt(cells.size / _ENOUGH_NODES), _WIDEST_NODES / locator.cell_size))
    if stride > 1 and locator.grid and min(locator.shape) > 1:
        rows, columns = (np.r_[0 : size - 1 : stride, size - 1] for size in locator.shape)
        points = cartesian(*locator.grid.lonlat(*np.meshgrid(rows, columns, indexing="ij")))
        if np.isfinite(points).all():
            return Places(points.reshape(-1, 3), cells, (rows, columns))
    return Places(np.nan_to_num(cartesian(*locator.lonlat()).reshape(-1, 3)), cells)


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
