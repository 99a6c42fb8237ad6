"""Rain in shorter steps than the gauges give: the radar tells when each long sum fell.

With the radar's smoothed rate w, step i gets the long rate times wᵢ / mean(w). Its deviation goes
as wᵢ^0.7, and is scaled so that the steps' errors add up to the deviation of the long sum.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np
import scipy
import xarray as xr

from .._core.arrays import Floats
from .._core.errors import InputError
from .._core.gauges import interval_of, intervals_of
from .._core.kernels import ramp
from .._core.time import Calendar, Intervals, Periods, Timeline, duration_text, lengths_of
from .._geometry.locate import Locator, take_cells
from .checks import first_guess
from .error_correlation import ErrorCorrelation
from .products import Sum
from .rain import (
    LEAST_STD,
    as_means_over,
    copy_radar_sites,
    given_rain,
    has_distribution,
    label_rain,
    moments,
    require_rain,
    with_coverage,
    without_distribution,
)
from .source import Source, lasting_coords

# Round numbers, set with Emilia, Gothenburg, Luxembourg and NRW in view.
_NEAR, _WIDE = 1.5e3, 40e3  # metres: rain drifts so far as it falls; a shower belongs to its region
_WIDE_SHARE, _TRACE = (0.005, 1e-3)  # of the region's rate, and mm/h: they time unseen rain
_FLATTENING, _SPREAD_POWER = 0.9, 0.7
_DECAY_HOURS, _LASTING_SHARE = 0.25, 0.3  # of the steps' errors; of the long sums' lasting share
_SURE_RATE = 0.3  # mm/h, from which a step is likely to be wet
_BLIND_QUALITY = 0.3  # share of the quality that is left where the radar cannot tell the time
_STEPS_AT_ONCE = 6
_UNADJUSTED_SPREAD = 1.2  # of the rate, in steps that no long sum covers


def shorter_step(
    calendar: Calendar | None, networks: Mapping[str, xr.Dataset], sources: Iterable[Source] = ()
) -> np.timedelta64 | None:
    """The asked step, if it is shorter than the reference gauges'. It must fit into theirs."""
    gauges = next(iter(networks.values()), None)
    if gauges is None or calendar is None or calendar.months:
        return None
    step, own, sources = calendar.length, interval_of(gauges), list(sources)
    if step >= own:
        return None
    if (intervals_of(gauges).lengths % step).any():
        raise InputError(
            f"steps of {duration_text(step)} do not fit into the gauges' intervals of "
            f"{duration_text(own)}; choose an interval that does"
        )
    if sources:
        _guide(sources, step)
    return step


def _guide(sources: Iterable[Source], step: np.timedelta64) -> Source:
    for source in sources:
        timeline = source.timeline
        if not (source.is_rain and timeline and timeline.step):
            continue
        if timeline.delays is not None or timeline.step <= step:
            return source
    raise InputError(
        f"steps of {duration_text(step)} need a series of scans, or of rain in steps that are as "
        "short, to tell when the gauges' rain fell; choose a longer interval"
    )


def in_shorter_steps(
    long: xr.Dataset, sources: Iterable[Source], step: np.timedelta64
) -> xr.Dataset:
    """Lazy if the long rain or the radar is."""
    import dask.array as da

    source, long = _guide(sources, step), require_rain(long, plain=True).transpose("time", ...)
    assert source.timeline
    sums = Intervals(long["time"].values, np.asarray(lengths_of(long, long["rate_mean"])))
    first, last = source.timeline.span(step, sums.ends[0])
    steps = Intervals.of(sums.ends[:1], step).continued(
        step, min(first, sums.starts[0]), max(last, sums.ends[-1])
    )
    like = long["p_rain"]
    shape = _shape_in_time(source, steps, like)
    model = ErrorCorrelation.of(long.attrs)
    model = model._replace(lasting=round(model.lasting * _LASTING_SHARE, 4), hours=_DECAY_HOURS)
    periods = Periods.of(Timeline(steps.ends, step), *sums)
    summing = Sum.of(steps.ends, np.tile(model, (steps.ends.size, 1)), 0, 0)
    weights = shape[:, 0]
    p_rain, mean, _, _, _, spread = periods.reduce(
        summing, [np.sign(weights), weights, weights**_SPREAD_POWER, np.sign(weights)]
    )
    names = ("p_rain", "rate_mean", "rate_std", "quality", "coverage")
    of_sums = [da.asarray(long.get(name, long["quality"] * 0 + 1).data) for name in names]
    of_sums = da.stack([*of_sums, p_rain * mean, spread], axis=1).astype("f4")
    of_sums = of_sums.rechunk((1, *[-1] * like.ndim))
    owners = np.minimum(np.searchsorted(sums.ends, steps.ends), sums.ends.size - 1)
    is_owned = (steps.ends > sums.starts[owners]) & (steps.ends <= sums.ends[owners])
    bias = _bias(long)
    share = partial(_share, bias, np.median(sums.lengths / step))
    rain = _by_step(share, shape, of_sums, owners, is_owned)
    if not (like.chunks or source.values.chunks):
        rain = rain.compute(scheduler="synchronous")
    like = xr.DataArray(rain[:, 0], {**lasting_coords(like), "time": steps.ends}, like.dims)
    attrs = {k: v for k, v in long.attrs.items() if k != "calibration_interval"} | model.attrs()
    short = label_rain([rain[:, k] for k in range(4)], like, "shorter steps", {})
    copy_radar_sites(long["p_rain"], short)
    short = as_means_over(with_coverage(short, rain[:, 4]), step).assign_attrs(attrs)
    return short if has_distribution(long) else without_distribution(short)


def _bias(long: xr.Dataset) -> float:
    return float(next(iter(json.loads(long.attrs.get("bias", "{}")).values()), 1.0))


def _shape_in_time(source: Source, steps: Intervals, like: xr.DataArray) -> Any:
    """Weight, rate, quality and coverage on (step, 4, ...), at the rain's places."""
    import dask.array as da

    cells: np.ndarray | None
    if like.ndim == 2:
        cells = source.locator.cells(like["lon"].values, like["lat"].values)
    else:
        own = Locator(like)
        is_same = own.grid is not None and own.grid == source.locator.grid
        cells = None if is_same else source.locator.cells(*own.lonlat())
    lazy = source.values.chunks or "time" not in source.values.dims
    if not lazy:
        values, quality = source.values.chunk(time=16), source.quality.chunk(time=16)
        source = replace(source, values=values, quality=quality)
    maps = source.over(*steps).maps()
    maps = da.stack([first_guess(source, maps[0]), *maps[1:]], axis=1).rechunk((1, -1, -1, -1))
    dropped = [3] * (like.ndim == 2)
    weigh = partial(_weights, source.locator.cell_size, cells)
    chunks = (1, 4, *like.shape[1:])
    return maps.map_blocks(
        weigh, chunks=chunks, drop_axis=dropped, meta=np.zeros((0,) * len(chunks), "f4")
    )


def _weights(cell: float, cells: np.ndarray | None, maps: Floats) -> Floats:
    rates, quality, coverage = maps[0]
    is_seen = ~np.isnan(rates)
    parts = np.stack([np.where(is_seen, rates, 0), is_seen], dtype=np.float32)
    near = scipy.ndimage.gaussian_filter(parts, (0, _NEAR / cell, _NEAR / cell), truncate=3)
    wide = scipy.ndimage.uniform_filter(parts, (1, *[2 * round(_WIDE / cell / 2) + 1] * 2))
    near, wide = (np.maximum(total, 0) / np.maximum(count, 1e-6) for total, count in (near, wide))
    weights = np.where(is_seen, (near + _WIDE_SHARE * wide + _TRACE) ** _FLATTENING, np.nan)
    found = np.stack([weights, rates, quality, coverage], dtype=np.float32)
    return (found if cells is None else take_cells(found, cells, np.float32("nan")))[None]


def _by_step(share: Any, shape: Any, of_sums: Any, owners: np.ndarray, is_owned: np.ndarray) -> Any:
    """Sums and steps each read the radar in graphs of their own.

    In one graph, dask would hold all steps of a sum until their mean is known.
    """
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    name, rest = f"shorter-steps-{uuid4().hex}", (0,) * (shape.ndim - 1)
    sums, steps = _Apart.maker(of_sums), _Apart.maker(shape)
    runs = np.split(np.arange(owners.size), np.flatnonzero(np.diff(2 * owners + is_owned)) + 1)
    groups = [some for run in runs for some in np.array_split(run, -(-run.size // _STEPS_AT_ONCE))]
    graph: Any = {(f"sum-{name}", n): (sums([n]),) for n in np.unique(owners).tolist()}
    for number, some in enumerate(groups):
        work = partial(_share_all, partial(share, bool(is_owned[some[0]])), steps(some.tolist()))
        graph[name, number, *rest] = work, (f"sum-{name}", int(owners[some[0]]))
    chunks = (tuple(map(len, groups)), (5,), *shape.chunks[2:])
    return da.Array(HighLevelGraph.from_collections(name, graph, []), name, chunks, "f4")


class _Apart:
    """Computes some blocks of an array. The last result stays, for callers that go step by step."""

    def __init__(self, graph: dict[Any, Any], keys: list[Any], last: dict[Any, Any]) -> None:
        self._graph, self._keys, self._last = graph, keys, last

    @classmethod
    def maker(cls, array: Any) -> Callable[[list[int]], "_Apart"]:
        import dask
        from dask.optimization import cull

        (array,), last = dask.optimize(array), dict[Any, Any]()
        graph, rest = dict(array.__dask_graph__()), (0,) * (array.ndim - 1)

        def make(blocks: list[int]) -> "_Apart":
            keys = [(array.name, block, *rest) for block in blocks]
            return cls(cull(graph, keys)[0], keys, last)

        return make

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._graph, self._keys, {})

    def __call__(self) -> Any:
        from dask.local import get_sync

        keys, blocks = self._last.get("result", (None, None))
        if keys != self._keys:
            self._last["result"] = keys, blocks = self._keys, get_sync(self._graph, self._keys)
        return blocks


def _share_all(share: Any, steps: _Apart, of_sum: Sequence[Floats]) -> Floats:
    return np.concatenate([share(step, of_sum[0]) for step in steps()])


def _share(bias: float, count: float, is_owned: bool, step: Floats, of_sum: Floats) -> Floats:
    """One step's ``VARIABLES`` and coverage. A gap takes the mean of the other steps."""
    weight, rate, own_quality, own_coverage = step[0]
    long_p, *wet, quality, coverage, mean_weight, spread = of_sum[0]
    long_mean, long_variance = moments(long_p, *wet)
    is_gap = np.isnan(weight)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = long_mean * np.where(is_gap, 1, weight / mean_weight)
        factor = np.where(is_gap, np.sqrt(count), weight**_SPREAD_POWER / spread)
        seen_share = (mean_weight ** (1 / _FLATTENING) - _TRACE) / long_mean
    variance = long_variance * factor**2
    timing = np.where(is_gap, 0, np.where(long_mean > 10 * _TRACE, ramp(seen_share, (0, 0.2)), 1))
    quality = quality * (_BLIND_QUALITY + (1 - _BLIND_QUALITY) * timing)
    is_alone = np.isnan(long_mean) | (not is_owned)
    mean = np.where(is_alone, bias * rate, mean)
    variance = np.where(is_alone, (_UNADJUSTED_SPREAD * (mean + _TRACE)) ** 2, variance)
    likely = np.where(is_alone, 1, long_p) * -np.expm1(-np.sqrt(mean / _SURE_RATE))
    # The variance must at least hold the chance of no rain.
    p_rain = np.maximum(likely, mean**2 / np.maximum(mean**2 + 0.9 * variance, 1e-30))
    wet_mean, wet_std = given_rain(p_rain, mean, variance)
    quality = np.nan_to_num(np.where(is_alone, _BLIND_QUALITY * own_quality, quality))
    coverage = np.nan_to_num(np.where(is_alone, own_coverage, coverage))
    return np.array([[p_rain, wet_mean, np.maximum(wet_std, LEAST_STD), quality, coverage]], "f4")
