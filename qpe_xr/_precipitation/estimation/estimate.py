"""The whole method: fields and gauges to rain with its uncertainty."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..._core.errors import InputError, suggestion, warn
from ..._core.gauges import interval_of, intervals_of, is_links, rates_of
from ..._core.kernels import one_blas_thread
from ..._core.lazy import is_lazy
from ..._core.provenance import origin_of, with_steps
from ..._core.settings import recorded
from ..._core.time import (
    EPOCH,
    HOUR,
    Calendar,
    Intervals,
    Timeline,
    as_duration,
    duration_text,
    usual_length,
)
from ..._core.types import Duration, Field
from ..._core.units import amount_factor
from ..._geometry.locate import Locator
from ..blocks import Curves, curves_of
from ..checks import checked, first_guess, has_failed, rejections
from ..error_correlation import ErrorCorrelation
from ..pairs import Sampled, in_step, no_pairs, sample
from ..rain import (
    as_means_over,
    copy_radar_sites,
    expected_rate,
    label_rain,
    with_coverage,
    with_origin,
)
from ..shorter_steps import in_shorter_steps, shorter_step
from ..source import Fields, Source, Sources, as_sources
from ..trust import believable
from .estimator import Estimator, Gauges
from .inputs import Input, Inputs, fit_input, unadjusted_curves
from .local import Fallback
from .networks import Network, Networks, as_network, joined, named_networks
from .targets import Points, all_cells, cells_in, map_layout, places_of, point_layout
from .training import in_wettest_steps, learn, learn_networks

_EMPTY_STEPS_AT_ONCE = 24


def estimate(
    fields: Fields,
    gauges: Networks | None = None,
    *,
    at: Points | None = None,
    grid: Field | None = None,
    calibration: xr.Dataset | Mapping[str, xr.Dataset] | None = None,
    interval: Duration | None = None,
    offset: Duration = "0h",
    window: Duration | None = None,
    check: bool = True,
    timezone: str | None = None,
) -> xr.Dataset:
    """Estimate rain with its uncertainty, from all fields and gauges at once.

    The fields are blended by their skill and quality, and the gauges correct the blend by
    kriging. The deviations are learnt from leave-one-out errors at the gauges. That learning
    happens now; the maps are lazy if a field is.

    Parameters
    ----------
    fields : Dataset, DataArray or dict
        A field or composite, a stack from ``to_grid``, or a dict of fields on any grids and time
        steps. An entry may also be a pair (field, quality). Where gauges are too few to weigh a
        dict's fields, the first leads, as far as its quality goes.
    gauges : Dataset or dict, optional
        From ``open_gauges`` or ``open_links``, or a dict of such networks. The first is the
        reference, against which the others' biases and weights are learnt. Without gauges or a
        calibration, the result is the field's own rain (Marshall–Palmer for dBZ) with a wide
        deviation, and ``attrs["adjustment"]`` says so.
    at : Dataset, DataFrame or (lon, lat), optional
        Points in place of a map, with ``lon`` and ``lat`` in degrees.
    grid : Dataset or DataArray, optional
        The result's grid. Default: that of the finest field.
    calibration : Dataset or dict, optional
        A stored result of ``calibrate``, or a dict of them by field.
    interval : str or timedelta, optional
        The result's time step, such as ``"1h"``. Default: that of the gauges, or of the finest
        field if that is longer. Steps that are shorter than the gauges' share each long estimate as
        the field does.
    offset : str or timedelta, default "0h"
        Intervals of that length end this long after midnight UTC.
    window : str or timedelta, optional
        Follow each field's bias within a moving window of this length, such as ``"3D"``.
    check : bool, default True
        Weigh readings by ``check_gauges``, besides any ``quality`` that they have.
    timezone : str, optional
        Count ``offset`` from local midnight, as in ``"Europe/Berlin"``.

    Returns
    -------
    Dataset
        ``rain_rate`` (mm/h) and ``rainfall_amount`` (mm in each step); their distribution as
        ``p_rain``, with ``rate_mean`` and ``rate_std`` (mm/h) given rain; ``quality`` and
        ``coverage``. Its ``qprec`` accessor gives sums, quantiles and ensembles. With several
        networks, ``attrs["networks"]`` tells each one's bias and error, as JSON.

    References
    ----------
    The method is our own; docs/method.md describes it under Estimate.

    Examples
    --------
    >>> unadjusted = qx.estimate(radar, interval="30min")
    >>> rain = qx.estimate(radar, gauges)
    >>> high = rain.qprec.quantile(0.9)
    """
    sources, calendar = as_sources(fields), calendar_of(interval, offset, timezone)
    named = {} if gauges is None else named_networks(gauges)
    shorter = shorter_step(calendar, named, sources.values())
    options = at, grid, calibration, window, check
    rain = rain_from(
        sources,
        named,
        None if shorter else calendar,
        *options,
        first_leads=not isinstance(fields, Field),
    )
    rain = in_shorter_steps(rain, sources.values(), shorter) if shorter else rain
    origin = next(iter(sources.values())).origin
    adjust = {
        "name": "adjust",
        "use": "estimate",
        "settings": {"check": check, "window": recorded(window)},
    }
    return with_origin(rain, {**origin, **with_steps(origin, adjust), **origin_of(rain.attrs)})


def calendar_of(
    interval: Duration | None, offset: Duration, timezone: str | None
) -> Calendar | None:
    calendar = Calendar.of("interval", "1h" if interval is None else interval, offset, timezone)
    return None if interval is None else calendar


@one_blas_thread()
def rain_from(
    sources: Sources,
    named: Mapping[str, xr.Dataset],
    calendar: Calendar | None = None,
    at: Points | None = None,
    grid: Field | None = None,
    calibration: xr.Dataset | Mapping[str, xr.Dataset] | None = None,
    window: Duration | None = None,
    check: bool = True,
    keep: Callable[[Source], Source] | None = None,
    first_leads: bool = False,
    used: dict[str, xr.Dataset] | None = None,
) -> xr.Dataset:
    """``keep`` may store each source's interval means, so that its scans are read only once.

    If ``first_leads``, the other sources count little where it has data, until gauges say more.
    ``used`` gets the readings of each network, as they were checked.
    """
    stored = _stored(calibration, sources)
    gauges = next(iter(named.values()), None)
    given, sources = sources, _believable(sources, is_alone=gauges is None and not stored)
    finest = min(sources.values(), key=lambda source: round(np.log(source.locator.cell_size), 1))
    locator = finest.locator if grid is None else Locator(grid)
    layout = (
        map_layout(finest.values if grid is None else grid, locator)
        if at is None
        else point_layout(at)
    )
    if gauges is None:
        _require_rain(sources, stored, window)
        every = _field_times(finest, calendar)
        is_reached = np.any([one.periods(*every).is_reached for one in sources.values()], axis=0)
        is_reached[0] = True
        intervals = every.take(is_reached)  # the others are empty, and cost nothing
    else:
        gauges = in_step(gauges, list(sources.values()), calendar)
        every = intervals = intervals_of(gauges)
    ends, length = intervals.ends, usual_length(intervals.lengths)
    is_lone_scan = gauges is None and calendar is None and finest.step is None
    curves = {
        k: curves_of(one, sources[k], None if is_lone_scan else length) for k, one in stored.items()
    }
    means = {key: source.over(*intervals) for key, source in sources.items()}
    means = {key: keep(one) for key, one in means.items()} if keep else means
    if gauges is None:
        first = np.zeros(ends.size, int)
        inputs = {
            k: Input([curves.get(k) or unadjusted_curves(s)], first) for k, s in sources.items()
        }
    else:
        sampled = {key: sample(one, gauges) for key, one in (means if keep else sources).items()}
        reference = next(iter(named))
        gauges = checked(gauges, _radar_rates(sources, sampled), reference) if check else gauges
        if check and has_failed(gauges):
            rest = {key: one for key, one in named.items() if key != reference}
            rest = {key: one for key, one in rest.items() if interval_of(one) <= length}
            warn(
                f"no reading of network {reference!r} can be used, so the rain is "
                + (f"adjusted to {next(iter(rest))!r}" if rest else "not adjusted to gauges")
            )
            own = calendar or Calendar(length, (ends[0] - EPOCH) % length)
            options = calibration, window if rest else None, check, keep, first_leads, used
            return rain_from(given, rest, own, at, grid, *options)
        span = None if window is None else as_duration("window", window)
        inputs = _fit_inputs(sources, sampled, gauges, curves, span)
    found: dict[str, dict[str, object]] = {}
    used = {} if used is None else used
    used |= {} if gauges is None else {next(iter(named)): gauges}
    gridded = _gridded(sources, inputs, stored, locator, length)
    if first_leads and not stored:
        gridded = gridded.led_by_first()
    if gauges is None:
        learnt, correlation = (
            None,
            ErrorCorrelation.of(next(iter(stored.values())).attrs if stored else {}),
        )
    else:
        gridded, learnt, correlation = learn(gridded, means, gauges, places_of(gauges, locator))
        if len(named) > 1 or is_links(gauges):
            first_estimate = Estimator(gridded, learnt, places_of(gauges, locator))
            learnt, correlation, found, others = _with_networks(
                {**named, next(iter(named)): gauges}, first_estimate, means, locator, check
            )
            used |= others
    targets = all_cells(locator) if at is None else places_of(layout, locator)
    arrays = _run(Estimator(gridded, learnt, targets), means, layout.shape)
    arrays = _with_empty_steps(arrays, np.isin(every.ends, ends))
    attrs = {
        "source_weights": dict(zip(sources, gridded.weights.round(4).tolist(), strict=True)),
        "gauges": 0 if gauges is None else gauges.sizes["id"],
        "adjustment": "gauges"
        if learnt
        else "stored calibration"
        if stored
        else "none: unadjusted",
        "gauges_alone_share": learnt and round(learnt.fallback.share, 3),
        "window": window,
        "bias": learnt and {key: round(one.factor, 3) for key, one in inputs.items()},
        "gauge_interval": learnt and duration_text(length),
        "gauges_rejected": rejections(used) or None,
        "networks": found or None,
        **correlation.attrs(),
    }
    like = xr.DataArray(arrays[:, 0], {**layout.coords, "time": every.ends}, ("time", *layout.dims))
    # An error that is forecast in dB is log-normal.
    log_normal = not (learnt or stored) and any(one.forecasts_error for one in sources.values())
    rain = label_rain([arrays[:, k] for k in range(4)], like, "estimate", attrs, log_normal)
    copy_radar_sites(finest.values, rain)
    if not is_lone_scan:
        return as_means_over(with_coverage(rain, arrays[:, 4]), every.lengths)
    timeless = "time" not in finest.values.coords
    return rain if "time" in finest.values.dims else rain.isel(time=0, drop=timeless)


def _with_networks(
    named: Mapping[str, xr.Dataset], first: Estimator, means: Sources, locator: Locator, check: bool
) -> tuple[Gauges, ErrorCorrelation, dict[str, dict[str, object]], dict[str, Any]]:
    """Learn again with all networks, and say what each was found to be."""
    assert first.gauges
    # The shape within a sum or along a link must be the field's, which few gauges only blur.
    every = replace(first.gauges, fallback=Fallback())

    def guess(lon: np.ndarray, lat: np.ndarray, needs_shape: bool) -> np.ndarray:
        targets = places_of(point_layout((lon, lat)), locator)
        gauges = every if needs_shape else in_wettest_steps(every)
        rain = _run(Estimator(first.inputs, gauges, targets), means, lon.shape)
        scheduler = next(iter(means.values())).scheduler
        rain = np.asarray(rain.compute(scheduler=scheduler) if is_lazy(rain) else rain, float)
        return expected_rate(rain[:, 0], rain[:, 1])

    reference = next(iter(named.values()))
    networks: list[Network] = []
    for name, given in named.items():
        networks += filter(None, [as_network(name, given, reference, guess, check, networks)])
    gauges = joined(networks, reference)
    # Sums that are read by hand are the standard of rain.
    trusted = [True, *(one.is_slow for one in networks[1:])]
    learnt, correlation, weights = learn_networks(
        first.inputs, means, gauges, places_of(gauges, locator), first.gauges, trusted
    )
    found: dict[str, dict[str, object]] = {
        one.name: {
            "stations": int(one.quality.any(axis=0).sum()),
            "interval": duration_text(one.interval),
            "bias": round(one.bias, 3),
            "error_mm": one.error and round(one.error, 3),
            "weight": weight,
        }
        for one, weight in zip(networks, weights, strict=True)
    }
    return learnt, correlation, found, {one.name: one.readings for one in networks}


def _believable(sources: Sources, is_alone: bool) -> Sources:
    """A quality that forecasts the error widens the interval instead."""
    return {
        key: believable(one) if one.is_rain and is_alone and not one.forecasts_error else one
        for key, one in sources.items()
    }


def _require_rain(sources: Sources, stored: Mapping[str, xr.Dataset], window: object) -> None:
    """For an estimate without gauges."""
    if window is not None:
        raise InputError("window needs gauges")
    for source in (one for key, one in sources.items() if key not in stored and not one.is_rain):
        if amount_factor(source.units) and source.units != "m":
            raise InputError(
                f"{source.name} is a sum in {source.units!r}, but does not tell how long; open it "
                "with qx.open_field(path, interval='1h')"
            )
        raise InputError(
            f"{source.name} is in {source.units!r}, not in dBZ or mm/h, so it needs gauges or a "
            "calibration="
        )


def _gridded(
    sources: Sources,
    inputs: Mapping[str, Input],
    stored: Mapping[str, xr.Dataset],
    locator: Locator,
    length: np.timedelta64,
) -> Inputs:
    placed = [
        inputs[key]._replace(
            cells=cells_in(one.locator, locator),
            is_prior=one.is_rain and key not in stored,
            forecasts_error=one.forecasts_error,
        )
        for key, one in sources.items()
    ]
    skills = np.array([_stored_skill(stored.get(key)) for key in sources])
    return Inputs(placed, skills / skills.sum(), locator.cell_size, float(length / HOUR))


def _stored(calibration: Any, sources: Sources) -> dict[str, xr.Dataset]:
    if calibration is None:
        return {}
    if isinstance(calibration, xr.Dataset) or not isinstance(calibration, Mapping):
        return dict.fromkeys(sources, calibration)
    unknown = sorted(calibration.keys() - sources.keys())
    if unknown:
        key = unknown[0]
        raise InputError(f"calibration names no field with {key!r}; {suggestion(key, sources)}")
    return {key: calibration[key] for key in sources if key in calibration}


def _stored_skill(calibration: xr.Dataset | None) -> float:
    return 1.0 if calibration is None else max(float(calibration.attrs.get("skill", 1)), 1e-6)


def _field_times(source: Source, calendar: Calendar | None) -> Intervals:
    timeline = source.timeline or Timeline(np.zeros(1, "datetime64[ns]"), None)
    if calendar is not None:
        return calendar.over(timeline)
    if timeline.step is None:
        return Intervals.of(np.sort(timeline.labels), HOUR)
    if timeline.delays is not None:
        return Intervals.of(timeline.period_ends(timeline.step, timeline.labels[0]), timeline.step)
    starts, ends = timeline.spans(timeline.step, EPOCH)
    return Intervals(ends, ends - starts).take(np.argsort(ends)[(ends > starts)[np.argsort(ends)]])


def _with_empty_steps(rain: Any, is_made: np.ndarray) -> Any:
    """On (time, variable, ...). Where no step was made, the rain is missing and has no quality."""
    if is_made.all():
        return rain
    empty = np.zeros((1, *rain.shape[1:]), np.float32)
    empty[:, :3] = np.nan
    if not is_lazy(rain):
        return np.concatenate([rain, empty])[np.where(is_made, is_made.cumsum() - 1, -1)]
    import dask.array as da

    runs, done, blank = [], 0, da.from_array(empty, -1)
    for run in np.split(is_made, np.flatnonzero(np.diff(is_made)) + 1):
        shape, chunks = (run.size, *rain.shape[1:]), (_EMPTY_STEPS_AT_ONCE, *rain.shape[1:])
        runs.append(
            rain[done : done + run.size] if run[0] else da.broadcast_to(blank, shape, chunks)
        )
        done += run.sum()
    return da.concatenate(runs)


def _radar_rates(sources: Sources, sampled: Mapping[str, Sampled]) -> Any:
    """The uncalibrated rain of the best source at each gauge, for checking the gauges."""
    keys = [key for key, source in sources.items() if source.is_rain]
    if not keys:
        return None
    rates = np.array([first_guess(sources[key], sampled[key].values) for key in keys])
    quality = np.array([sampled[key].quality for key in keys])
    with np.errstate(invalid="ignore"):
        return np.nansum(rates * quality, axis=0) / quality.sum(axis=0)


def _fit_inputs(
    sources: Sources,
    sampled: Mapping[str, Sampled],
    gauges: xr.Dataset,
    stored: Mapping[str, Curves],
    window: np.timedelta64 | None,
) -> dict[str, Input]:
    usable = rates_of(gauges)[1] > 0
    paired = [key for key in sources if (usable & (sampled[key].quality > 0)).any()]
    if not usable.any() or not (paired or stored):
        raise no_pairs(next(iter(sources.values())), gauges)
    inputs = {}
    for key, source in sources.items():
        if key in paired or key in stored:
            span = window if key in paired else None
            inputs[key] = fit_input(source, sampled[key], gauges, stored.get(key), span)
        elif source.is_rain:
            warn(f"no gauge has a reading under {source.name}, so it is used uncalibrated")
            inputs[key] = fit_input(source, sampled[key], gauges, unadjusted_curves(source), None)
        else:
            raise no_pairs(source, gauges)
    return inputs


def _run(estimator: Estimator, sources: Sources, shape: tuple[int, ...]) -> Any:
    """The rain on (time, variable, ...)."""
    arrays = [array for source in sources.values() for array in source.maps()]
    steps = np.arange(len(arrays[0]))
    if not any(map(is_lazy, arrays)):
        return _rain_of_steps(estimator, shape, steps, *arrays)
    import dask.array as da
    from dask.delayed import delayed

    chunks = next(array for array in arrays if is_lazy(array)).chunks[0]
    # Optimised one by one, each array would do the work that they share.
    whole = [da.asarray(array).rechunk((chunks, -1, -1)) for array in arrays]
    blocks = [array.to_delayed(optimize_graph=False).ravel() for array in whole]
    shared = delayed(estimator, traverse=False)
    return da.concatenate(
        [
            da.from_delayed(
                delayed(_rain_of_steps)(shared, shape, some, *maps), (some.size, 5, *shape), "f4"
            )
            for some, *maps in zip(np.split(steps, np.cumsum(chunks)[:-1]), *blocks, strict=True)
        ]
    )


@one_blas_thread()
def _rain_of_steps(
    estimator: Estimator, shape: tuple[int, ...], steps: np.ndarray, *arrays: np.ndarray
) -> np.ndarray:
    rain = [estimator.rain(step, maps) for step, *maps in zip(steps, *arrays, strict=True)]
    return np.reshape(rain, (steps.size, 5, *shape))
