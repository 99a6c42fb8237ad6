"""Between longitude and latitude and the cells of a field, regular or not."""

import numpy as np
import xarray as xr

from .._core.errors import InputError
from .._core.sweeps import Site
from .beam import EARTH_RADIUS
from .grid import Grid, Raster, crs_of, spatial_dims
from .mesh import Mesh
from .scan import Scan

_LONLAT_NAMES = (("lon", "lat"), ("longitude", "latitude"))


def cartesian(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Points in metres from the Earth's centre, where near distances are plain Euclidean."""
    lon, lat = np.radians(lon), np.radians(lat)
    unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS * np.stack(unit, axis=-1)


class Locator:
    """The cells of a regular grid, or of a swath with two-dimensional ``lon`` and ``lat``."""

    def __init__(self, field: Raster) -> None:
        self.grid: Grid | None = None
        swath = _swath_coordinates(field)
        if swath is None or (crs_of(field) and all(dim in field.coords for dim in swath[0].dims)):
            self.grid = Grid.of(field)
            self.dims = spatial_dims(field)
            self.shape, self.cell_size = self.grid.shape, self.grid.cell_size
            return
        from scipy.spatial import KDTree

        self.dims = str(swath[0].dims[0]), str(swath[0].dims[1])
        self.shape = swath[0].shape[0], swath[0].shape[1]
        self._lonlat = swath[0].values, swath[1].values
        points = cartesian(*self._lonlat)
        if min(self.shape) < 2:
            raise InputError("a field needs two or more cells each way")
        steps = [np.linalg.norm(np.diff(points, axis=axis), axis=-1) for axis in (0, 1)]
        self.cell_size = float(min(np.nanmedian(step) for step in steps))
        self._reach = 0.75 * max(np.nanquantile(step, 0.99) for step in steps)
        self._known = np.flatnonzero(np.isfinite(points).all(axis=-1))
        self._tree = KDTree(points.reshape(-1, 3)[self._known])

    def cells(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Flat number of the cell at each point; -1 outside the field."""
        if self.grid:
            return self.grid.cells(*self.grid.project(lon, lat))
        points = np.nan_to_num(cartesian(lon, lat))
        _, nearest = self._tree.query(points, distance_upper_bound=self._reach)
        return np.append(self._known, -1)[nearest]

    def cells_under(self, scan: Scan) -> np.ndarray:
        """Flat number of the cell under each bin of a sweep, in the data's order of rays."""
        if self.grid:
            mesh = Mesh(scan.site, scan.reach, self.grid.crs, self.grid.middle_x)
            cells = self.grid.cells(*mesh.project(scan.rays.azimuths, scan.distances))
        else:
            cells = self.cells(*scan.lonlat())
        return scan.rays.unsort(cells)

    def lonlat(self) -> tuple[np.ndarray, np.ndarray]:
        """The centres of all cells."""
        if self.grid:
            rows, columns = np.ogrid[: self.shape[0], : self.shape[1]]
            return self.grid.lonlat(rows, columns)
        return self._lonlat


def crop_around(field: xr.DataArray, site: Site, reach: float, label: str) -> xr.DataArray:
    """The part of a field within ``reach`` of a radar, with a rim of cells."""
    swath = _swath_coordinates(field)
    positions: tuple[np.ndarray, ...]
    if swath is None:
        grid, dims = Grid.of(field), spatial_dims(field)
        mesh = Mesh(site, reach, grid.crs, grid.middle_x)
        positions = grid.position(*mesh.project(np.arange(360.0), np.array([0, reach])))
    else:
        dims = str(swath[0].dims[0]), str(swath[0].dims[1])
        offsets = cartesian(swath[0].values, swath[1].values) - cartesian(*np.array(site[:2]))
        positions = np.nonzero(np.linalg.norm(offsets, axis=-1) <= reach)
    window = {}
    for dim, along in zip(dims, positions, strict=True):
        along = along[np.isfinite(along)]
        if along.size == 0 or along.max() < 0 or along.min() > field.sizes[dim] - 1:
            raise InputError(
                f"{label} does not cover the radar at {site.latitude:.2f} N, {site.longitude:.2f} E"
            )
        window[dim] = slice(max(int(along.min()) - 1, 0), int(along.max()) + 3)
    return field.isel(window).transpose(..., *dims)


def take_cells(
    values: np.ndarray, cells: np.ndarray, outside: float | np.floating = np.nan
) -> np.ndarray:
    """Pick flat ``cells`` from the last two axes."""
    flat = values.reshape(*values.shape[:-2], -1)
    return np.where(cells >= 0, flat[..., cells], outside)


def _swath_coordinates(field: Raster) -> tuple[xr.DataArray, xr.DataArray] | None:
    for lon, lat in _LONLAT_NAMES:
        if lon in field.coords and lat in field.coords and field[lon].ndim == 2:
            return field[lon], field[lat].transpose(*field[lon].dims)
    return None
