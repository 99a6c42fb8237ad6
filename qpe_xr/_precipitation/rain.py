"""The rain Dataset: a probability of rain, the mean and deviation given rain, and a quality."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from .._core.arrays import Mask, MaybeLazy
from .._core.errors import InputError, warn
from .._core.gauges import AMOUNT, AMOUNT_NAME
from .._core.provenance import dataset_attrs, require_readable, variable_attrs
from .._core.time import AS_MADE, HOUR, as_duration, duration_text, was_resampled, with_time_bounds
from .._geometry.grid import GRID_MAPPING
from .source import RATE_UNITS

LEAST_STD = 1e-3  # mm/h, so that no source has infinite weight
ATTRS = {
    "p_rain": variable_attrs("probability of rain", "1"),
    "rate_mean": variable_attrs("mean rain rate, given rain", RATE_UNITS),
    "rate_std": variable_attrs("standard deviation of the rain rate, given rain", RATE_UNITS),
    "quality": variable_attrs("quality of the rain estimate", "1"),
}
VARIABLES = tuple(ATTRS)
RATE = "rain_rate"
# The expected rate is stored with its last bits at 0. A mean or a multiple of it has other bits,
# which tells a rate that was changed from a distribution that was edited.
_SPARE_BITS = 0xF
_ROUNDING = 1e-4
_IGNORED = "{} is no longer p_rain × rate_mean, and is ignored; drop it if you mean that"
_CHANGED = (
    "{} no longer fits p_rain and rate_mean, from which sums and their uncertainty are made. If it "
    "was averaged or interpolated by xarray, it is still right by itself; call .qprec.accumulate "
    "or .qprec.catchment_means on the original. To apply a factor, multiply rate_mean and rate_std "
    "by it, and drop rain_rate and rainfall_amount"
)


def label_rain(
    arrays: Sequence[Any],
    like: xr.DataArray,
    method: str,
    attrs: Mapping[Any, Any],
    log_normal: bool = False,
) -> xr.Dataset:
    """The arrays of ``VARIABLES``, on the dimensions and coordinates of ``like``."""
    extra = {"method": method, **mapping_attrs(like)}
    variables = {
        name: xr.Variable(like.dims, array, ATTRS[name] | extra)
        for name, array in zip(VARIABLES, arrays, strict=True)
    }
    if log_normal:
        variables["rate_std"].attrs["distribution"] = "log-normal"
    described = variable_attrs(
        "expected rain rate", RATE_UNITS, standard_name="rainfall_rate", **extra
    )
    parts = variables["p_rain"], variables["rate_mean"]
    rate = xr.apply_ufunc(stored_rate, *parts, dask="parallelized", output_dtypes=[np.float32])
    variables[RATE] = xr.Variable(like.dims, rate.data, described)
    for variable in variables.values():
        variable.encoding = dict(AS_MADE)
    rain = xr.Dataset(variables, like.coords, dataset_attrs("Rain distribution", **attrs))
    if "time" in rain.coords:  # its bounds, if it had any, are not here
        rain = rain.assign_coords(time=rain["time"].variable.copy())
        rain["time"].attrs = {"standard_name": "time"}
    return rain


def is_log_normal(rain: xr.Dataset) -> bool:
    """Whether the rate, given rain, is log-normal. Else it has a gamma distribution."""
    return rain["rate_std"].attrs.get("distribution") == "log-normal"


def expected_rate(p_rain: np.ndarray, mean: np.ndarray) -> Any:
    return p_rain * np.where(p_rain == 0, 0, mean)


def stored_rate(p_rain: np.ndarray, mean: np.ndarray) -> np.ndarray:
    rate = np.array(expected_rate(p_rain, mean), np.float32)
    rate.view(np.int32)[...] &= ~_SPARE_BITS
    return rate


def with_coverage(rain: xr.Dataset, coverage: MaybeLazy) -> xr.Dataset:
    attrs = variable_attrs("share of the period that was observed", "1", **mapping_attrs(rain))
    return rain.assign(coverage=(rain["p_rain"].dims, coverage, attrs))


def copy_radar_sites(origin: xr.DataArray, rain: xr.Dataset) -> None:
    """So that maps of the rain can show the radars."""
    for variable in rain.data_vars.values() if "radar_sites" in origin.attrs else ():
        variable.attrs["radar_sites"] = origin.attrs["radar_sites"]


def mapping_attrs(like: xr.DataArray | xr.Dataset) -> dict[str, str]:
    return {"grid_mapping": GRID_MAPPING} if GRID_MAPPING in like.coords else {}


def as_means_over(rain: xr.Dataset, interval: np.timedelta64 | None) -> xr.Dataset:
    """Say that each value is the mean over the interval that ends at its time."""
    if interval is None or "time" not in rain.coords:
        return rain
    bounded = with_time_bounds(rain, rain["time"].values - interval, rain["time"].values)
    for name in ("rate_mean", "rate_std", RATE):
        bounded[name].attrs |= {"cell_methods": "time: mean", "interval": duration_text(interval)}
    described = variable_attrs(
        "expected rainfall in the step",
        "mm",
        standard_name=AMOUNT_NAME,
        cell_methods="time: sum",
        interval=duration_text(interval),
        **mapping_attrs(rain),
    )
    described |= {k: v for k, v in rain["p_rain"].attrs.items() if k == "radar_sites"}
    p_rain, mean = (bounded[name].data for name in ("p_rain", "rate_mean"))
    amount = expected_rate(p_rain, mean) * float(interval / HOUR)
    return bounded.assign({AMOUNT: (bounded["p_rain"].dims, amount, described, dict(AS_MADE))})


def require_rain(rain: xr.Dataset, what: str = "the Dataset") -> xr.Dataset:
    """The rain, checked. Lazy rain is checked when the result of this call is computed."""
    lacking = [name for name in VARIABLES if name not in getattr(rain, "data_vars", ())]
    if lacking:
        raise InputError(
            f"{what} is not a rain distribution, as it lacks {', '.join(lacking)}; make one with "
            "qx.estimate or qx.convert"
        )
    require_readable(rain.attrs, what)
    if RATE not in rain and was_resampled(rain):  # as in files of version 0.1.0
        warn(
            f"{what} seems to be resampled by xarray, which loses rain, as p_rain and "
            "rate_mean cannot be averaged; call .qprec.accumulate on the original"
        )
    stated = {name: rain.variables[name] for name in (RATE, AMOUNT) if name in rain}
    hours = _hours(rain) if AMOUNT in stated else 1.0
    if hours is None:
        del stated[AMOUNT]
    if not stated:
        return rain
    parts = [rain.variables[name] for name in ("p_rain", "rate_mean")]
    # Arithmetic drops a variable's encoding, which so tells the one that was edited.
    kept = bool(stated.get(RATE, parts[0]).encoding), all(part.encoding for part in parts)
    is_masked = xr.apply_ufunc(
        partial(_masked_cells, list(stated), hours or 1.0, *kept),
        *parts,
        *stated.values(),
        dask="parallelized",
        output_dtypes=[bool],
    )
    if not is_masked.chunks and not is_masked.values.any():
        return rain
    empty = {"p_rain": np.nan, "rate_mean": np.nan, "rate_std": np.nan, "quality": 0, "coverage": 0}
    masked = {
        name: xr.where(is_masked, np.float32(value), rain.variables[name], keep_attrs=False)
        for name, value in (empty | dict.fromkeys(stated, np.nan)).items()
        if name in rain
    }
    return rain.assign({name: (v.dims, v.data, rain[name].attrs) for name, v in masked.items()})


def _hours(rain: xr.Dataset) -> float | None:
    """The length of the steps in which the amounts were made."""
    interval = rain["rate_mean"].attrs.get("interval") or rain[AMOUNT].attrs.get("interval")
    return None if interval is None else float(as_duration("interval", interval) / HOUR)


def _masked_cells(
    names: Sequence[str],
    hours: float,
    is_rate_kept: bool,
    is_rest_kept: bool,
    p_rain: np.ndarray,
    mean: np.ndarray,
    *arrays: np.ndarray,
) -> Mask:
    """Where the user has masked the rate or the amount. Any other edit of them is refused."""
    expected, stated = expected_rate(p_rain, mean), dict(zip(names, arrays, strict=True))
    rate, amount = stated.get(RATE, expected), stated.get(AMOUNT)
    differs = _differs(rate, expected)
    if amount is not None and _differs(amount / hours, rate).any():
        if RATE not in stated:  # so it cannot be told which was edited
            warn(_IGNORED.format(AMOUNT))
        elif not (differs.any() and is_rate_kept) or _differs(amount / hours, expected).any():
            raise InputError(_CHANGED.format(RATE if differs.any() else AMOUNT))
    if differs.any():
        bits = np.broadcast_to(np.asarray(rate, np.float32), differs.shape)[differs].view(np.int32)
        if (is_rest_kept and not is_rate_kept) or (bits & _SPARE_BITS).any():
            raise InputError(_CHANGED.format(RATE))
        warn(_IGNORED.format(RATE))
    return reduce(np.logical_or, map(np.isnan, arrays)) & ~np.isnan(expected)


def _differs(one: np.ndarray, other: np.ndarray) -> Mask:
    return np.abs(one - other) > _ROUNDING * np.abs(other) + 1e-7


def moments(p_rain: np.ndarray, mean: np.ndarray, std: np.ndarray) -> tuple[Any, Any]:
    """Mean and variance of the rate, dry cases included."""
    mean, std = (np.where(p_rain == 0, 0, array) for array in (mean, std))
    return p_rain * mean, p_rain * (std**2 + (1 - p_rain) * mean**2)


def given_rain(p_rain: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> tuple[Any, Any]:
    """The inverse of ``moments``."""
    p_rain = np.maximum(p_rain, 1e-12)
    wet_mean = mean / p_rain
    return wet_mean, np.sqrt(np.maximum(variance / p_rain - (1 - p_rain) * wet_mean**2, 0))
