"""Equations 3.2 and 3.3: many radars to one value and one quality."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._core.arrays import Floats, Indices
from .._core.error_scale import LEAST_QUALITY, SCALE_ATTRIBUTE
from .._core.errors import InputError, require_choice
from .._core.kernels import inner_loop, kernel, loop
from .._core.lazy import metadata
from .._core.provenance import CHAIN, dataset_attrs, variable_attrs, with_steps
from .._core.reflectivity import ATTRS, settle_no_echo, to_dbz, to_linear
from .._core.sweeps import Site
from .._core.time import AS_MADE
from .._geometry.grid import GRID_MAPPING, Grid
from .._geometry.mesh import bearings
from .._geometry.tables import Runs
from .kinds import AVERAGES
from .variables import as_variable, in_decibels

METHODS = ("weighted", "precision", "best", "nearest", "maximum")
VARIABLES = ("DBZH", "quality", "radar_count", "spread")
_COUNT, _WEIGHT, _MEAN, _SQUARES, _VALUE, _QUALITY, _RANK = range(7)
PLACED_METHODS = ("nearest", "precision")
# A radar's weight fades over this share of its range, so that its rim draws no seam.
_RIM, _LEAST_FADING = 0.25, 0.01
_BEST_QUALITY = 0.99  # so that no radar has infinite weight
_AT_ONCE = 1024  # cells


class Merger:
    """Running sums over radars for a flat list of cells, so that no stack need be held."""

    def __init__(self, size: int, method: str, average: str) -> None:
        require_choice("method", method, METHODS)
        require_choice("average", average, AVERAGES)
        self._method, self._linear = method, average == "linear"
        self._is_mean = method in ("weighted", "precision")
        self._state = np.zeros((6 if method == "weighted" else 7, size), np.float32)

    def add(
        self,
        runs: Runs,
        place: "Place | None",
        dbz: Floats,
        quality: Floats,
        weight: Floats | None = None,
    ) -> None:
        """Only the ``PLACED_METHODS`` need the cells' ``place``. A ``weight`` is not an error."""
        weights = radar_weights(quality, self._method, place)
        weights = weights if weight is None else weights * weight
        _add_moments(
            self._state, *runs, dbz, weights, self._is_mean, *np.empty((2, _AT_ONCE), "f4")
        )
        if self._method == "precision":
            with np.errstate(divide="ignore", invalid="ignore"):
                variances = ~np.isnan(dbz) * weights**2 / _precisions(quality)
            _add_at(self._state[_RANK], *runs, np.nan_to_num(variances))
        elif not self._is_mean:
            rank = -place.distances if place else dbz if self._method == "maximum" else weights
            _keep_highest(self._state, *runs, dbz, quality, rank.astype(np.float32))

    def result(self) -> tuple[np.ndarray, ...]:
        """The arrays of ``VARIABLES``."""
        dbz, spread = (np.empty(self._state.shape[1], np.float32) for _ in range(2))
        _finish(self._state, self._is_mean, self._linear, dbz, spread)
        quality, counts = self._state[_QUALITY].copy(), self._state[_COUNT].astype(np.int16)
        if self._method == "precision":  # the variance of a weighted mean of independent values
            weights = np.maximum(self._state[_WEIGHT], np.float32(1e-15))
            quality = np.maximum(np.exp(-self._state[_RANK] / weights**2), LEAST_QUALITY)
            quality *= counts > 0
        return dbz, quality, counts, spread


class Place(NamedTuple):
    """Metres from a radar to each cell, and to the end of its range."""

    distances: Floats
    max_range: float


def radar_weights(quality: Floats, method: str, place: Place | None) -> Floats:
    if method != "precision" or place is None:
        return quality
    fading = np.clip((1 - place.distances / np.float32(place.max_range)) / _RIM, _LEAST_FADING, 1)
    return _precisions(quality) * fading.astype(np.float32)


def _precisions(quality: Floats) -> Floats:
    """One over the square of the expected error, in units of the error scale."""
    with np.errstate(divide="ignore"):
        return np.reciprocal(-np.log(np.minimum(quality, np.float32(_BEST_QUALITY))))


@loop
def _add_at(sums: Floats, firsts: Indices, starts: Indices, places: Indices, terms: Floats) -> None:
    for run in range(firsts.size):
        for cell, place in enumerate(places[starts[run] : starts[run + 1]], int(firsts[run])):
            sums[cell] += terms[place]


@loop
def _add_moments(
    state: Floats,
    firsts: Indices,
    starts: Indices,
    places: Indices,
    dbz: Floats,
    quality: Floats,
    weighted: bool,
    values: Floats,
    weights: Floats,
) -> None:
    for run in range(firsts.size):
        for start in range(starts[run], starts[run + 1], _AT_ONCE):
            some, first = (
                places[start : min(start + _AT_ONCE, starts[run + 1])],
                firsts[run] + start - starts[run],
            )
            for i in range(some.size):
                values[i], weights[i] = dbz[some[i]], quality[some[i]]
            _add_to_run(state, np.int64(first), values[: some.size], weights, weighted)


@inner_loop
def _add_to_run(state: Floats, first: int, dbz: Floats, quality: Floats, weighted: bool) -> None:
    """In loops without a branch, which the processor takes several cells at a time."""
    counts, weights = state[_COUNT][first:], state[_WEIGHT][first:]
    means, squares = state[_MEAN][first:], state[_SQUARES][first:]
    values, qualities = state[_VALUE][first:], state[_QUALITY][first:]
    zero, one = np.float32(0), np.float32(1)
    for i in range(dbz.size):
        is_usable = (quality[i] > 0) & (dbz[i] == dbz[i])
        dbz[i], quality[i] = dbz[i] if is_usable else zero, quality[i] if is_usable else zero
        counts[i] += one if is_usable else zero
    for i in range(dbz.size):
        # West's weighted update, which keeps the spread exact in single precision.
        before, step, q = weights[i], dbz[i] - means[i], quality[i]
        part = q / (before + q) if q > 0 else zero
        weights[i] = before + q
        means[i] += step * part
        squares[i] += before * part * step * step
    for i in range(dbz.size if weighted else 0):
        qualities[i] += quality[i] * (one - qualities[i])  # 1 − Π(1 − q)
        values[i] += quality[i] * to_linear(dbz[i])


@kernel
def _keep_highest(
    state: Floats,
    firsts: Indices,
    starts: Indices,
    places: Indices,
    dbz: Floats,
    quality: Floats,
    rank: Floats,
) -> None:
    values, qualities, ranks = state[_VALUE], state[_QUALITY], state[_RANK]
    for run in range(firsts.size):
        for cell, i in enumerate(places[starts[run] : starts[run + 1]], int(firsts[run])):
            better = (rank[i], quality[i]) > (ranks[cell], qualities[cell])
            if quality[i] > 0 and dbz[i] == dbz[i] and (better or qualities[cell] == 0):
                values[cell], qualities[cell], ranks[cell] = dbz[i], quality[i], rank[i]


@loop
def _finish(state: Floats, weighted: bool, linear: bool, dbz: Floats, spread: Floats) -> None:
    counts, weights, means, squares = state[_COUNT], state[_WEIGHT], state[_MEAN], state[_SQUARES]
    values, size = state[_VALUE], state.shape[1]
    for cell in range(size):
        of_linear, of_decibels = to_dbz(values[cell] / weights[cell]), settle_no_echo(means[cell])
        mean = of_linear if linear & (counts[cell] > 1) else of_decibels
        dbz[cell] = (mean if weighted else values[cell]) if counts[cell] else np.float32(np.nan)
    for cell in range(size):
        spread[cell] = (
            np.sqrt(squares[cell] / weights[cell]) if counts[cell] else np.float32(np.nan)
        )


def merge_radars(
    stack: xr.Dataset, method: str | None = None, average: str = "linear"
) -> xr.Dataset:
    """Reduce the ``radar`` dimension of a stack from ``to_grid``.

    The value is Σ qᵢ zᵢ / Σ qᵢ (equation 3.2) and the quality 1 − Π(1 − qᵢ) (3.3). Where no radar
    has weight the value is missing and the quality 0. ``radar_count`` counts the radars with
    weight, and ``spread`` is their weighted standard deviation in dB.

    Parameters
    ----------
    stack : Dataset
        From ``to_grid``.
    method : str, optional
        ``"weighted"`` by quality, or by ``"precision"``; or one radar's value and quality: the
        ``"best"`` in quality, the ``"nearest"``, or the ``"maximum"``. Default: as in
        ``composite``.
    average : str, default "linear"
        ``"linear"`` Z or ``"dbz"``.

    Returns
    -------
    Dataset
        A composite, as ``composite`` gives it.

    References
    ----------
    Equations 3.2 and 3.3 of Méri et al. (2018), ``meri2018`` in references.bib. The method
    "precision" is our own.
    """
    Merger(0, method or "weighted", average)
    stack = in_decibels(stack) if isinstance(stack, xr.Dataset) else stack
    if (
        not isinstance(stack, xr.Dataset)
        or not {"DBZH", "quality"} <= set(stack)
        or "radar" not in stack.dims
    ):
        raise InputError("stack must have DBZH and quality on a radar dimension; use qx.to_grid")
    method = method or ("precision" if SCALE_ATTRIBUTE in stack["DBZH"].attrs else "weighted")
    ordered = stack.sortby("radar") if "radar" in stack.coords else stack
    arrays = [
        ordered["DBZH"],
        ordered["quality"],
        ordered.get("weight", xr.ones_like(ordered["radar"], "f4")),
    ]
    if method in PLACED_METHODS:
        arrays.append(_distances(ordered, method))
    arrays = [array.reset_coords(drop=True) for array in arrays]  # or lazy ones would be compared
    ranges = metadata(ordered["radar_range"]) if "radar_range" in ordered.coords else None
    merged = xr.apply_ufunc(
        partial(_merge_block, method, average, ranges),
        *(array.chunk(radar=-1) if array.chunks else array for array in arrays),
        input_core_dims=[["radar"]] * len(arrays),
        output_core_dims=[[]] * len(VARIABLES),
        dask="parallelized",
        output_dtypes=[np.float32, np.float32, np.int16, np.float32],
    )
    coords = ordered.drop_dims("radar").coords
    radars = ordered["radar"].values.tolist()
    variables = [array.variable for array in merged]
    return label_composite(variables, coords, stack["DBZH"].attrs, radars, method, average)


def label_composite(
    variables: Sequence[xr.Variable],
    coords: xr.Coordinates,
    product_attrs: Mapping[Any, Any],
    radars: list[str],
    method: str,
    average: str,
) -> xr.Dataset:
    described = (
        {**ATTRS, **product_attrs, "merge_method": method, "average": average},
        variable_attrs("quality of the composite", "1", indices=product_attrs.get("indices")),
        variable_attrs("number of radars with weight", "1"),
        variable_attrs("quality-weighted standard deviation among radars", "dBZ"),
    )
    if SCALE_ATTRIBUTE in product_attrs and method != "weighted":
        described[1][SCALE_ATTRIBUTE] = product_attrs[SCALE_ATTRIBUTE]
    mapping = {"grid_mapping": GRID_MAPPING} if GRID_MAPPING in coords else {}
    data = {
        name: xr.Variable(variable.dims, variable.data, attrs | mapping)
        for name, variable, attrs in zip(VARIABLES, variables, described, strict=True)
    }
    data["DBZH"].encoding = dict(AS_MADE)
    product = product_attrs.get("product")
    attrs = dataset_attrs("Quality-weighted radar composite", product=product, radars=radars)
    if CHAIN in product_attrs:
        merge = {"name": "merge", "use": method, "settings": {}}
        attrs |= with_steps(data["DBZH"].attrs, merge)
        data["DBZH"].attrs[CHAIN] = attrs[CHAIN]
    return as_variable(xr.Dataset(data, coords, attrs))


def _cell_distances(grid: Grid, cells: np.ndarray, longitude: float, latitude: float) -> np.ndarray:
    site = Site(longitude, latitude, 0)
    return bearings(site, *grid.lonlat(*np.divmod(cells, grid.shape[1])))[1]


def _distances(stack: xr.Dataset, method: str) -> xr.DataArray:
    if "radar_longitude" not in stack.coords:
        raise InputError(f"method={method!r} needs the radars' positions, as to_grid gives them")
    grid = Grid.of(stack)
    cells = np.arange(grid.shape[0] * grid.shape[1]).reshape(grid.shape)
    sites = zip(metadata(stack["radar_longitude"]), metadata(stack["radar_latitude"]), strict=True)
    distances = [_cell_distances(grid, cells, *site).astype(np.float32) for site in sites]
    return xr.DataArray(np.array(distances), dims=("radar", "y", "x"))


def _merge_block(
    method: str, average: str, ranges: np.ndarray | None, *arrays: np.ndarray
) -> tuple[np.ndarray, ...]:
    full = np.broadcast_arrays(*arrays)
    shape = full[0].shape[:-1]
    cells = Runs.of(np.arange(np.prod(shape, dtype=int)))
    merger = Merger(cells.places.size, method, average)
    for radar in range(full[0].shape[-1]):
        dbz, quality, weight, *distance = (
            np.array(array[..., radar], np.float32).ravel() for array in full
        )
        if ((quality < 0) | (quality > 1)).any():
            raise InputError("quality must lie in [0, 1]")
        max_range = np.inf if ranges is None else ranges[radar]
        merger.add(cells, Place(distance[0], max_range) if distance else None, dbz, quality, weight)
    return tuple(array.reshape(shape) for array in merger.result())
