"""Sums of rain over periods, with their coverage and uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from ..._core.errors import InputError, require_number, warn
from ..._core.gauges import AMOUNT
from ..._core.provenance import CHAIN, origin_of, recorded_steps, variable_attrs
from ..._core.time import (
    EPOCH,
    HOUR,
    Calendar,
    Intervals,
    Periods,
    Timeline,
    as_duration,
    as_time,
    duration_text,
    time_text,
    timeline_of,
)
from ..._core.types import Duration, Time
from ..error_correlation import ErrorCorrelation, with_correlations
from ..rain import (
    VARIABLES,
    as_means_over,
    copy_radar_sites,
    given_rain,
    has_distribution,
    hours_in_step,
    is_log_normal,
    label_rain,
    mapping_attrs,
    moments,
    require_rain,
    with_coverage,
    with_origin,
    without_distribution,
)
from ..source import lasting_coords
from .motion import rain_along_motion

_NEARLY_WHOLE = 0.9  # of a period; a sum that fills more from beyond the series says so


def accumulate(
    rain: xr.Dataset,
    period: Duration,
    offset: Duration = "0h",
    *,
    min_coverage: float = 0.75,
    motion: bool = False,
    step: Duration | None = None,
    timezone: str | None = None,
) -> xr.Dataset:
    """Sum the rain over periods, which are labelled by their ends.

    Gaps take the mean rate of the rest and widen the deviation; they never count as dry. Errors are
    correlated in time as they were at the gauges.

    Parameters
    ----------
    period : str or timedelta
        The length of a sum, such as ``"24h"`` or ``"1month"``.
    offset : str or timedelta, default "0h"
        Periods end this long after midnight UTC: ``"6h"`` gives the climatological day.
    min_coverage : float, default 0.75
        A sum is missing if less than this share of its period has data.
    motion : bool, default False
        Move the rain between scans, so that fast cells leave no stripes. ``qx.rain`` has
        done so already.
    step : str or timedelta, optional
        The time that each value stands for, up to its own time. Default: from the series.
    timezone : str, optional
        Count from local midnight, as in ``"Europe/Berlin"``. A day may then have 23 or 25 hours.

    Returns
    -------
    Dataset
        Rain of the mean rate, with ``rainfall_amount`` and ``rainfall_amount_std`` in mm, and
        ``coverage``: the share of the period that had data. It is lazy if the rain is.

    Examples
    --------
    >>> sums = rain.qprec.accumulate("30min")
    """
    calendar = Calendar.of("period", period, offset, timezone)
    rain, timeline = _with_timeline(rain, step)
    assert timeline.step is not None
    if (
        timeline.step > calendar.length * (1.1 if calendar.months else 1)
        and timeline.delays is None
    ):
        raise InputError(
            f"period={duration_text(calendar.length)!r} is shorter than a step, "
            f"{duration_text(timeline.step)}; make the rain with a shorter interval="
        )
    periods = Periods.of(timeline, *calendar.over(timeline))
    for number in {0, periods.ends.size - 1}:
        if 0 < min_coverage <= periods.shares(number)[-1].sum() + 1e-5 < _NEARLY_WHOLE:
            _warn_of_filling(periods, number, "; .qprec.total gives the sum of just what is there")
    return summed(rain, timeline, periods, min_coverage, motion)


def total(
    rain: xr.Dataset,
    start: Time | None = None,
    end: Time | None = None,
    *,
    min_coverage: float = 0.75,
) -> xr.Dataset:
    """Sum the rain between two times, with its uncertainty.

    Parameters
    ----------
    start, end : str or datetime, optional
        In UTC, unless they state a zone. Default: the start of the first step, and the end of the
        last.
    min_coverage : float, default 0.75
        The sum is missing where less than this share of the time has data.

    Returns
    -------
    Dataset
        One sum as from ``accumulate``: ``rainfall_amount`` and ``rainfall_amount_std`` in mm. Its
        ``time`` is the end, and ``time_bnds`` has both times.

    Examples
    --------
    >>> event = rain.qprec.total()
    >>> high = event.qprec.quantile(0.95)
    """
    rain, timeline = _with_timeline(rain, None)
    assert timeline.step is not None
    starts, stops = timeline.spans(timeline.step, timeline.labels[0])
    first = starts.min() if start is None else as_time("start", start)
    last = stops.max() if end is None else as_time("end", end)
    held = f"the rain runs from {time_text(starts.min())} to {time_text(stops.max())}"
    if first >= last:
        raise InputError(
            f"start, {time_text(first)}, must be before end, {time_text(last)}; {held}"
        )
    periods = Periods.of(timeline, np.array([last], "M8[ns]"), last - first)
    inside = (min(last, stops.max()) - max(first, starts.min())) / (last - first)
    if inside < max(require_number("min_coverage", min_coverage, 0, 1) - 1e-5, 1e-9):
        raise InputError(f"{held}, which is too little of {time_text(first)} to {time_text(last)}")
    if periods.shares(0)[-1].sum() < 0.999:
        _warn_of_filling(periods, 0, f"; {held}")
    return summed(rain, timeline, periods, min_coverage).isel(time=0)


def _warn_of_filling(periods: Periods, number: int, remedy: str) -> None:
    warn(
        f"only {periods.shares(number)[-1].sum():.0%} of the period to "
        f"{time_text(periods.ends[number])} has steps of rain, and the rest takes their mean rate"
        f"{remedy}"
    )


def _with_timeline(rain: xr.Dataset, step: Duration | None) -> tuple[xr.Dataset, Timeline]:
    rain = require_rain(rain, plain=True)
    timeline = timeline_of(rain, rain["rate_mean"])
    if timeline is None:
        raise InputError("the rain has no time coordinate, so it cannot be summed")
    if step is not None:
        timeline = timeline.with_step(as_duration("step", step))
    if timeline.step is None:
        raise InputError("one scan does not tell how long it stands for; pass step='5min'")
    return rain, timeline


def sums_over(
    rain: xr.Dataset, intervals: Intervals, min_coverage: float = 0.75, motion: bool = False
) -> xr.Dataset:
    """``accumulate`` over just these intervals."""
    rain, timeline = _with_timeline(rain, None)
    return summed(rain, timeline, Periods.of(timeline, *intervals), min_coverage, motion)


def summed(
    rain: xr.Dataset,
    timeline: Timeline,
    periods: Periods,
    min_coverage: float,
    motion: bool = False,
) -> xr.Dataset:
    require_number("min_coverage", min_coverage, 0, 1)
    step = timeline.step
    assert step is not None
    series = rain[[name for name in (*VARIABLES, "coverage") if name in rain]]
    series = series if "time" in series.dims else series.expand_dims("time")
    seen = series["p_rain"].notnull()  # before the motion, so that the steps around need none
    if motion and not _has_motion(rain):
        series = rain_along_motion(series, timeline)
    arrays = [array.transpose("time", ...) for array in xr.broadcast(*series.data_vars.values())]
    like = arrays[0]
    if timeline.delays is None:
        phase = duration_text((timeline.labels[0] - EPOCH) % step)
        periods.warn_of_cuts(
            "the rain", f"Choose a period and offset that fit, as offset={phase!r}"
        )

    data = [array.transpose(*like.dims).data for array in arrays]
    models = ErrorCorrelation.by_time(rain)[periods.order]
    summing = Sum.of(periods.times, models, _least_decay_hours(rain, step), min_coverage)
    *parts, coverage, deviation = periods.reduce(
        summing, data, seen.variable.set_dims(like.sizes).data
    )

    like = xr.DataArray(coverage, {**lasting_coords(like), "time": periods.ends}, like.dims)
    attrs = {"min_coverage": min_coverage, "motion": motion}
    sums = label_rain(parts, like, "accumulate", attrs, is_log_normal(rain))
    sums = with_correlations(sums, models[np.maximum(periods.last - 1, 0)])
    copy_radar_sites(rain["p_rain"], sums)
    sums = as_means_over(sums, periods.lengths)
    described = variable_attrs("standard deviation of the sum", "mm", **mapping_attrs(like))
    deviation = (xr.Variable(like.dims, deviation) * hours_in_step(sums)).data
    sums[f"{AMOUNT}_std"] = like.dims, deviation, described
    sums = with_origin(with_coverage(sums, coverage), origin_of(rain.attrs))
    return sums if has_distribution(rain) else without_distribution(sums)


def _has_motion(rain: xr.Dataset) -> bool:
    steps = recorded_steps(rain.attrs[CHAIN]) if CHAIN in rain.attrs else []
    return any(step["name"] == "motion" for step in steps)


def _least_decay_hours(rain: xr.Dataset, step: np.timedelta64) -> float:
    """Deviations that were learnt from longer means do not average out within those."""
    learnt = as_duration("calibration_interval", rain.attrs.get("calibration_interval") or step)
    return 2 * float(learnt / HOUR) * bool(learnt > step)


@dataclass(frozen=True, eq=False)
class Sum:
    """The distribution of a period's mean rate, when errors persist in time.

    ``clock`` counts the decay times that have passed at each of ``times``.
    """

    times: np.ndarray
    clock: np.ndarray
    lasting: np.ndarray
    min_coverage: float
    summaries, outputs, block_steps = 11, 6, 6

    @classmethod
    def of(
        cls, times: np.ndarray, models: np.ndarray, least_hours: float, min_coverage: float
    ) -> "Sum":
        lasting, hours, *_ = models.T
        passed = np.diff(times, prepend=times[0]) / HOUR / np.maximum(hours, least_hours)
        return cls(times, np.cumsum(passed), lasting, min_coverage)

    def _decay(self, early: np.datetime64 | np.ndarray, late: np.datetime64 | np.ndarray) -> Any:
        first, last = (self.clock[np.searchsorted(self.times, one)] for one in (early, late))
        return np.exp(first - last)

    def summarise(self, shares: np.ndarray, times: np.ndarray, *arrays: np.ndarray) -> Any:
        shape = arrays[0].shape[1:]
        coverage, total, squares, quality, spread, log_dry, count = np.zeros((7, *shape))
        fading, at_end, at_start, likeliest = np.zeros((4, *shape))
        decays = self._decay(np.r_[times[:1], times[:-1]], times)
        for step, share in enumerate(shares):
            at_end = at_end * decays[step]
            if not share.any():
                continue
            p_rain, wet_mean, wet_std, own_quality, *covered = (array[step] for array in arrays)
            mean, variance = moments(p_rain, wet_mean, wet_std)
            weight = share * (covered[0] if covered else 1)
            seen = ~np.isnan(mean + variance) & (weight > 0)
            p_rain, mean, variance, own_quality, weight = (
                np.where(seen, array, 0.0)
                for array in (p_rain, mean, variance, own_quality, weight)
            )
            coverage = coverage + weight
            total, squares = total + weight * mean, squares + weight * (mean**2 + variance)
            quality = quality + weight * own_quality
            likeliest, log_dry = np.maximum(likeliest, p_rain), log_dry + np.log1p(-p_rain)
            # Σᵢ Σⱼ σᵢ σⱼ exp(−|tᵢ − tⱼ| / τ), in one pass.
            std = weight * np.sqrt(variance)
            spread, fading, at_end = spread + std, fading + std * (std + 2 * at_end), at_end + std
            at_start = at_start + std * self._decay(times[0], times[step])
            count = count + seen
        sums = coverage, total, squares, quality, spread, log_dry, count, fading
        return *sums, at_end, at_start, likeliest

    def merge(self, summaries: np.ndarray, times: Sequence[np.ndarray]) -> Any:
        *sums, fading = summaries[:, :8].sum(axis=0, dtype=float)
        at_end, at_start = summaries[0, 8:10].astype(float)
        for (before, own), summary in zip(pairwise(times), summaries[1:], strict=True):
            at_end = at_end * self._decay(before[-1], own[0])
            fading = fading + 2 * at_end * summary[9]
            at_end = at_end * self._decay(own[0], own[-1]) + summary[8]
            at_start = at_start + summary[9] * self._decay(times[0][0], own[0])
        return *sums, fading, at_end, at_start, summaries[:, 10].max(axis=0)

    def finish(self, summary: np.ndarray, times: np.ndarray) -> Any:
        coverage, total, squares, quality, spread, log_dry, count, fading = summary[:8].astype(
            float
        )
        lasting = self.lasting[np.searchsorted(self.times, times)].mean()
        mean, gap = total / coverage, np.maximum(1 - coverage, 0)
        variance = (lasting * spread**2 + (1 - lasting) * fading) / coverage**2
        # The gaps may have been as unlike the mean as any step was.
        variance = variance + gap**2 * np.maximum(squares / coverage - mean**2, 0)
        following = np.where(count > 1, self._decay(times[:-1], times[1:]).max(initial=0), 1)
        together = lasting + (1 - lasting) * following
        p_rain = together * summary[10] - (1 - together) * np.expm1(log_dry)
        # The variance must at least hold the chance of no rain.
        p_rain = np.fmax(p_rain, mean**2 / (mean**2 + 0.9 * variance) * (count > 1))
        enough = (coverage >= self.min_coverage - 1e-5) & (coverage > 0)
        p_rain, wet_mean, wet_std, deviation = (
            np.where(enough, array, np.nan)
            for array in (p_rain, *given_rain(p_rain, mean, variance), np.sqrt(variance))
        )
        quality = quality / np.maximum(coverage, 1) * enough
        coverage = np.where(coverage > 1 - 1e-6, 1, coverage)
        return p_rain, wet_mean, wet_std, quality, coverage, deviation
