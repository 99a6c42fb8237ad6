"""Mean rainfall over catchments, as a table for hydrological models (paper 5.4)."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import sparse

from .._core.errors import InputError, require_number
from .._core.gauges import AMOUNT
from ..geometry.grid import Grid, crs_text, spatial_dims
from ..geometry.mesh import transformer, turn_of, unwrap
from ..io.polygons import read_polygons
from .distribution import hours_in_step
from .rain import moments, require_rain

_COLUMNS = (AMOUNT, f"{AMOUNT}_std", "quality", "coverage")


def catchment_means(
    rain: xr.Dataset, polygons: Any, crs: Any = None, min_coverage: float = 0.75
) -> pd.DataFrame:
    """Area-weighted rainfall in mm, with a row for each time and catchment.

    The columns are ``rainfall_amount``, ``rainfall_amount_std``, ``quality`` and ``coverage``, the
    share of the catchment that had data. The deviation takes a catchment's errors as all alike,
    so it is an upper bound.

    Parameters
    ----------
    polygons
        A GeoJSON file or mapping, a GeoDataFrame, or a dict of shapely polygons by name.
    crs
        Of the polygons. Default: the one that they state, else longitude and latitude.
    min_coverage
        A mean with less is missing.
    """
    require_rain(rain)
    require_number("min_coverage", min_coverage, 0, 1)
    grid, dims = Grid.of(rain), spatial_dims(rain)
    shapes, stated = read_polygons(polygons)
    to_grid = transformer(crs_text(crs or stated), grid.crs)
    weights = sparse.vstack(
        [_cell_shares(name, shape, to_grid, grid) for name, shape in shapes.items()], "csr"
    )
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
    return table.reset_coords(drop=True).compute().to_dataframe(["time", "catchment"])


def _cell_shares(name: str, shape: Any, to_grid: Any, grid: Grid) -> sparse.csr_array:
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
