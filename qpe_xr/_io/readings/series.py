"""Rows of readings to the gauge Dataset: one place for each gauge, one interval for all."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.arrays import Times
from ..._core.errors import InputError, require_choice, warn
from ..._core.gauges import AMOUNT, in_interval, label_gauges
from ..._core.time import (
    HOUR,
    as_duration,
    duration_text,
    interval_ends,
    own_lengths,
    time_text,
    usual_step,
)
from ..._core.units import amount_factor, rate_factor
from .irregular import rises

_MISSING_CODES = [-9, -9.9, -99, -99.9, -99.99, -999, -999.9, -9999, -9999.9, -99999, -32768]
_LARGE_CODES = [999, 999.9, 9999, 9999.9, 99999, 32767]
_MOST_VALUES = 500_000_000
_DAY = np.timedelta64(1, "D")
FEW_READINGS, _STEADY_READINGS = 3, 5


def without_codes(
    readings: pd.DataFrame, missing: Collection[Any], keep_large: bool
) -> pd.DataFrame:
    stated = [code for code in missing if not isinstance(code, str)]
    codes = np.array([*stated, *_MISSING_CODES, *([] if keep_large else _LARGE_CODES)], np.float32)
    amounts = readings["amount"].astype(float)
    amounts = amounts.mask(np.isin(amounts.to_numpy(np.float32), codes))
    negative = amounts[amounts < 0].unique()
    if len(negative):
        value = negative[0]
        raise InputError(
            f"it has the negative amount {value:g}; if that marks a missing reading, pass "
            f"missing=[{value:g}], and if it marks a trace, trace=[{value:g}]"
        )
    return readings.assign(amount=amounts)[readings["time"].notna()]


def unit_factors(units: str | None) -> tuple[float, float]:
    """Millimetres in one unit of an amount, and mm/h in one of a rate. One of the two is 0."""
    depth, rate = amount_factor(units or "mm"), rate_factor(units or "mm")
    if not (depth or rate):
        raise InputError(
            f"unknown units {units!r}; pass units= like 'mm', '0.1 mm', 'in' or 'mm/h'"
        )
    return depth or 0, rate or 0


def as_series(readings: pd.DataFrame, duplicates: str) -> pd.DataFrame:
    """Amounts with a row for each time and a column for each gauge."""
    require_choice("duplicates", duplicates, ("error", "first", "last", "mean", "sum"))
    readings = readings.assign(time=_without_jitter(readings))
    if readings["id"].nunique() * readings["time"].nunique() > _MOST_VALUES:
        raise InputError("its gauges do not share their times; sum tips to regular intervals first")
    groups = readings.groupby(["time", "id"])["amount"]
    if duplicates == "error":
        conflicts = groups.size().index[groups.max() > groups.min()]
        if len(conflicts):
            time, gauge = conflicts[0]
            raise InputError(
                f"gauge {gauge!r} has different amounts at {time_text(time.to_datetime64())}; pass "
                "timezone= if the clocks changed, or duplicates='first', 'last', 'mean' or 'sum'"
            )
    way = "first" if duplicates == "error" else duplicates
    return (groups.sum(min_count=1) if way == "sum" else groups.agg(way)).unstack("id")


def _without_jitter(readings: pd.DataFrame) -> pd.Series:
    """Loggers stamp a few seconds off the minute."""
    times = readings["time"].astype("datetime64[ns]")
    step = usual_step(times[readings["id"] == readings["id"].iloc[0]].to_numpy())
    return times.dt.round("min" if step is None or step >= np.timedelta64(1, "m") else "s")


def looks_cumulative(series: pd.DataFrame) -> bool:
    """Counters rise or stay level, even above zero, and fall only when they are reset."""
    steps = series.ffill().diff().to_numpy()
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    levels = ((steps == 0) & (series.to_numpy() > 0)).sum()
    uneven = np.unique(steps[steps > 0].round(6)).size > 2
    plausible = (len(series) >= 6 and levels >= 2) or len(series) >= 24
    return bool(plausible and uneven and falls <= 0.1 * rises)


def as_dataset(
    series: pd.DataFrame,
    places: pd.DataFrame,
    interval: np.timedelta64 | None,
    stated: dict[str, Any],
    cumulative: bool,
) -> xr.Dataset:
    """``stated`` holds the ``units``, ``label`` and ``interval`` of the file's own readings."""
    asked = None if interval is None else as_duration("interval", interval)
    steps = _steps(series, stated.get("interval"), asked, stated.get("apart", ()))
    if len(set(steps.values())) > 1 and asked is None:
        kinds = " and ".join(map(duration_text, sorted(set(steps.values()))))
        raise InputError(f"its gauges report every {kinds}; pass an interval= to sum them to")
    depth, rate = unit_factors(stated.get("units"))
    parts = []
    for step in sorted(set(steps.values())):
        ids = [gauge for gauge, own in steps.items() if own == step]
        part = series[ids] if len(ids) == len(steps) else series[ids].dropna(how="all")
        amounts = _differences(part, step) if cumulative else part
        ends = interval_ends(part.index.to_numpy(), step, stated.get("label"))
        amounts = amounts.mul(depth or rate * (own_lengths(ends, step) / HOUR), axis=0)
        stations = {"id": ids, **{key: places.loc[ids, key].to_numpy() for key in ("lon", "lat")}}
        if "name" in places:
            stations["name"] = places.loc[ids, "name"].fillna("").to_numpy(str)
        gauges = label_gauges(amounts.to_numpy(float).T, stations, ends, step)
        parts.append(gauges if asked is None else in_interval(gauges, asked))
    named = stated.get("named_interval")
    if named and depth and not cumulative and named not in steps.values():
        warn(
            f"the gauges' column of rain names {duration_text(named)}, but its rows come every "
            f"{duration_text(min(steps.values()))}; each is taken as the sum since the row before"
        )
    if stated.get("dates_only") and min(steps.values()) >= _DAY:
        edge = "begin" if stated.get("label") == "start" else "end"
        or_label = "" if stated.get("label") else ", and label='start' if a sum begins on its date"
        warn(
            f"the gauge file has dates without times, so each sum is taken to {edge} at 00:00 of "
            f"its date; give the hour of the readings, as read_at='07:00'{or_label}"
        )
    if len(parts) == 1:
        return parts[0]
    joined = xr.concat([part.drop_vars("interval_hours") for part in parts], "id", join="outer")
    joined = joined.sortby("id")
    stations = {str(k): v.values for k, v in joined.coords.items() if v.dims == ("id",)}
    return label_gauges(joined[AMOUNT].values, stations, joined["time"].values, asked or step)


def _steps(
    series: pd.DataFrame,
    stated: np.timedelta64 | None,
    asked: np.timedelta64 | None,
    apart: Collection[str],
) -> dict[str, Any]:
    """The interval of each gauge's own readings. Those ``apart`` are from a file of few times."""
    if stated is not None:
        return dict.fromkeys(series.columns, as_duration("interval", stated))
    times = series.index.to_numpy()
    own = {gauge: times[series[gauge].notna()] for gauge in series.columns}
    found: dict[str, Any] = {gauge: usual_step(some) for gauge, some in own.items()}
    spacings = [step for step in found.values() if step is not None]
    shortest = min(spacings) if spacings else usual_step(times)
    # Rows that every gauge leaves empty still show the rhythm, unless the gauges take turns.
    overall = usual_step(times)
    if overall is not None and shortest is not None and series.isna().all(axis=1).any():
        shortest = min(shortest, overall)
    if asked is not None and (shortest is None or shortest > asked):
        # A few rows may be the wet ones of a faster gauge, but not if they are whole days apart.
        is_daily = not (np.diff(times) % _DAY).any()
        is_regular = times.size > 12 and (np.diff(times) == shortest).all()
        if shortest is not None and (is_regular or (is_daily and asked < _DAY)):
            raise InputError(
                f"its readings come every {duration_text(shortest)}, so they cannot be split into "
                f"interval={duration_text(asked)!r}"
            )
        shortest = asked
    if shortest is None:
        raise InputError("it has only one time; say how long the sums are, as interval='1h'")

    lone = _lone_gauges(own, shortest, apart)
    if lone and (asked is None or asked == shortest):
        doubt = (
            f"{len(lone)} gauges, such as {lone[0]}, have only a few readings, beside others that "
            f"report every {duration_text(shortest)}"
        )
        if asked is None:
            raise InputError(
                f"{doubt}, so their length cannot be told; open each network by itself with its "
                "interval=, and pass them to qx.estimate as a dict"
            )
        warn(f"{doubt}; they are taken to be that short too. Open longer sums by themselves")

    def is_slower(gauge: str) -> bool:
        gaps, step = np.diff(own[gauge]), found[gauge]
        return bool(gaps.size >= 3 and step >= 2 * shortest and (gaps == step).mean() > 0.9)

    steps = {gauge: found[gauge] if is_slower(gauge) else shortest for gauge in own}
    return steps | dict.fromkeys(lone, asked)


def _lone_gauges(
    own: Mapping[str, Times], step: np.timedelta64, apart: Collection[str]
) -> list[str]:
    """Gauges with a few readings far apart, beside others that report at every ``step``.

    They count only if several are alike in that, or if they come from a file of their own.
    """
    if not any((np.diff(times) == step).sum() >= _STEADY_READINGS for times in own.values()):
        return []
    alike: dict[bytes, list[str]] = {}
    for gauge, times in own.items():
        if 0 < times.size <= FEW_READINGS and (np.diff(times) >= _STEADY_READINGS * step).all():
            alike.setdefault(times.tobytes(), []).append(gauge)
    return [g for same in alike.values() for g in same if len(same) >= FEW_READINGS or g in apart]


def _differences(counts: pd.DataFrame, step: np.timedelta64) -> pd.DataFrame:
    before = counts.shift(freq=pd.Timedelta(step)).reindex(counts.index)
    return counts.apply(lambda own: rises(own.dropna())).reindex(counts.index).where(before.notna())
