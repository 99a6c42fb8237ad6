"""The whole method: fields and gauges to rain with its uncertainty."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..._core.errors import InputError, suggestion, warn
from ..._core.gauges import as_gauges, interval_of, rates_of, sum_gauges
from ..._core.lazy import is_lazy
from ..._core.timeline import Timeline
from ..._core.times import EPOCH, HOUR, as_duration
from ...geometry.locate import Locator
from ..calibrate import curves_of
from ..checks import checked, first_guess
from ..curves import Curves, marshall_palmer_prior
from ..pairs import Sampled, match_interval, no_pairs, result_ends, sample
from ..persistence import Persistence
from ..rain import as_means_over, label_rain, with_coverage
from ..source import Source, as_sources
from .estimator import Estimator, Input, Radars
from .targets import all_cells, cells_in, map_layout, places_of, point_layout
from .training import fit_input, learn


def estimate(
    fields: Any,
    gauges: xr.Dataset | None = None,
    *,
    at: Any = None,
    grid: xr.Dataset | xr.DataArray | None = None,
    calibration: xr.Dataset | Mapping[str, xr.Dataset] | None = None,
    interval: Any = None,
    offset: Any = "0h",
    window: Any = None,
    check: bool = True,
) -> xr.Dataset:
    """Rain with its uncertainty, for each interval of the gauges, from all sources at once.

    Each field is calibrated, the fields are blended by their skill and quality, and the gauges
    correct the blend around them. All weights and deviations are learnt from the gauges' own
    leave-one-out errors. That learning happens now; the maps are lazy if a field is.

    Parameters
    ----------
    fields
        A field or composite, a stack from ``to_grid``, or a dict of fields on any grids and time
        steps. An entry may also be a pair (field, quality).
    gauges
        From ``open_gauges``. Without gauges, ``calibration`` is needed.
    at
        Points in place of a map: anything with ``lon`` and ``lat``, or the pair (lon, lat).
    grid
        The result's grid. Default: that of the finest field.
    calibration
        A stored result of ``calibrate``, or a dict of them by field, to use in place of a new one.
    interval
        The result's time step, if longer than that of the gauges and the finest field.
    offset
        Intervals of that length end this long after midnight UTC.
    window
        Calibrate within a moving window of this length, such as ``"3D"``.
    check
        Weigh readings by ``check_gauges``, besides any ``quality`` that they have.
    """
    sources = as_sources(fields)
    stored = _stored(calibration, sources)
    finest = min(sources.values(), key=lambda source: round(np.log(source.locator.cell_size), 1))
    locator = finest.locator if grid is None else Locator(grid)
    layout = (
        map_layout(finest.values if grid is None else grid, locator)
        if at is None
        else point_layout(at)
    )
    if gauges is None:
        if stored.keys() != sources.keys() or window is not None:
            raise InputError("without gauges, give a calibration= for each field, and no window")
        ends, length = _field_times(finest, interval, offset)
    else:
        gauges = _in_step(as_gauges(gauges), sources, interval, offset)
        ends, length = gauges["time"].values, interval_of(gauges)
    is_lone_scan = gauges is None and interval is None and finest.step is None
    curves = {
        k: curves_of(one, sources[k], None if is_lone_scan else length) for k, one in stored.items()
    }
    if gauges is None:
        inputs = {key: Input([one], np.zeros(ends.size, int), None) for key, one in curves.items()}
    else:
        sampled = {key: sample(source, gauges) for key, source in sources.items()}
        gauges = checked(gauges, _radar_rates(sources, sampled)) if check else gauges
        span = None if window is None else as_duration("window", window)
        inputs = _fit_inputs(sources, sampled, gauges, curves, span)
    means = {key: source.over(ends, length) for key, source in sources.items()}
    placed = [
        inputs[k]._replace(cells=cells_in(one.locator, locator)) for k, one in sources.items()
    ]
    skills = np.array([_stored_skill(stored.get(key)) for key in sources])
    radars = Radars(placed, skills / skills.sum(), locator.cell_size, float(length / HOUR))
    if gauges is None:
        learnt, persistence = None, Persistence.of(next(iter(stored.values())).attrs)
    else:
        radars, learnt, persistence = learn(radars, means, gauges, places_of(gauges, locator))
    targets = all_cells(locator) if at is None else places_of(layout, locator)
    arrays = _run(Estimator(radars, learnt, targets), means, layout.shape)
    attrs = {
        "source_weights": dict(zip(sources, radars.weights.round(4).tolist(), strict=True)),
        "gauges": 0 if gauges is None else gauges.sizes["id"],
        "window": window,
        **persistence.attrs(),
    }
    like = xr.DataArray(arrays[:, 0], {**layout.coords, "time": ends}, ("time", *layout.dims))
    rain = label_rain([arrays[:, k] for k in range(4)], like, "estimate", attrs)
    if not is_lone_scan:
        return as_means_over(with_coverage(rain, arrays[:, 4]), length)
    timeless = "time" not in finest.values.coords
    return rain if "time" in finest.values.dims else rain.isel(time=0, drop=timeless)


def _stored(calibration: Any, sources: Mapping[str, Source]) -> dict[str, xr.Dataset]:
    if calibration is None:
        return {}
    if isinstance(calibration, xr.Dataset) or not isinstance(calibration, Mapping):
        return dict.fromkeys(sources, calibration)
    for key in calibration.keys() - sources.keys():
        raise InputError(f"calibration names no field with {key!r}; {suggestion(key, sources)}")
    return {key: calibration[key] for key in sources if key in calibration}


def _stored_skill(calibration: xr.Dataset | None) -> float:
    return 1.0 if calibration is None else max(float(calibration.attrs.get("skill", 1)), 1e-6)


def _field_times(source: Source, interval: Any, offset: Any) -> tuple[np.ndarray, np.timedelta64]:
    timeline = source.timeline or Timeline(np.zeros(1, "datetime64[ns]"), None)
    if interval is None and (timeline.delays is None or timeline.step is None):
        return np.sort(timeline.labels), source.step or HOUR
    if interval is None:
        assert timeline.step is not None
        return timeline.period_ends(timeline.step, timeline.labels[0]), timeline.step
    length = as_duration("interval", interval)
    return timeline.period_ends(length, EPOCH + as_duration("offset", offset, signed=True)), length


def _in_step(
    gauges: xr.Dataset, sources: Mapping[str, Source], interval: Any, offset: Any
) -> xr.Dataset:
    """The gauges on the result's times: all their intervals that a field covers, read or not."""
    if interval is not None and as_duration("interval", interval) != interval_of(gauges):
        gauges = sum_gauges(gauges, interval, offset)
    if interval is None or any(s.timeline and s.timeline.delays is None for s in sources.values()):
        gauges = match_interval(gauges, sources.values())
    length, known = interval_of(gauges), gauges["time"].values
    timelines = [source.timeline or Timeline(known, length) for source in sources.values()]
    ends = result_ends(timelines, known, length)
    if not np.isin(ends, known).any():
        raise no_pairs(next(iter(sources.values())), gauges)
    hours = np.full(ends.size, length / HOUR)
    return gauges.reindex(time=ends).assign_coords(interval_hours=("time", hours))


def _radar_rates(sources: Mapping[str, Source], sampled: Mapping[str, Sampled]) -> Any:
    """The uncalibrated rain of the best source at each gauge, for checking the gauges."""
    keys = [key for key, source in sources.items() if source.is_rain]
    if not keys:
        return None
    rates = np.array([first_guess(sources[key], sampled[key].values) for key in keys])
    quality = np.array([sampled[key].quality for key in keys])
    with np.errstate(invalid="ignore"):
        return np.nansum(rates * quality, axis=0) / quality.sum(axis=0)


def _fit_inputs(
    sources: Mapping[str, Source],
    sampled: Mapping[str, Sampled],
    gauges: xr.Dataset,
    stored: Mapping[str, Curves],
    window: np.timedelta64 | None,
) -> dict[str, Input]:
    trusted = rates_of(gauges)[1] > 0
    paired = [key for key in sources if (trusted & (sampled[key].quality > 0)).any()]
    if not trusted.any() or not (paired or stored):
        raise no_pairs(next(iter(sources.values())), gauges)
    inputs = {}
    for key, source in sources.items():
        if key in paired or key in stored:
            span = window if key in paired else None
            inputs[key] = fit_input(source, sampled[key], gauges, stored.get(key), span)
        elif source.is_rain:
            warn(f"no gauge has a reading under {source.name}, so it is used uncalibrated")
            prior = marshall_palmer_prior(source.units == "dBZ").curves
            inputs[key] = fit_input(source, sampled[key], gauges, prior, None)
        else:
            raise no_pairs(source, gauges)
    return inputs


def _run(estimator: Estimator, sources: Mapping[str, Source], shape: tuple[int, ...]) -> Any:
    """The rain on (time, variable, ...)."""
    arrays = [array for source in sources.values() for array in source.maps()]
    steps = np.arange(len(arrays[0]))
    if not any(map(is_lazy, arrays)):
        return _rain_of_steps(estimator, shape, steps, *arrays)
    import dask.array as da
    from dask.delayed import delayed

    chunks = next(array for array in arrays if is_lazy(array)).chunks[0]
    blocks = [da.asarray(a).rechunk((chunks, -1, -1)).to_delayed().ravel() for a in arrays]
    shared = delayed(estimator, traverse=False)
    return da.concatenate(
        [
            da.from_delayed(
                delayed(_rain_of_steps)(shared, shape, some, *maps), (some.size, 5, *shape), "f4"
            )
            for some, *maps in zip(np.split(steps, np.cumsum(chunks)[:-1]), *blocks, strict=True)
        ]
    )


def _rain_of_steps(
    estimator: Estimator, shape: tuple[int, ...], steps: np.ndarray, *arrays: np.ndarray
) -> np.ndarray:
    rain = [estimator.rain(step, maps) for step, *maps in zip(steps, *arrays, strict=True)]
    return np.reshape(rain, (steps.size, 5, *shape))
