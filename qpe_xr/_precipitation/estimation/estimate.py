"""The whole method: fields and gauges to rain with its uncertainty."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..._core.errors import InputError, suggestion, warn
from ..._core.gauges import interval_of, is_links, rates_of, sum_gauges
from ..._core.kernels import one_blas_thread
from ..._core.lazy import is_lazy
from ..._core.time import EPOCH, HOUR, Timeline, as_duration, duration_text
from ..._core.types import Duration, Field
from ..._geometry.locate import Locator
from ..blocks import Curves, curves_of
from ..checks import checked, first_guess
from ..error_correlation import ErrorCorrelation
from ..pairs import Sampled, match_interval, no_pairs, result_ends, sample
from ..rain import as_means_over, copy_radar_sites, expected_rate, label_rain, with_coverage
from ..source import Fields, Source, Sources, as_sources
from ..trust import believable
from .estimator import Estimator, Gauges
from .inputs import Input, Inputs, fit_input, unadjusted_curves
from .local import Fallback
from .networks import Networks, as_network, joined, named_networks
from .targets import Points, all_cells, cells_in, map_layout, places_of, point_layout
from .training import learn, learn_networks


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
        field if that is longer.
    offset : str or timedelta, default "0h"
        Intervals of that length end this long after midnight UTC.
    window : str or timedelta, optional
        Follow each field's bias within a moving window of this length, such as ``"3D"``.
    check : bool, default True
        Weigh readings by ``check_gauges``, besides any ``quality`` that they have.

    Returns
    -------
    Dataset
        ``rain_rate`` (mm/h) and ``rainfall_amount`` (mm in each step); their distribution as
        ``p_rain``, with ``rate_mean`` and ``rate_std`` (mm/h) given rain; ``quality`` and
        ``coverage``. Its ``qprec`` accessor gives sums, quantiles and ensembles. With several
        networks, ``attrs["networks"]`` tells each one's bias and error, as JSON.

    Examples
    --------
    >>> unadjusted = qx.estimate(radar, interval="30min")
    >>> rain = qx.estimate(radar, gauges)
    >>> high = rain.qprec.quantile(0.9)
    """
    options = at, grid, calibration, interval, offset, window, check
    return rain_from(
        as_sources(fields), gauges, *options, first_leads=not isinstance(fields, Field)
    )


@one_blas_thread()
def rain_from(
    sources: Sources,
    networks: Networks | None,
    at: Points | None = None,
    grid: Field | None = None,
    calibration: xr.Dataset | Mapping[str, xr.Dataset] | None = None,
    interval: Duration | None = None,
    offset: Duration = "0h",
    window: Duration | None = None,
    check: bool = True,
    keep: Callable[[Source], Source] | None = None,
    first_leads: bool = False,
) -> xr.Dataset:
    """``keep`` may store each source's interval means, so that its scans are read only once.

    If ``first_leads``, the other sources count little where it has data, until gauges say more.
    """
    stored = _stored(calibration, sources)
    named = {} if networks is None else named_networks(networks)
    gauges = next(iter(named.values()), None)
    sources = _believable(sources, is_alone=gauges is None and not stored)
    finest = min(sources.values(), key=lambda source: round(np.log(source.locator.cell_size), 1))
    locator = finest.locator if grid is None else Locator(grid)
    layout = (
        map_layout(finest.values if grid is None else grid, locator)
        if at is None
        else point_layout(at)
    )
    if gauges is None:
        _require_rain(sources, stored, window)
        ends, length = _field_times(finest, interval, offset)
    else:
        gauges = _in_step(gauges, sources, interval, offset)
        ends, length = gauges["time"].values, interval_of(gauges)
    is_lone_scan = gauges is None and interval is None and finest.step is None
    curves = {
        k: curves_of(one, sources[k], None if is_lone_scan else length) for k, one in stored.items()
    }
    means = {key: source.over(ends, length) for key, source in sources.items()}
    means = {key: keep(one) for key, one in means.items()} if keep else means
    if gauges is None:
        first = np.zeros(ends.size, int)
        inputs = {
            k: Input([curves.get(k) or unadjusted_curves(s)], first) for k, s in sources.items()
        }
    else:
        sampled = {key: sample(one, gauges) for key, one in (means if keep else sources).items()}
        gauges = checked(gauges, _radar_rates(sources, sampled)) if check else gauges
        span = None if window is None else as_duration("window", window)
        inputs = _fit_inputs(sources, sampled, gauges, curves, span)
    found: dict[str, dict[str, object]] = {}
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
            learnt, correlation, found = _with_networks(
                named | {next(iter(named)): gauges}, first_estimate, means, locator, check
            )
    targets = all_cells(locator) if at is None else places_of(layout, locator)
    arrays = _run(Estimator(gridded, learnt, targets), means, layout.shape)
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
        "networks": found or None,
        **correlation.attrs(),
    }
    like = xr.DataArray(arrays[:, 0], {**layout.coords, "time": ends}, ("time", *layout.dims))
    rain = label_rain(
        [arrays[:, k] for k in range(4)], like, "estimate", attrs, not (learnt or stored)
    )
    copy_radar_sites(finest.values, rain)
    if not is_lone_scan:
        return as_means_over(with_coverage(rain, arrays[:, 4]), length)
    timeless = "time" not in finest.values.coords
    return rain if "time" in finest.values.dims else rain.isel(time=0, drop=timeless)


def _with_networks(
    named: Mapping[str, xr.Dataset], first: Estimator, means: Sources, locator: Locator, check: bool
) -> tuple[Gauges, ErrorCorrelation, dict[str, dict[str, object]]]:
    """Learn again with all networks, and say what each was found to be."""
    assert first.gauges
    # The shape within a sum or along a link must be the field's, which few gauges only blur.
    shaper = replace(first, gauges=replace(first.gauges, fallback=Fallback()))

    def guess(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        targets = places_of(point_layout((lon, lat)), locator)
        rain = np.asarray(_run(replace(shaper, targets=targets), means, lon.shape), float)
        return expected_rate(rain[:, 0], rain[:, 1])

    reference = next(iter(named.values()))
    networks = [n for k, v in named.items() if (n := as_network(k, v, reference, guess, check))]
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
    return learnt, correlation, found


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


def _field_times(
    source: Source, interval: Duration | None, offset: Duration
) -> tuple[np.ndarray, np.timedelta64]:
    timeline = source.timeline or Timeline(np.zeros(1, "datetime64[ns]"), None)
    if interval is None and (timeline.delays is None or timeline.step is None):
        return np.sort(timeline.labels), source.step or HOUR
    if interval is None:
        assert timeline.step is not None
        return timeline.period_ends(timeline.step, timeline.labels[0]), timeline.step
    length = as_duration("interval", interval)
    return timeline.period_ends(length, EPOCH + as_duration("offset", offset, signed=True)), length


def _in_step(
    gauges: xr.Dataset, sources: Sources, interval: Duration | None, offset: Duration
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


@one_blas_thread()
def _rain_of_steps(
    estimator: Estimator, shape: tuple[int, ...], steps: np.ndarray, *arrays: np.ndarray
) -> np.ndarray:
    rain = [estimator.rain(step, maps) for step, *maps in zip(steps, *arrays, strict=True)]
    return np.reshape(rain, (steps.size, 5, *shape))
