"""Reflectivity with dry and missing kept apart: no echo is ``UNDETECT``, missing is NaN."""

import math
import re
from typing import Any

import numpy as np
import xarray as xr

from .arrays import Floats
from .errors import InputError, warn
from .kernels import inlined, loop, plain
from .lazy import is_lazy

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
_HIGHEST_DBZ = np.float32(160)
# Decibels in a factor of two, in two parts, so that whole multiples of the first are exact.
_OCTAVE, _OCTAVE_REST = np.float32(3.009765625), np.float32(10 * math.log10(2) - 3.009765625)
_EXP_SERIES = tuple(np.float32(_NEPERS_PER_DB**n / math.factorial(n)) for n in range(7, -1, -1))
_LOG_SERIES = tuple(np.float32(2 / n / _NEPERS_PER_DB) for n in (9, 7, 5, 3, 1))
_MANTISSA_BITS, _EXPONENT_BIAS, _BITS_OF_ROOT_HALF = 23, 127, 0x3F3504F3  # of a float32
_LINEAR_UNITS = re.compile(r"mm(\^|\*\*)?[6⁶]")
_NEXRAD_OFFSET = -33.0
STRONGEST_ECHO = 120.0  # dBZ; anything above is a code that the file did not declare
DEFAULT_FILL = 9.96921e36  # of NetCDF, for floats that declare no fill value


# A call of exp or log takes one value at a time. These series let a loop take many at once.
@inlined
def to_linear(dbz: np.float32) -> Any:
    """Z in mm⁶/m³ of one value, in single precision; 0 for no echo."""
    return _from_decibels(np.float32(dbz)) if dbz > np.float32(UNDETECT) else 0.0


@inlined
def exp(power: np.float32) -> Any:
    """Of one value, in single precision, for powers within about ±37."""
    return _from_decibels(power * np.float32(1 / _NEPERS_PER_DB))


@inlined
def _from_decibels(db: np.float32) -> Any:
    value = (db if db < _HIGHEST_DBZ else _HIGHEST_DBZ) if db > -_HIGHEST_DBZ else -_HIGHEST_DBZ
    octaves = np.rint(value * (np.float32(1) / _OCTAVE))
    rest = value - octaves * _OCTAVE - octaves * _OCTAVE_REST
    bits = np.int32((np.int32(octaves) + _EXPONENT_BIAS) << _MANTISSA_BITS)
    c7, c6, c5, c4, c3, c2, c1, c0 = _EXP_SERIES
    tail = c4 + rest * (c5 + rest * (c6 + rest * c7))
    power = c0 + rest * (c1 + rest * (c2 + rest * (c3 + rest * tail)))
    return power * bits.view(np.float32)


@inlined
def to_dbz(linear: np.float32) -> Any:
    """The inverse of ``to_linear``."""
    bits, one = np.float32(linear).view(np.int32), np.float32(1)
    octaves = np.int32(np.int32(bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS)
    mantissa = np.int32(bits - (octaves << _MANTISSA_BITS)).view(np.float32)
    ratio = (mantissa - one) / (mantissa + one)
    square, whole = ratio * ratio, np.float32(octaves)
    c9, c7, c5, c3, c1 = _LOG_SERIES
    rest = ratio * (c1 + square * (c3 + square * (c5 + square * (c7 + square * c9))))
    dbz, dry = whole * _OCTAVE + (whole * _OCTAVE_REST + rest), np.float32(UNDETECT)
    return dbz if (linear > 0) & (dbz > dry) else dry


@inlined
def settle_no_echo(mean_dbz: np.float32) -> Any:
    """A mean of no echo is no echo, whatever the rounding."""
    return np.float32(UNDETECT) if mean_dbz < np.float32(UNDETECT + 1e-3) else np.float32(mean_dbz)


def dbz_to_rate(dbz: Any) -> Any:
    """Marshall–Palmer rain rate in mm/h; 0 for no echo, NaN for missing."""
    a, b = MARSHALL_PALMER
    return np.exp((dbz * _NEPERS_PER_DB - math.log(a)) / b) * (dbz > UNDETECT)


def rate_to_dbz(rate: Any) -> Any:
    a, b = MARSHALL_PALMER
    return np.maximum(10 * math.log10(a) + 10 * b * np.log10(np.maximum(rate, 1e-12)), UNDETECT)


def find_reflectivity(sweep: xr.Dataset | xr.DataTree, *, unfiltered: bool = True) -> str | None:
    """The name of the best reflectivity in a sweep, if it has one."""
    held = sweep._variables if type(sweep) is xr.Dataset else sweep.variables
    for name in FILTERED_NAMES:
        if name in held:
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


def credible(dbz: np.ndarray) -> np.ndarray:
    if not dbz.size or not np.fmax.reduce(dbz, axis=None) > STRONGEST_ECHO:
        return dbz
    warn(f"values over {STRONGEST_ECHO:g} dBZ cannot be real, and are taken as missing")
    return np.where(dbz > STRONGEST_ECHO, np.float32("nan"), dbz)


def standardise(variable: xr.Variable) -> xr.Variable:
    """Give a reflectivity as xradar decodes it the package's two codes. Stays lazy."""
    if (units := str(variable.attrs.get("units"))) != "dBZ" and _LINEAR_UNITS.match(units):
        raise InputError(
            f"the reflectivity is in {units}; take 10 log10 of it, and set units='dBZ'"
        )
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
    dry = dry | (values == np.float32(DEFAULT_FILL))
    standard: Any = np.where(dry, UNDETECT, np.maximum(values, UNDETECT)).astype(np.float32)
    standard = (
        standard.map_blocks(credible, dtype="f4") if is_lazy(standard) else credible(standard)
    )
    return xr.Variable(variable.dims, standard, dict(ATTRS))


def raised(most: float, dbz: Floats, loss: Floats) -> Floats:
    """Echo with up to ``most`` dB of its loss given back. One ray of ``loss`` may stand for all."""
    restored = np.empty(dbz.shape, np.float32)
    _give_back(plain(dbz), plain(loss), np.float32(most), restored)
    return restored


@loop
def _give_back(dbz: Floats, loss: Floats, most: np.float32, restored: Floats) -> None:
    for ray in range(dbz.shape[0]):
        own = loss[ray % loss.shape[0]]
        for gate in range(dbz.shape[1]):
            value, lost = dbz[ray, gate], own[gate]
            restored[ray, gate] = (
                value + (most if lost > most else lost) if value > np.float32(UNDETECT) else value
            )
