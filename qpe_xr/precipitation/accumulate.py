"""Sums of rain over periods, with their coverage and uncertainty."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._core.errors import InputError, require_number
from .._core.gauges import AMOUNT
from .._core.periods import Periods, period_ends
from .._core.provenance import variable_attrs
from .._core.times import EPOCH, HOUR, as_duration, duration_text, step_of
from .distribution import amount
from .motion import along_motion
from .persistence import Persistence
from .rain import (
    VARIABLES,
    as_means_over,
    given_rain,
    label_rain,
    mapping_attrs,
    moments,
    require_rain,
)


def accumulate(
    rain: xr.Dataset,
    period: Any,
    offset: Any = "0h",
    *,
    min_coverage: float = 0.75,
    motion: bool = False,
    step: Any = None,
) -> xr.Dataset:
    """Sums over each ``period``, labelled by its end.

    The result is a rain Dataset of the mean rate, with ``rainfall_amount`` and
    ``rainfall_amount_std`` in mm, and ``coverage``: the share of the period that had data. Gaps
    take the mean rate of the rest and widen the deviation; they never count as dry. Errors are
    correlated in time as they were at the gauges. Lazy if the rain is.

    Parameters
    ----------
    offset
        Periods end this long after midnight UTC: ``"6h"`` gives the climatological day.
    min_coverage
        A sum with less is missing.
    motion
        Move the rain between scans, so that fast cells leave no stripes.
    step
        The time that each value stands for, up to its own time. Default: from the series.
    """
    require_rain(rain)
    length = as_duration("period", period)
    origin = EPOCH + as_duration("offset", offset, signed=True)
    require_number("min_coverage", min_coverage, 0, 1)
    if "time" not in rain.coords:
        raise InputError("the rain has no time coordinate, so it cannot be summed")
    step = step_of(rain, rain["rate_mean"]) if step is None else as_duration("step", step)
    if step is None:
        raise InputError("one scan does not tell how long it stands for; pass step='5min'")
    if step > length:
        raise InputError(f"period={period!r} is shorter than a step, {duration_text(step)}")
    series = rain[list(VARIABLES)].assign(coverage=rain.get("coverage", 1.0))
    series = series if "time" in series.dims else series.expand_dims("time")
    if motion:
        series = along_motion(series.sortby("time"), step)
    arrays = [array.transpose("time", ...) for array in xr.broadcast(*series.data_vars.values())]
    like, times = arrays[0], series["time"].values
    periods = Periods.of(times, step, period_ends(times, step, length, origin), length)
    # Deviations that were learnt from longer means do not average out within those.
    learnt = as_duration("calibration_interval", rain.attrs.get("calibration_interval") or step)
    persistence = Persistence.of(rain.attrs)
    if learnt > step:
        persistence = persistence._replace(hours=max(persistence.hours, 2 * float(learnt / HOUR)))
    reducer = partial(_sum, persistence, min_coverage)
    data = [array.transpose(*like.dims).data for array in arrays]
    *parts, coverage, deviation = periods.reduce(reducer, data, 6)
    coords = {name: c.variable for name, c in like.coords.items() if "time" not in c.dims}
    like = xr.DataArray(coverage, {**coords, "time": periods.ends}, like.dims)
    attrs = {"min_coverage": min_coverage, "motion": motion, **Persistence.of(rain.attrs).attrs()}
    sums = as_means_over(label_rain(parts, like, "accumulate", attrs), length)
    sums[AMOUNT] = amount(sums).variable
    for name, values, title, units in (
        (f"{AMOUNT}_std", deviation * float(length / HOUR), "standard deviation of the sum", "mm"),
        ("coverage", coverage, "share of the period that had data", "1"),
    ):
        sums[name] = like.dims, values, variable_attrs(title, units, **mapping_attrs(like))
    return sums


def _sum(
    persistence: Persistence,
    min_coverage: float,
    shares: np.ndarray,
    times: np.ndarray,
    *arrays: np.ndarray,
) -> list[np.ndarray]:
    coverage, total, squares, quality, likeliest, spread, carried, fading = np.zeros(
        (8, *arrays[0].shape[1:])
    )
    all_dry = np.ones(coverage.shape)
    decays = np.exp(-np.diff(times, prepend=times[0]) / HOUR / persistence.hours)
    for share, decay, p_rain, wet_mean, wet_std, q, covered in zip(
        shares, decays, *arrays, strict=True
    ):
        mean, variance = moments(p_rain, wet_mean, wet_std)
        seen = ~np.isnan(mean + variance) & (share > 0)
        p_rain, mean, variance, q, weight = (
            np.where(seen, array, 0.0) for array in (p_rain, mean, variance, q, share * covered)
        )
        coverage = coverage + weight
        total, squares = total + weight * mean, squares + weight * (mean**2 + variance)
        quality = quality + weight * q
        likeliest, all_dry = np.maximum(likeliest, p_rain), all_dry * (1 - p_rain)
        # Σᵢ Σⱼ σᵢ σⱼ exp(−|tᵢ − tⱼ| / τ), in one pass.
        std = weight * np.sqrt(variance)
        carried = carried * decay
        spread, fading, carried = spread + std, fading + std * (std + 2 * carried), carried + std
    lasting = persistence.lasting
    mean, gap = total / coverage, np.maximum(1 - coverage, 0)
    variance = (lasting * spread**2 + (1 - lasting) * fading) / coverage**2
    # The gaps may have been as unlike the mean as any step was.
    variance = variance + gap**2 * np.maximum(squares / coverage - mean**2, 0)
    together = lasting + (1 - lasting) * decays[-1]
    p_rain = together * likeliest + (1 - together) * (1 - all_dry)
    # The variance must at least hold the chance of no rain.
    p_rain = np.fmax(p_rain, mean**2 / (mean**2 + 0.9 * variance) * (together < 1))
    enough = (coverage >= min_coverage - 1e-6) & (coverage > 0)
    p_rain, wet_mean, wet_std, deviation = (
        np.where(enough, array, np.nan)
        for array in (p_rain, *given_rain(p_rain, mean, variance), np.sqrt(variance))
    )
    return [p_rain, wet_mean, wet_std, quality * enough, np.minimum(coverage, 1), deviation]
