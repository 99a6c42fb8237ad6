"""Mean rainfall over catchments, as a table for hydrological models (paper 5.4)."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import sparse

from ..._core.errors import InputError, require_number
from ..._core.gauges import AMOUNT
from ..._core.types import Crs, Numbers
from ..._geometry.grid import Grid, crs_text, spatial_dims
from ..._geometry.mesh import transformer, turn_of, unwrap
from ..._io.grids import Polygons, read_polygons
from ..rain import moments, require_rain
from .distribution import hours_in_step
from .ensemble import ensemble

_LEAST_COVERAGE = 0.75
_COLUMNS = (AMOUNT, f"{AMOUNT}_std", "quality", "coverage")


def catchment_means(
    rain: xr.Dataset,
    polygons: Polygons,
    crs: Crs | None = None,
    min_coverage: float = _LEAST_COVERAGE,
    *,
    name: str | None = None,
    quantiles: Numbers | None = None,
    members: int = 100,
    seed: int = 0,
) -> pd.DataFrame:
    """Area-weighted rainfall, with a row for each time and catchment.

    Parameters
    ----------
    polygons : path, mapping or GeoDataFrame
        GeoJSON, a GeoPackage, a shapefile, a GeoDataFrame, or a dict of shapely polygons by name.
    crs : str, int or CRS, optional
        Of the polygons. Default: the one that they state, else longitude and latitude.
    min_coverage : float, default 0.75
        A mean is missing if less than this share of the catchment has data.
    name : str, optional
        The property that names a polygon. Default: ``name``, ``id``, ``catchment`` or ``basin``.
    quantiles : float or list of float, optional
        Probabilities. Each adds a column from an ensemble: 0.05 gives ``quantile_0.05`` in mm.
    members : int, default 100
        The size of that ensemble.
    seed : int, default 0
        Its seed.

    Returns
    -------
    DataFrame
        ``rainfall_amount`` and ``rainfall_amount_std`` in mm, ``quality`` and ``coverage``. The
        deviation takes a catchment's errors as all alike, so it is an upper bound; the quantiles
        allow for errors that cancel.

    Examples
    --------
    >>> import shapely
    >>> upper = {"upper": shapely.box(19.0, 48.5, 19.6, 48.9)}
    >>> table = rain.qprec.catchment_means(upper, quantiles=[0.05, 0.95])
    """
    rain = require_rain(rain)
    require_number("min_coverage", min_coverage, 0, 1)
    shapes, weights = catchment_shares(polygons, crs, name, Grid.of(rain))
    return means_over(rain, shapes, weights, min_coverage, quantiles, members, seed)


def catchment_shares(
    polygons: Polygons, crs: Crs | None, name: str | None, grid: Grid
) -> tuple[list[str], sparse.csr_array]:
    """The catchments' names, and the share of each one's area in each cell."""
    shapes, stated = read_polygons(polygons, name)
    if crs is None and stated is None:
        raise InputError(f"{polygons}: it states no coordinate system; pass crs=")
    to_grid = transformer(crs_text(crs or stated), grid.crs)
    rows = [_cell_shares(key, shape, to_grid, grid) for key, shape in shapes.items()]
    return list(shapes), sparse.vstack(rows, "csr")


def means_over(
    rain: xr.Dataset,
    shapes: list[str],
    weights: sparse.csr_array,
    min_coverage: float = _LEAST_COVERAGE,
    quantiles: Numbers | None = None,
    members: int = 0,
    seed: int = 0,
) -> pd.DataFrame:
    grid, dims = Grid.of(rain), spatial_dims(rain)
    hours = hours_in_step(rain)
    series = rain if "time" in rain.dims else rain.expand_dims("time")
    series = series.chunk(dict.fromkeys(dims, -1)) if series.chunks else series
    means = xr.apply_ufunc(
        partial(_means, weights, hours, min_coverage),
        *(series[name] for name in ("p_rain", "rate_mean", "rate_std", "quality")),
        input_core_dims=[dims] * 4,
        output_core_dims=[["catchment"]] * 4,
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * 4,
        dask_gufunc_kwargs={"output_sizes": {"catchment": len(shapes)}},
    )
    table = xr.Dataset(dict(zip(_COLUMNS, means, strict=True)), {"catchment": list(shapes)})
    if quantiles is not None:
        levels = [
            require_number("quantiles", level, 0, 1) for level in np.ravel(quantiles).tolist()
        ]
        drawn = _member_means(series, weights, grid, members, seed)
        for level, values in zip(levels, np.quantile(drawn, levels, axis=0), strict=True):
            column = xr.DataArray(values, dims=("time", "catchment"))
            table[f"quantile_{level:g}"] = column.where(table[AMOUNT].notnull())
    return table.reset_coords(drop=True).compute().to_dataframe(["time", "catchment"])


def _member_means(
    series: xr.Dataset, weights: sparse.csr_array, grid: Grid, members: int, seed: int
) -> np.ndarray:
    """On (member, time, catchment). Only the cells of the catchments are drawn."""
    cells = np.unique(weights.indices)
    rows, columns = np.divmod(cells, grid.shape[1])
    picks = dict(
        zip(spatial_dims(series), (xr.Variable("id", a) for a in (rows, columns)), strict=True)
    )
    lon, lat = grid.lonlat(rows, columns)
    points = series.isel(picks).assign_coords(lon=("id", lon), lat=("id", lat))
    drawn, shares = (
        ensemble(points, members, seed).transpose("member", "time", "id"),
        weights[:, cells].T,
    )

    def mean(values: np.ndarray) -> np.ndarray:
        flat = values.reshape(-1, cells.size)
        covered = np.maximum(~np.isnan(flat) @ shares, 1e-12)
        return (np.nan_to_num(flat) @ shares / covered).reshape(*values.shape[:2], -1)

    whole = drawn.data.rechunk({2: -1})
    return whole.map_blocks(
        mean, chunks=(*whole.chunks[:2], shares.shape[1]), meta=np.zeros((0, 0, 0))
    ).compute()


def _cell_shares(name: str, shape: shapely.Geometry, to_grid: Any, grid: Grid) -> sparse.csr_array:
    """The share of a polygon's area in each cell. Its parts outside the grid are in none."""

    def in_cells(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = to_grid.transform(x, y)
        rows, columns = grid.position(unwrap(x, grid.middle_x, turn_of(grid.crs)), y)
        return columns + 0.5, rows + 0.5

    outline = shapely.transform(
        shapely.segmentize(shape, shape.length / 500), in_cells, interleaved=False
    )
    frame = shapely.box(0, 0, grid.shape[1], grid.shape[0])
    finite = np.isfinite(outline.bounds).all()
    if not finite or shapely.make_valid(outline).intersection(frame).area == 0:
        raise InputError(f"catchment {name!r} lies outside the grid; check its crs")
    outline = shapely.make_valid(outline)
    left, top, right, bottom = outline.intersection(frame).bounds
    rows, columns = np.mgrid[
        int(top) : int(np.ceil(bottom)), int(left) : int(np.ceil(right))
    ].reshape(2, -1)
    boxes = shapely.box(columns, rows, columns + 1, rows + 1)
    shapely.prepare(outline)
    areas = shapely.contains(outline, boxes).astype(float)
    cut = (areas == 0) & shapely.intersects(outline, boxes)
    areas[cut] = shapely.area(shapely.intersection(outline, boxes[cut]))
    inside = areas.sum() / outline.area
    if grid.is_geographic:
        areas *= np.cos(np.radians(grid.y[rows]))
    entries = areas * inside / areas.sum(), (np.zeros_like(rows), rows * grid.shape[1] + columns)
    return sparse.csr_array(entries, shape=(1, grid.shape[0] * grid.shape[1]))


def _means(
    weights: sparse.csr_array, hours: float, min_coverage: float, *parts: np.ndarray
) -> tuple[np.ndarray, ...]:
    mean, variance = moments(*(part.ravel() for part in parts[:3]))
    seen = ~np.isnan(mean)
    coverage = weights @ seen.astype(float)
    total, spread, quality = (
        weights @ np.where(seen, values, 0.0)
        for values in (mean, np.sqrt(variance), parts[3].ravel())
    )
    scale = hours / np.where((coverage > 0) & (coverage >= min_coverage - 1e-9), coverage, np.nan)
    return total * scale, spread * scale, quality, np.minimum(coverage, 1)
