"""Regular map grids: making them, and recognising them in any georeferenced raster."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import InitVar, dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np
import pyproj
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError, require_number, require_positive
from .._core.types import Crs, Volume, Volumes
from .._core.units import is_radians, metres_per
from .mesh import LONLAT, Mesh, transformer, turn_of, unwrap

MAX_CELLS = 250_000_000
GRID_MAPPING = "spatial_ref"
CELL_STEPS = "cell_steps"  # its attribute that gives a single row or column its size
Raster = xr.Dataset | xr.DataArray
_DEGREES_EAST = ("degrees_east", "degree_east", "degrees_E", "degree_E")
_AXIS_NAMES = (("y", "x"), ("lat", "lon"), ("latitude", "longitude"), ("ny", "nx"))


@lru_cache(maxsize=64)
def parse_crs(text: str) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"crs={text!r} is not a coordinate system; use a code like 'EPSG:3035', or WKT"
        ) from None


def crs_text(crs: Crs) -> str:
    return parse_crs(crs.to_wkt() if hasattr(crs, "to_wkt") else str(crs)).to_wkt()


@dataclass(frozen=True)
class Grid:
    """Cell centres at ``x0 + dx * column`` and ``y0 + dy * row``, in the units of ``crs``."""

    crs: str
    x0: float
    y0: float
    dx: float
    dy: float
    shape: tuple[int, int]
    by_window: InitVar[bool] = False  # never whole in memory, so it may have any size

    def __post_init__(self, by_window: bool) -> None:
        if not by_window:
            require_size(self.shape)

    @classmethod
    def of(cls, raster: Raster, by_window: bool = False) -> "Grid":
        if not isinstance(raster, Raster):
            raise InputError(
                f"expected a grid, not {type(raster).__name__}; make one with qx.make_grid"
            )
        crs = crs_of(raster)
        if crs is None:
            raise InputError(
                "the grid has no coordinate system; give it one with .rio.write_crs(...)"
            )
        y_name, x_name = spatial_dims(raster)
        stated = _stated_steps(raster)
        x0, dx = _axis(raster[x_name], crs, stated[0])
        y0, dy = _axis(raster[y_name], crs, stated[1])
        return cls(crs, x0, y0, dx, dy, (raster.sizes[y_name], raster.sizes[x_name]), by_window)

    @property
    def x(self) -> np.ndarray:
        return self.x0 + self.dx * np.arange(self.shape[1])

    @property
    def y(self) -> np.ndarray:
        return self.y0 + self.dy * np.arange(self.shape[0])

    @property
    def is_geographic(self) -> bool:
        return parse_crs(self.crs).is_geographic

    @property
    def middle_x(self) -> float:
        return self.x0 + self.dx * (self.shape[1] - 1) / 2

    @property
    def affine(self) -> tuple[float, ...]:
        """GDAL's geotransform."""
        return self.x0 - self.dx / 2, self.dx, 0.0, self.y0 - self.dy / 2, 0.0, self.dy

    @property
    def cell_size(self) -> float:
        """The shorter side of a cell in metres, roughly."""
        if not self.is_geographic:
            unit = parse_crs(self.crs).axis_info[0].unit_conversion_factor
            return min(abs(self.dx), abs(self.dy)) * unit
        latitude = np.radians(self.y0 + self.dy * self.shape[0] / 2)
        return 111_200 * float(min(abs(self.dx) * max(np.cos(latitude), 0.1), abs(self.dy)))

    def position(self, x: np.ndarray, y: np.ndarray) -> tuple[Any, Any]:
        """Fractional row and column; whole numbers are cell centres."""
        return (y - self.y0) / self.dy, (x - self.x0) / self.dx

    def project(self, lon: np.ndarray | float, lat: np.ndarray | float) -> tuple[Any, Any]:
        x, y = transformer(LONLAT, self.crs).transform(lon, lat)
        return unwrap(x, self.middle_x, turn_of(self.crs)), y

    def cells(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Flat number of the cell that holds each point; -1 outside."""
        rows, columns = (np.floor(axis + 0.5) for axis in self.position(x, y))
        inside = (rows >= 0) & (rows < self.shape[0]) & (columns >= 0) & (columns < self.shape[1])
        with np.errstate(invalid="ignore"):
            return np.where(inside, rows * self.shape[1] + columns, -1).astype(np.int64)

    def lonlat(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = np.broadcast_arrays(self.x0 + self.dx * columns, self.y0 + self.dy * rows)
        return transformer(self.crs, LONLAT).transform(x, y)

    def coords(self) -> dict[str, xr.Variable]:
        x_attrs, y_attrs, mapping = _cf_attrs(self.crs)
        # No GeoTransform: some releases of GDAL mirror a NetCDF file that has one.
        mapping = {**mapping, CELL_STEPS: f"{self.affine[1]} {self.affine[5]}"}
        no_fill = {"_FillValue": None}
        return {
            "y": xr.Variable("y", self.y, y_attrs, no_fill),
            "x": xr.Variable("x", self.x, x_attrs, no_fill),
            GRID_MAPPING: xr.Variable((), np.int32(0), mapping),
        }


def require_size(shape: Sequence[float]) -> None:
    if not np.prod(shape, dtype=float) <= MAX_CELLS:
        raise InputError(
            f"a grid of {' × '.join(f'{side:,.0f}' for side in shape)} cells is over the limit of "
            f"{MAX_CELLS:,}; check the resolution and bounds, which are in the units of the crs"
        )


def make_grid(crs: Crs, bounds: Sequence[float], resolution: float) -> xr.Dataset:
    """Make a north-up grid. It grows east and south to hold a whole number of cells.

    Parameters
    ----------
    crs : str, int or CRS
        The coordinate system, such as ``"EPSG:3035"``.
    bounds : list
        The outer edges ``(x0, y0, x1, y1)``, in the units of ``crs``: degrees if it is geographic.
    resolution : float
        The cell size, in the same units.

    Returns
    -------
    Dataset
        Coordinates ``x``, ``y`` and ``spatial_ref``, without data.

    Examples
    --------
    >>> qx.make_grid("EPSG:3812", (300e3, 300e3, 1000e3, 1000e3), 1000).sizes["x"]
    700
    """
    wkt, step = crs_text(crs), require_positive("resolution", resolution)
    if np.shape(bounds) != (4,):
        raise InputError(f"bounds must be four numbers (x0, y0, x1, y1), not {bounds!r}")
    west, south, east, north = (require_number("bounds", edge) for edge in bounds)
    if west >= east or south >= north:
        raise InputError(f"bounds={tuple(bounds)} must be (x0, y0, x1, y1) with x0 < x1, y0 < y1")
    if parse_crs(wkt).is_geographic and (step > 10 or max(abs(south), abs(north)) > 90):
        raise InputError(f"crs={crs!r} is geographic, so give bounds and resolution in degrees")
    sides = [max(1.0, np.ceil(span / step - 1e-6)) for span in (north - south, east - west)]
    require_size(sides)
    shape = int(sides[0]), int(sides[1])
    return xr.Dataset(
        coords=Grid(wkt, west + step / 2, north - step / 2, step, -step, shape).coords()
    )


def grid_covering(volumes: Volumes, resolution: float = 1000, crs: Crs | None = None) -> xr.Dataset:
    """Make the smallest grid that holds all that the radars see.

    Parameters
    ----------
    volumes : DataTree, or a list or dict of them
        Volumes or sweeps, one for each radar; the keys of a mapping name the radars.
    resolution : float, default 1000
        The cell size, in the units of ``crs``: metres by default.
    crs : str, int or CRS, optional
        Default: Lambert's equal-area projection, centred on the network.

    Returns
    -------
    Dataset
        Coordinates ``x``, ``y`` and ``spatial_ref``, without data.

    Examples
    --------
    >>> grid = qx.grid_covering(volumes, 2000)
    """
    if isinstance(volumes, xr.DataTree | xr.Dataset):
        volumes = [volumes]
    circles = {
        (sweeps.site_of(sweep), sweeps.max_range_of(sweep))
        for volume in (volumes.values() if isinstance(volumes, Mapping) else volumes)
        for sweep in sweeps.sweeps_of(cast(Volume, volume)).values()
    }
    return grid_around(circles, resolution, crs)


def grid_around(
    circles: Iterable[tuple[sweeps.Site, float]], resolution: float, crs: Crs | None = None
) -> xr.Dataset:
    circles = sorted(circles)
    if not circles:
        raise InputError("volumes is empty, so there is nothing to cover")
    step = require_positive("resolution", resolution)
    longitudes = unwrap(np.array([site.longitude for site, _ in circles]), circles[0][0].longitude)
    latitudes = np.array([site.latitude for site, _ in circles])
    lon, lat = (round((axis.min() + axis.max()) / 2, 1) for axis in (longitudes, latitudes))
    wkt = crs_text(crs or f"+proj=laea +lat_0={lat} +lon_0={unwrap(lon, 0):.1f} +datum=WGS84")
    middle = transformer(LONLAT, wkt).transform(lon, lat)[0] if turn_of(wkt) != 360 else lon
    rims = [
        Mesh(site, reach, wkt, middle).project(np.arange(360.0), np.array([reach]))
        for site, reach in circles
    ]
    x, y = np.concatenate(rims, axis=1) / step
    edges = np.floor(x.min()), np.floor(y.min()), np.ceil(x.max()), np.ceil(y.max())
    return make_grid(wkt, [edge * step for edge in edges], step)


def spatial_dims(raster: Raster) -> tuple[str, str]:
    """Names of the row and column dimensions."""
    for names in _AXIS_NAMES:
        if all(name in raster.dims for name in names):
            return names
    axes = {raster[dim].attrs.get("axis"): str(dim) for dim in raster.dims}
    if "X" in axes and "Y" in axes:
        return axes["Y"], axes["X"]
    named = {raster[dim].attrs.get("standard_name"): str(dim) for dim in raster.dims}
    for y, x in (("projection_y_coordinate", "projection_x_coordinate"), ("latitude", "longitude")):
        if y in named and x in named:
            return named[y], named[x]
    raise InputError(f"found no y and x among the dimensions {tuple(raster.dims)}; rename them")


def crs_of(raster: Raster) -> str | None:
    """The coordinate system that a raster states, in any of the usual places."""
    variables = raster.variables if isinstance(raster, xr.Dataset) else raster.coords.variables
    scalars = [variable.attrs for variable in variables.values() if variable.ndim == 0]
    for attrs in (*scalars, raster.attrs):
        for key in ("crs_wkt", "spatial_ref", "proj_string", "proj4", "crs"):
            if isinstance(attrs.get(key), str):
                return crs_text(attrs[key])
    for attrs in scalars:
        if "grid_mapping_name" in attrs:
            try:
                return pyproj.CRS.from_cf(_with_origin_in_metres(attrs, raster)).to_wkt()
            except (pyproj.exceptions.CRSError, KeyError) as error:
                raise InputError(f"the grid mapping is incomplete ({error})") from None
    in_degrees = any(
        dim in ("lon", "longitude") or raster[dim].attrs.get("units") in _DEGREES_EAST
        for dim in raster.dims
    )
    return crs_text(LONLAT) if in_degrees else None


def _with_origin_in_metres(mapping: dict[Any, Any], raster: Raster) -> dict[Any, Any]:
    """CF gives a false easting and northing in the unit of the axes."""
    axes = [
        c
        for c in raster.coords.values()
        if c.attrs.get("standard_name") == "projection_x_coordinate" or c.name == "x"
    ]
    metres = (metres_per(axes[0].attrs.get("units")) if axes else None) or 1
    return mapping | {
        k: mapping[k] * metres for k in ("false_easting", "false_northing") if k in mapping
    }


def grid_mapping(crs: Crs) -> xr.Variable:
    """The CF variable that states a coordinate system."""
    return xr.Variable((), np.int32(0), dict(_cf_attrs(crs_text(crs))[2]))


def _stated_steps(raster: Raster) -> tuple[float | None, float | None]:
    attrs = raster[GRID_MAPPING].attrs if GRID_MAPPING in raster.coords else {}
    if "GeoTransform" in attrs:
        terms = attrs["GeoTransform"].split()
        return float(terms[1]), float(terms[5])
    if CELL_STEPS in attrs:
        along_x, along_y = map(float, attrs[CELL_STEPS].split())
        return along_x, along_y
    return None, None


def axis_scale(axis: xr.DataArray, crs: str) -> float:
    """From the unit that an axis states to the unit of its coordinate system."""
    system, unit = parse_crs(crs), axis.attrs.get("units")
    if system.is_geographic:
        return float(np.degrees(1)) if is_radians(unit) else 1.0
    metres = metres_per(unit)
    if is_radians(unit):  # the scan angles of a geostationary satellite
        metres = system.to_cf().get("perspective_point_height")
        if metres is None:
            raise InputError(f"{axis.name} is in radians, but the projection is not geostationary")
    scale = 1.0 if metres is None else metres / system.axis_info[0].unit_conversion_factor
    return 1.0 if abs(scale - 1) < 1e-5 else scale  # feet and survey feet


def _axis(axis: xr.DataArray, crs: str, stated_step: float | None) -> tuple[float, float]:
    if axis.name not in axis.coords:
        raise InputError(f"the grid's dimension {axis.name} has no coordinate values")
    values = axis.values.astype(np.float64) * axis_scale(axis, crs)
    if parse_crs(crs).is_geographic and np.abs(np.diff(values)).max(initial=0) > 180:
        values = np.unwrap(values, period=360)
    if values.size == 1 and stated_step:
        return float(values[0]), stated_step
    if values.size < 2:
        raise InputError(f"the grid needs two or more cells along {axis.name}")
    step = (values[-1] - values[0]) / (values.size - 1)
    even = values[0] + step * np.arange(values.size)
    if step == 0 or not np.abs(values - even).max() <= 0.05 * abs(step):
        raise InputError(f"the grid's {axis.name} is not evenly spaced; resample it first")
    return float(values[0]), float(step)


@lru_cache(maxsize=64)
def _cf_attrs(wkt: str) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    crs = parse_crs(wkt)
    mapping = {key: value for key, value in crs.to_cf().items() if value is not None}
    if mapping.get("grid_mapping_name") == "polar_stereographic":
        pole = np.copysign(90.0, mapping.get("standard_parallel", 90.0))
        mapping.setdefault("latitude_of_projection_origin", pole)  # CF requires it
    if crs.is_geographic:
        described = ("longitude", "degrees_east"), ("latitude", "degrees_north")
    else:
        metres = crs.axis_info[0].unit_conversion_factor
        unit = "m" if metres == 1 else f"{metres} m"
        described = ("projection_x_coordinate", unit), ("projection_y_coordinate", unit)
    x, y = (
        {"standard_name": name, "long_name": name.replace("_", " "), "units": unit, "axis": axis}
        for axis, (name, unit) in zip("XY", described, strict=True)
    )
    return x, y, {**mapping, "long_name": "coordinate reference system"}
