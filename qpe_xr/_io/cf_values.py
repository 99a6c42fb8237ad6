"""Obeying what a CF variable states of itself: its time zone, units and valid range."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._core.arrays import Times
from .._core.errors import InputError
from .._core.provenance import FORMAT_ATTRIBUTE
from .._core.reflectivity import DEFAULT_FILL
from .._core.time import AS_MADE, duration_text, is_interval_data, with_time_bounds
from .._core.units import amount_factor, rate_factor

_SECONDS = {
    "nano": 1e-9,
    "micro": 1e-6,
    "milli": 1e-3,
    "ms": 1e-3,
    "min": 60,
    "s": 1,
    "h": 3600,
    "d": 86400,
}
_TIME_UNITS = re.compile(
    r"(?P<unit>\w+) since (?P<date>\d{1,4}-\d\d?-\d\d?)"
    r"(?:[T ]+(?P<clock>\d\d?(?::\d\d?){0,2}(?:\.\d*)?))?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:(?P<sign>[+-]?)(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?",
    re.I,
)
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")


def decode_times(counts: ArrayLike, attrs: Mapping[Any, Any]) -> np.ndarray:
    """UTC from numbers with units such as ``seconds since 2021-09-22 15:00:06 0:00``.

    pandas takes such a zone for the time of day. IMERG calls its ordinary calendar Julian.
    """
    match = _TIME_UNITS.fullmatch(str(attrs.get("units", "")).strip())
    unit = match and next(
        (s for key, s in _SECONDS.items() if match["unit"].lower().startswith(key)), None
    )
    if not match or not unit:
        raise InputError(f"its times have the units {attrs.get('units')!r}, which name no date")
    if str(attrs.get("calendar", "standard")).lower() not in _CALENDARS:
        raise InputError(
            f"its times are in the calendar {attrs['calendar']!r}, and so not real dates"
        )
    year, month, day = map(int, match["date"].split("-"))
    clock = sum(
        float(part) * 60 ** (2 - n) for n, part in enumerate((match["clock"] or "0").split(":"))
    )
    zone = (int(match["hours"] or 0) * 60 + int(match["minutes"] or 0)) * (
        -60 if match["sign"] == "-" else 60
    )
    origin = np.datetime64(f"{year:04d}-{month:02d}-{day:02d}", "us")
    if year < 1582 and attrs.get("calendar") != "proleptic_gregorian":
        origin += np.timedelta64(
            year // 100 - year // 400 - 2, "D"
        )  # a date of the Julian calendar
    seconds = np.asarray(counts, float) * unit + clock - zone
    # Days and hours in floating point miss the whole second by a little.
    seconds = np.round(seconds, 6 if unit <= 1 else 1)
    known = np.abs(seconds) < 1e11
    times = origin + np.round(np.where(known, seconds, 0) * 1e6).astype("timedelta64[us]")
    return np.where(known, times, np.datetime64("NaT", "us")).astype("datetime64[ns]")


def decoded(dataset: xr.Dataset) -> xr.Dataset:
    """A Dataset from ``decode_times=False``, with its times and valid ranges obeyed.

    Each time becomes the end of its interval, where the file states bounds.
    """
    changed = {}
    for name, variable in dataset.variables.items():
        if " since " in str(variable.attrs.get("units")):
            for key in (name, variable.attrs.get("bounds")):
                if key in dataset.variables and dataset[key].dtype.kind != "M":
                    own = dataset.variables[key]
                    attrs = {
                        k: v for k, v in own.attrs.items() if k.lower() not in ("units", "calendar")
                    }
                    changed[key] = xr.Variable(
                        own.dims, decode_times(own.values, variable.attrs | own.attrs), attrs
                    )
        elif name in dataset.data_vars and variable.ndim and variable.dtype.kind in "fiu":
            coding = variable.encoding | variable.attrs
            packed = np.dtype(coding.get("dtype", variable.dtype))
            low, high = valid_limits(coding, packed)
            if variable.dtype.kind == "f" and "_FillValue" not in coding and packed.kind == "f":
                high = min(high, DEFAULT_FILL / 2)
            if np.isfinite([low, high]).any():
                valid = variable.where((variable >= low) & (variable <= high))
                valid.attrs = {
                    k: v for k, v in variable.attrs.items() if not k.startswith("valid_")
                }
                changed[name] = valid
    dataset = dataset.assign(changed)
    time = dataset.variables.get("time")
    bounds = None if time is None else (time.encoding | time.attrs).get("bounds")
    if bounds not in dataset.variables or dataset[bounds].dtype.kind != "M":
        return dataset
    if FORMAT_ATTRIBUTE in dataset.attrs or not any(map(_is_over_time, dataset.data_vars.values())):
        return dataset
    start, end = dataset[bounds].values.min(axis=-1), dataset[bounds].values.max(axis=-1)
    return as_intervals(dataset.drop_vars(str(bounds)), start, end)


def _is_over_time(array: xr.DataArray) -> bool:
    units, methods = array.attrs.get("units"), array.attrs.get("cell_methods", "")
    is_rain = units != "m" and (amount_factor(units) or rate_factor(units))
    return is_interval_data(array) or bool(is_rain and "time: point" not in methods)


def as_intervals(
    dataset: xr.Dataset, start: np.datetime64 | Times, end: np.datetime64 | Times
) -> xr.Dataset:
    """Say that the rain of a Dataset is that of the intervals from ``start`` to ``end``."""
    dims = dataset["time"].dims if "time" in dataset.variables else ()
    dataset = with_time_bounds(dataset.assign_coords(time=(dims, end)), start, end)
    lengths = np.unique(end - start)
    for variable in (dataset.variables[name] for name in dataset.data_vars):
        units = variable.attrs.get("units")
        way = (
            "sum"
            if amount_factor(units) and units != "m"
            else "mean"
            if rate_factor(units)
            else None
        )
        if way and lengths[0] > np.timedelta64(0, "s"):
            variable.attrs.setdefault("cell_methods", f"time: {way}")
            variable.attrs |= {"interval": duration_text(lengths[0])} if lengths.size == 1 else {}
            variable.encoding |= AS_MADE if lengths.size == 1 else {}
    return dataset


def valid_limits(attrs: Mapping[Any, Any], packed: np.dtype) -> tuple[float, float]:
    """The least and greatest valid value, unpacked. ``attrs`` hold the packing too."""
    stated = np.ravel(attrs.get("valid_range", [])).tolist() or [None, None]
    gain, offset = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
    limits = []
    for key, limit, default in zip(
        ("valid_min", "valid_max"), stated, (-np.inf, np.inf), strict=False
    ):
        limit = pd.to_numeric(np.ravel(attrs.get(key, limit))[0], errors="coerce")
        if limit is None or np.isnan(limit):
            limits.append(default * np.sign(gain))
            continue
        # CF gives the limits of packed numbers, but writers also give unpacked ones, as floats.
        is_packed = (
            packed.kind == "f"
            or np.asarray(attrs.get(key, attrs.get("valid_range"))).dtype.kind in "iu"
        )
        limits.append(float(limit) * gain + offset if is_packed else float(limit))
    low, high = sorted(limits)
    rounding = 1e-6 * max((abs(limit) for limit in limits if np.isfinite(limit)), default=0)
    return low - rounding, high + rounding
