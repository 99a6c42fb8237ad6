"""Mean rainfall over catchments, as a table for hydrological models (paper 5.4)."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
import shapely.affinity
import xarray as xr
from scipy import sparse

from ..._core.errors import InputError, require_number, warn
from ..._core.gauges import AMOUNT
from ..._core.provenance import VERSION, origin_of
from ..._core.time import HOUR, duration_text, timeline_of
from ..._core.types import Crs, Numbers
from ..._geometry.grid import Grid, crs_text, spatial_dims
from ..._geometry.mesh import transformer, turn_of, unwrap
from ..._io.grids import Polygons, read_polygons
from ..error_correlation import ErrorCorrelation
from ..rain import has_distribution, hours_in_step, moments, require_rain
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
    cumulative: bool = False,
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
    cumulative : bool, default False
        Give the sum from the first step to each time. A missing step adds nothing, and lowers
        ``coverage``.

    Returns
    -------
    DataFrame
        ``rainfall_amount`` and ``rainfall_amount_std`` in mm, ``quality`` and ``coverage``. The
        deviation takes a catchment's errors as all alike, so it is an upper bound; the quantiles
        allow for errors that cancel. A catchment outside the grid is missing, with a warning.
        ``attrs`` tell how the rain was made.

    Examples
    --------
    >>> import shapely
    >>> upper = {"upper": shapely.box(19.0, 48.5, 19.6, 48.9)}
    >>> table = rain.qprec.catchment_means(upper, quantiles=[0.05, 0.95])
    """
    require_number("min_coverage", min_coverage, 0, 1)
    shapes, weights = catchment_shares(polygons, crs, name, Grid.of(rain))
    return means_over(rain, shapes, weights, min_coverage, quantiles, members, seed, cumulative)


def catchment_shares(
    polygons: Polygons, crs: Crs | None, name: str | None, grid: Grid
) -> tuple[list[str], sparse.csr_array]:
    """The catchments' names, and the share of each one's area in each cell."""
    shapes, stated = read_polygons(polygons, name)
    if crs is None and stated is None:
        raise InputError(f"{polygons}: it states no coordinate system; pass crs=")
    to_grid = transformer(crs_text(crs or stated), grid.crs)
    rows = [_cell_shares(shape, to_grid, grid) for shape in shapes.values()]
    outside = [key for key, row in zip(shapes, rows, strict=True) if not row.nnz]
    if len(outside) == len(shapes):
        raise InputError(f"catchment {outside[0]!r} lies outside the grid; check its crs")
    if outside:
        warn(f"these catchments lie outside the grid, and are missing: {', '.join(outside[:20])}")
    return list(shapes), sparse.vstack(rows, "csr")


def means_over(
    rain: xr.Dataset,
    shapes: list[str],
    weights: sparse.csr_array,
    min_coverage: float = _LEAST_COVERAGE,
    quantiles: Numbers | None = None,
    members: int = 0,
    seed: int = 0,
    cumulative: bool = False,
) -> pd.DataFrame:
    rain = require_rain(rain, plain=quantiles is None)
    grid, dims = Grid.of(rain), spatial_dims(rain)
    series = rain if "time" in rain.dims else rain.expand_dims("time")
    series = series.sortby("time") if cumulative else series
    series = series.chunk(dict.fromkeys(dims, -1)) if series.chunks else series
    means = xr.apply_ufunc(
        partial(_means, weights, min_coverage),
        hours_in_step(series),
        *(series[name] for name in ("p_rain", "rate_mean", "rate_std", "quality")),
        input_core_dims=[[]] + [dims] * 4,
        output_core_dims=[["catchment"]] * 4,
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * 4,
        dask_gufunc_kwargs={"output_sizes": {"catchment": len(shapes)}},
    )
    table = xr.Dataset(dict(zip(_COLUMNS, means, strict=True)), {"catchment": list(shapes)})
    table = table.reset_coords(drop=True).transpose("time", "catchment").compute()
    is_known = table[AMOUNT].notnull()
    if cumulative:
        table = _cumulative(table, ErrorCorrelation.widest(rain))
    if quantiles is not None:
        levels = [
            require_number("quantiles", level, 0, 1) for level in np.ravel(quantiles).tolist()
        ]
        drawn = _member_means(series, weights, grid, members, seed)
        drawn = (drawn * is_known.values).cumsum(axis=1) if cumulative else drawn
        for level, values in zip(levels, np.quantile(drawn, levels, axis=0), strict=True):
            column = xr.DataArray(values, dims=("time", "catchment"))
            table[f"quantile_{level:g}"] = column.where(table[AMOUNT].notnull())
    if not has_distribution(rain):
        table[f"{AMOUNT}_std"] *= np.nan
    frame = table.to_dataframe(["time", "catchment"])
    timeline = timeline_of(series, series["rate_mean"])
    assert timeline and timeline.step is not None
    facts = {"interval": duration_text(timeline.step), "cumulative": cumulative}
    frame.attrs = {"source": f"qpe_xr {VERSION}", **origin_of(rain.attrs), **facts}
    return frame


def _cumulative(table: xr.Dataset, errors: ErrorCorrelation) -> xr.Dataset:
    """The variance of a sum is Σᵢ Σⱼ σᵢ σⱼ ρᵢⱼ, with the rain's own correlation in time."""
    is_known = table[AMOUNT].notnull()
    if (~is_known & is_known.any("time")).any():
        warn("some steps of a catchment are missing, so its cumulative sum is a lower bound")
    stds, times = table[f"{AMOUNT}_std"].fillna(0).values, table["time"].values
    decays = np.exp(-np.diff(times, prepend=times[0]) / HOUR / errors.hours)
    carried, fading = np.zeros(stds.shape[1]), np.zeros(stds.shape)
    for step, (std, decay) in enumerate(zip(stds, decays, strict=True)):
        fading[step] = std * (std + 2 * carried * decay)
        carried = carried * decay + std
    variance = errors.lasting * stds.cumsum(0) ** 2 + (1 - errors.lasting) * fading.cumsum(0)
    sums = table.fillna(0).cumsum("time").assign_coords(table.coords)
    counts, has_begun = xr.Variable("time", np.arange(times.size) + 1), is_known.cumsum("time") > 0
    return sums.assign(
        {
            AMOUNT: sums[AMOUNT].where(has_begun),
            f"{AMOUNT}_std": sums[AMOUNT].copy(data=np.sqrt(variance)).where(has_begun),
            "quality": sums["quality"] / counts,
            "coverage": sums["coverage"] / counts,
        }
    )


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


def _in_cells(to_grid: Any, grid: Grid, x: np.ndarray, y: np.ndarray) -> tuple[Any, Any]:
    """One polygon stays in one piece, also if it crosses the first longitude of the grid."""
    x, y = to_grid.transform(x, y)
    if turn := turn_of(grid.crs):
        x = np.unwrap(x, period=turn)
        x += unwrap(x[:1], grid.middle_x, turn) - x[0]
    rows, columns = grid.position(x, y)
    return columns + 0.5, rows + 0.5


def _cell_shares(shape: shapely.Geometry, to_grid: Any, grid: Grid) -> sparse.csr_array:
    """The share of a polygon's area in each cell. Its parts outside the grid are in none."""
    size, frame = grid.shape[0] * grid.shape[1], shapely.box(0, 0, *grid.shape[::-1])
    with np.errstate(invalid="ignore"):
        parts = [
            shapely.transform(part, partial(_in_cells, to_grid, grid), interleaved=False)
            for part in shapely.get_parts(shapely.segmentize(shape, shape.length / 500))
        ]
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        return sparse.csr_array((1, size))
    whole = shapely.union_all(shapely.make_valid(parts))
    turn = (turn_of(grid.crs) or 0) / abs(grid.dx)
    copies = [shapely.affinity.translate(whole, shift) for shift in {-turn, 0, turn}]
    outline = shapely.union_all(copies).intersection(frame)
    if outline.area == 0:
        return sparse.csr_array((1, size))
    left, top, right, bottom = outline.bounds
    rows, columns = np.mgrid[
        int(top) : int(np.ceil(bottom)), int(left) : int(np.ceil(right))
    ].reshape(2, -1)
    boxes = shapely.box(columns, rows, columns + 1, rows + 1)
    shapely.prepare(outline)
    areas = shapely.contains(outline, boxes).astype(float)
    cut = (areas == 0) & shapely.intersects(outline, boxes)
    areas[cut] = shapely.area(shapely.intersection(outline, boxes[cut]))
    inside = min(areas.sum() / whole.area, 1)
    if grid.is_geographic:
        areas *= np.cos(np.radians(grid.y[rows]))
    entries = areas * inside / areas.sum(), (np.zeros_like(rows), rows * grid.shape[1] + columns)
    shares = sparse.csr_array(entries, shape=(1, size))
    shares.eliminate_zeros()
    return shares


def _means(
    weights: sparse.csr_array, min_coverage: float, hours: float, *parts: np.ndarray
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
