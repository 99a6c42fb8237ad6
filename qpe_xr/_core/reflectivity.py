"""Reflectivity with dry and missing kept apart: no echo is ``UNDETECT``, missing is NaN."""

import math
from typing import Any

import numpy as np
import xarray as xr

from .errors import InputError
from .kernels import kernel

UNDETECT = -32.0
MARSHALL_PALMER = (200.0, 1.6)
FILTERED_NAMES = (
    "DBZH",
    "DBZ",
    "DBZHC",
    "DBZH_CLEAN",
    "corrected_reflectivity",
    "reflectivity",
    "reflectivity_horizontal",
    "equivalent_reflectivity_factor",
    "REF",
    "CZ",
    "DZ",
    "DBZV",
)
UNFILTERED_NAMES = ("TH", "DBTH", "total_power", "TV", "DBTV")
ATTRS = {
    "standard_name": "equivalent_reflectivity_factor",
    "long_name": "equivalent reflectivity factor",
    "units": "dBZ",
    "undetect": UNDETECT,
}
RATE_ATTRS = {
    "standard_name": "lwe_precipitation_rate",
    "long_name": "rain rate",
    "units": "mm h-1",
}
_NEPERS_PER_DB = math.log(10) / 10
_EIGHTHS = 10 ** (np.arange(UNDETECT, 160, 1 / 8) / 10)
_NEXRAD_OFFSET = -33.0


@kernel
def to_linear(dbz: Any) -> Any:
    """Z in mm⁶/m³ of one value; 0 for no echo. A table and a short series outrun ``exp``."""
    eighths = min(max((dbz - UNDETECT) * 8, 0.0), _EIGHTHS.size - 1.0)
    whole = np.uint32(eighths)
    rest = (eighths - whole) * (_NEPERS_PER_DB / 8)
    return _EIGHTHS[whole] * (1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6)))) * (dbz > UNDETECT)


@kernel
def to_dbz(linear: Any) -> Any:
    return max(math.log(np.float32(linear)) / _NEPERS_PER_DB, UNDETECT) if linear > 0 else UNDETECT


@kernel
def settle_no_echo(mean_dbz: Any) -> Any:
    """A mean of no echo is no echo, whatever the rounding."""
    return UNDETECT if mean_dbz < UNDETECT + 1e-3 else mean_dbz


def dbz_to_rate(dbz: Any) -> Any:
    """Marshall–Palmer rain rate in mm/h; 0 for no echo, NaN for missing."""
    a, b = MARSHALL_PALMER
    return np.exp((dbz * _NEPERS_PER_DB - math.log(a)) / b) * (dbz > UNDETECT)


def rate_to_dbz(rate: Any) -> Any:
    a, b = MARSHALL_PALMER
    return np.maximum(10 * math.log10(a) + 10 * b * np.log10(np.maximum(rate, 1e-12)), UNDETECT)


def find_reflectivity(sweep: xr.Dataset, *, unfiltered: bool = True) -> str | None:
    """The name of the best reflectivity in a sweep, if it has one."""
    for name in FILTERED_NAMES:
        if name in sweep.variables:
            return name
    for other, variable in sweep.variables.items():
        described = variable.attrs.get("standard_name") == ATTRS["standard_name"]
        if described and other not in UNFILTERED_NAMES:
            return str(other)
    if unfiltered:
        return next((name for name in UNFILTERED_NAMES if name in sweep.variables), None)
    return None


def reflectivity_name(sweep: xr.Dataset) -> str:
    name = find_reflectivity(sweep)
    if name is None:
        held = ", ".join(map(str, sweep.data_vars)) or "nothing"
        raise InputError(f"the sweep has no reflectivity (DBZH); it holds {held}")
    return name


def standardise(variable: xr.Variable) -> xr.Variable:
    """Give a reflectivity as xradar decodes it the package's two codes. Stays lazy."""
    if variable.attrs.get("undetect") == UNDETECT and variable.dtype == np.float32:
        return variable
    coding = {**variable.encoding, **variable.attrs}
    gain, offset = float(coding.get("scale_factor", 1)), float(coding.get("add_offset", 0))
    fill, undetect = coding.get("_FillValue"), coding.get("_Undetect")
    values = variable.data.astype(np.float32)
    if "scale_factor" in variable.attrs:  # opened with mask_and_scale=False
        values = np.where(variable.data == fill, np.nan, values * gain + offset)

    def holds(count: float) -> Any:
        return abs(values - (count * gain + offset)) < 0.01 * abs(gain)

    has_fill = fill is not None and not np.isnan(fill)
    if "undetect" in variable.attrs:
        dry = values == np.float32(variable.attrs["undetect"])
    elif has_fill and (undetect is None or undetect == fill):
        dry = np.isnan(values)  # one code for both: radars write it where they saw nothing
    elif undetect is not None:
        # Without its gain and offset, a raw code says nothing about decoded values.
        dry = holds(float(undetect)) if "dtype" in coding or "scale_factor" in coding else False
    elif "scale_factor" in coding and np.dtype(coding.get("dtype", "f4")).kind == "u":
        if offset == _NEXRAD_OFFSET:
            values = np.where(holds(1), np.nan, values)  # range folded
        dry = holds(0)
    else:
        dry = False
    standard = np.where(dry, UNDETECT, np.maximum(values, UNDETECT)).astype(np.float32)
    return xr.Variable(variable.dims, standard, dict(ATTRS))
