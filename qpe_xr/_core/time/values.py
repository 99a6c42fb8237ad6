"""Times and durations: UTC without a zone, in nanoseconds."""

import numbers
import re
import warnings
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Times
from ..errors import InputError, warn
from ..lazy import metadata

HOUR = np.timedelta64(3600, "s")
MINUTE = np.timedelta64(60, "s")
SECOND = np.timedelta64(1, "s")
# In the encoding of our results. A selection keeps it; arithmetic and reductions drop it.
AS_MADE = {"as_made": True}
EPOCH = np.datetime64(0, "ns")


def as_duration(name: str, value: object, *, signed: bool = False) -> np.timedelta64:
    """A duration, positive unless ``signed``. A bare number is refused: it has no unit."""
    bare = isinstance(value, numbers.Real) and not isinstance(value, np.timedelta64)
    if bare or (isinstance(value, str) and value.strip().replace(".", "").isdigit()):
        raise InputError(f"{name}={value!r} has no unit; write it like '5min' or '1h'")
    shown = duration_text(value) if isinstance(value, np.timedelta64) and value == value else value
    try:
        duration = pd.Timedelta(value)
    except (ValueError, TypeError):
        duration = None
    if duration is None or pd.isna(duration) or (duration.value <= 0 and not signed):
        raise InputError(f"{name}={shown!r} is not a positive duration like '5min' or '1h'")
    return np.timedelta64(duration.value, "ns")


def as_time(name: str, value: object) -> np.datetime64:
    if isinstance(value, xr.DataArray | np.ndarray) and value.size == 1:
        value = np.asarray(value).ravel()[0]
    if isinstance(value, str):
        _require_one_reading(name, value)
    try:
        time = None if isinstance(value, numbers.Real) else pd.Timestamp(value)
    except (ValueError, TypeError):
        time = None
    if time is None or pd.isna(time):
        raise InputError(f"{name}={value!r} is not a time like '2019-06-06T00:05'")
    return np.datetime64(time.value, "ns")


def _require_one_reading(name: str, text: str) -> None:
    if re.match(r"\s*\d{4}", text):
        return
    from dateutil import parser

    readings = set()
    for dayfirst, yearfirst in ((True, False), (False, False), (False, True)):
        with suppress(ValueError, OverflowError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            readings.add(parser.parse(text, dayfirst=dayfirst, yearfirst=yearfirst).date())
    if len(readings) > 1:
        spellings = " or ".join(f"'{reading}'" for reading in sorted(readings))
        raise InputError(
            f"{name}={text!r} can be read in more than one way; write it the ISO way, "
            f"YYYY-MM-DD, as {spellings}"
        )


def as_last_time(name: str, value: object) -> np.datetime64:
    """Like ``as_time``, but a day, a month or a year means its last instant."""
    time = as_time(name, value)
    if isinstance(value, str):
        with suppress(ValueError):
            named = pd.Period(value)
            if named.end_time - named.start_time > pd.Timedelta("23h"):
                return np.datetime64(named.end_time.value, "ns")
    if isinstance(value, date) and not isinstance(value, datetime):
        return time + 24 * HOUR - np.timedelta64(1, "ns")
    return time


def duration_text(duration: np.timedelta64) -> str:
    seconds = duration / SECOND
    for unit, length in (("h", 3600), ("min", 60)):
        if seconds % length == 0:
            return f"{seconds // length:.0f}{unit}"
    return f"{seconds:g}s"


def time_text(time: np.datetime64 | Times) -> str:
    if type(time) is np.datetime64:  # the usual case, quickly
        return f"{time.astype('datetime64[s]')}Z"
    return f"{np.datetime_as_string(time, unit='s')}Z"


def floor_time(
    times: np.datetime64 | Times, step: np.timedelta64, origin: np.datetime64 = EPOCH
) -> Any:
    return origin + (times - origin) // step * step


def ceil_time(
    times: np.datetime64 | Times, step: np.timedelta64, origin: np.datetime64 = EPOCH
) -> Any:
    return origin - (origin - times) // step * step


def slot_of(times: np.datetime64 | Times, step: np.timedelta64) -> Any:
    """The start of the slot that a scan is filed under. It may begin a few seconds early."""
    return floor_time(times + min(step // 10, 15 * SECOND), step)


def usual_step(times: np.ndarray) -> np.timedelta64 | None:
    """The spacing of a series that may have gaps and jitter; None for a single time."""
    gaps = np.diff(np.unique(times.astype("datetime64[ns]"))) / SECOND
    if gaps.size == 0:
        return None
    # Gaps are multiples of the step, so the step is among the shorter spacings.
    short = np.quantile(gaps, 0.25, method="lower")
    seconds = float(np.median(gaps[(gaps > 0.5 * short) & (gaps < 1.5 * short)]))
    minutes = round(seconds / 60)
    if abs(seconds - 60 * minutes) <= 0.03 * seconds:
        seconds = 60.0 * minutes
    return np.timedelta64(round(seconds * 1e9), "ns")


def is_interval_data(values: xr.DataArray) -> bool:
    """Whether a variable says that it is a mean or a sum over time."""
    return any(f"time: {way}" in values.attrs.get("cell_methods", "") for way in ("mean", "sum"))


def step_of(holder: xr.Dataset | xr.DataArray, values: xr.DataArray) -> np.timedelta64 | None:
    """The time that each step of a series stands for; None for a lone scan."""
    if "time" not in holder.coords:
        return None
    # The bounds of a scan tell how long it took, not how long it stands for.
    if is_interval_data(values):
        bounds = holder["time"].attrs.get("bounds", "time_bnds")
        if isinstance(holder, xr.Dataset) and bounds in holder.variables:
            return usual_length(np.diff(metadata(holder[bounds]), axis=-1))
    step = usual_step(np.atleast_1d(holder["time"].values))
    if step is not None and is_interval_data(values) and "interval" in values.attrs:
        return _length_of_sparse(holder, values, step)
    if step is None and "interval" in values.attrs:
        if was_resampled(holder):
            warn(
                f"{values.name or 'the field'} was reduced to one time, which is still taken as "
                f"{values.attrs['interval']} long; if it is longer, say so in attrs['interval'] "
                "and assign the end of that interval as its time"
            )
        return as_duration("interval", values.attrs["interval"])
    return step


def usual_length(lengths: np.ndarray | np.timedelta64) -> np.timedelta64:
    """The commonest; a day has 24 hours, though one in a year has 23."""
    values, counts = np.unique(lengths, return_counts=True)
    return values[np.lexsort((values % (24 * HOUR) == np.timedelta64(0, "s"), counts))[-1]]


def own_lengths(ends: Times, usual: np.timedelta64) -> np.ndarray:
    """For values that state one length for all. Local days and months differ from that a little."""
    order = np.argsort(ends, kind="stable")
    lengths = np.full(ends.shape, usual, "m8[ns]")
    if usual >= 2 * HOUR and ends.size > 1:
        gaps, slack = np.diff(ends[order]), HOUR if usual < 28 * 24 * HOUR else 73 * HOUR
        lengths[order[1:]] = np.where(abs(gaps - usual) <= slack, gaps, usual)
    return lengths


def interval_ends(labels: Times, usual: np.timedelta64, label: str | None) -> Times:
    """If the ``label`` is the start, each interval ends where the next begins."""
    if label != "start":
        return labels
    return labels + own_lengths(EPOCH - (labels - EPOCH), usual)


def lengths_of(holder: xr.Dataset | xr.DataArray, values: xr.DataArray) -> np.ndarray | None:
    """The length of each step of a series; None for a lone scan."""
    bounds = holder["time"].attrs.get("bounds", "time_bnds") if "time" in holder.coords else None
    if is_interval_data(values) and isinstance(holder, xr.Dataset) and bounds in holder.variables:
        return np.diff(metadata(holder[bounds]), axis=-1).ravel().astype("m8[ns]")
    step = step_of(holder, values)
    return None if step is None else own_lengths(np.atleast_1d(holder["time"].values), step)


def _length_of_sparse(
    holder: xr.Dataset | xr.DataArray, values: xr.DataArray, spacing: np.timedelta64
) -> np.timedelta64:
    """Values that lie further apart than they say they are long were selected, or summed."""
    own = as_duration("interval", values.attrs["interval"])
    if spacing <= own or spacing % own:
        return spacing
    if AS_MADE.keys() <= values.encoding.keys():
        return own
    if not was_resampled(holder):
        warn(
            f"{values.name or 'the field'} says that its steps are {duration_text(own)} long, but "
            f"they are {duration_text(spacing)} apart, and are taken to be that long; if steps "
            "were left out, pass a Dataset with its time_bnds, and else correct attrs['interval']"
        )
    return spacing


def was_resampled(holder: xr.Dataset | xr.DataArray) -> bool:
    """Whether the times seem to come from xarray's ``resample``.

    Such times still name their bounds, but have lost both these and their encoding. A selection
    may lose the bounds too, but it keeps the encoding.
    """
    time = holder.coords.variables.get("time")
    if time is None or time.encoding or "bounds" not in time.attrs:
        return False
    return isinstance(holder, xr.DataArray) or time.attrs["bounds"] not in holder.variables


def with_time_bounds(
    dataset: xr.Dataset, start: np.datetime64 | Times, end: np.datetime64 | Times
) -> xr.Dataset:
    return dataset.assign_coords(bounded_time(dataset["time"].variable, start, end))


def bounded_time(
    time: xr.Variable, start: np.datetime64 | Times, end: np.datetime64 | Times
) -> dict[str, xr.Variable]:
    """The coordinates ``time`` and ``time_bnds``."""
    time = time.copy()
    time.attrs = {"standard_name": "time", "long_name": "time", "bounds": "time_bnds"}
    edges = np.stack([start, end], axis=-1).astype("datetime64[ns]")
    bounds = xr.Variable((*time.dims, "nv"), edges, fastpath=True)
    # Time and its bounds must be stored in one unit, also by a plain ``to_netcdf``.
    time.encoding, bounds.encoding = dict(TIME_ENCODING), dict(TIME_ENCODING)
    return {"time": time, "time_bnds": bounds}


TIME_ENCODING = {
    "units": "seconds since 1970-01-01",
    "calendar": "standard",
    "dtype": "float64",
    "_FillValue": None,
}
