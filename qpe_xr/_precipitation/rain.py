"""The rain Dataset: a probability of rain, the mean and deviation given rain, and a quality."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from .._core.arrays import Mask, MaybeLazy
from .._core.errors import InputError, warn
from .._core.gauges import AMOUNT, AMOUNT_NAME
from .._core.lazy import metadata
from .._core.provenance import CHAIN, dataset_attrs, require_readable, variable_attrs
from .._core.time import (
    AS_MADE,
    HOUR,
    as_duration,
    duration_text,
    timeline_of,
    usual_length,
    was_resampled,
    with_time_bounds,
)
from .._geometry.grid import GRID_MAPPING
from .source import RATE_UNITS, as_source, hours_of

LEAST_STD = 1e-3  # mm/h, so that no source has infinite weight
ATTRS = {
    "p_rain": variable_attrs("probability of rain", "1"),
    "rate_mean": variable_attrs("mean rain rate, given rain", RATE_UNITS),
    "rate_std": variable_attrs("standard deviation of the rain rate, given rain", RATE_UNITS),
    "quality": variable_attrs("quality of the rain estimate", "1"),
}
VARIABLES = tuple(ATTRS)
RATE = "rain_rate"
_ROUNDING = 1e-4
_IGNORED = (
    "{} is no longer p_rain × rate_mean, and is ignored; drop it if you mean that. If the rain was "
    "averaged by xarray, its sums and their uncertainty are wrong; use the original"
)
_NO_DISTRIBUTION = (
    "{} has amounts but no distribution, so it has no quantiles, chances or ensembles; make one "
    "with qx.estimate, or let the function of step 'adjust' give one"
)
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
    described |= {"cell_size": size} if (size := _cell_size(like)) else {}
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
    return np.asarray(expected_rate(p_rain, mean), np.float32)


def _cell_size(like: xr.DataArray) -> float | None:
    """Along the last axis of a map, in its own units."""
    axes = [like.indexes.get(dim) for dim in like.dims[-2:]]
    if len(axes) < 2 or any(axis is None or axis.dtype.kind != "f" for axis in axes):
        return None
    return round(abs(float(np.diff(like[like.dims[-1]][:2])[0])), 6) if like.shape[-1] > 1 else None


def as_certain(rates: Any) -> list[Any]:
    """The first three of ``VARIABLES``, for rain that has no distribution."""
    return [np.sign(rates), rates, 0 * rates]


def has_distribution(rain: xr.Dataset) -> bool:
    """Of a result of ``require_rain``."""
    return rain["rate_std"].attrs.get("distribution") != "none"


def without_distribution(rain: xr.Dataset) -> xr.Dataset:
    return rain.drop_vars([*VARIABLES[:3], f"{AMOUNT}_std"], errors="ignore")


def with_origin(rain: xr.Dataset, origin: Mapping[str, Any]) -> xr.Dataset:
    """The rain and its amount carry their chain too, as they are often saved alone."""
    rain = rain.assign_attrs(origin)
    for name in (RATE, AMOUNT) if CHAIN in origin else ():
        if name in rain:
            rain.variables[name].attrs[CHAIN] = origin[CHAIN]
    return rain


def with_coverage(rain: xr.Dataset, coverage: MaybeLazy) -> xr.Dataset:
    attrs = variable_attrs("share of the period that was observed", "1", **mapping_attrs(rain))
    return rain.assign(coverage=(rain["p_rain"].dims, coverage, attrs))


def copy_radar_sites(origin: xr.DataArray, rain: xr.Dataset) -> None:
    """So that maps of the rain can show the radars."""
    for variable in rain.data_vars.values() if "radar_sites" in origin.attrs else ():
        variable.attrs["radar_sites"] = origin.attrs["radar_sites"]


def mapping_attrs(like: xr.DataArray | xr.Dataset) -> dict[str, str]:
    return {"grid_mapping": GRID_MAPPING} if GRID_MAPPING in like.coords else {}


def as_means_over(rain: xr.Dataset, lengths: np.timedelta64 | np.ndarray | None) -> xr.Dataset:
    """Say that each value is the mean over the interval that ends at its time."""
    if lengths is None or "time" not in rain.coords:
        return rain
    interval, ends = usual_length(lengths), rain["time"].values
    lengths = np.reshape(lengths, ends.shape) if np.ndim(lengths) else lengths
    bounded = with_time_bounds(rain, ends - lengths, ends)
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
    dims = bounded["p_rain"].dims
    amount = (xr.Variable(dims, expected_rate(p_rain, mean)) * hours_in_step(bounded)).data
    return bounded.assign({AMOUNT: (dims, amount, described, dict(AS_MADE))})


def hours_in_step(rain: xr.Dataset) -> Any:
    """One number, or a Variable on time if the steps differ in length."""
    timeline = timeline_of(rain, rain["rate_mean"])
    if timeline is None or timeline.step is None:
        raise InputError("a single scan has a rate but no amount; use .qprec.accumulate(step=...)")
    return hours_of(timeline)


def require_rain(rain: xr.Dataset, what: str = "the Dataset", plain: bool = False) -> xr.Dataset:
    """The rain, checked. Lazy rain is checked when the result of this call is computed.

    If ``plain``, mere amounts or rates will do, and are given as a distribution without spread.
    """
    held = [rain.name] if isinstance(rain, xr.DataArray) else getattr(rain, "data_vars", ())
    lacking = [name for name in VARIABLES if name not in held]
    if plain and isinstance(rain, xr.DataArray | xr.Dataset) and {*VARIABLES[:3]} <= {*lacking}:
        return _of_amounts(rain, what)
    if "p_rain" in lacking and AMOUNT in held:
        raise InputError(_NO_DISTRIBUTION.format(what))
    if lacking:
        raise InputError(
            f"{what} is not a rain distribution, as it lacks {', '.join(lacking)}; make one with "
            "qx.estimate or qx.convert"
        )
    if not plain and not has_distribution(rain):
        raise InputError(_NO_DISTRIBUTION.format(what))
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
    is_reduced = was_resampled(rain) or any(
        one.attrs.get("cell_size") not in (None, _cell_size(rain[name]))
        for name, one in stated.items()
    )
    is_masked = xr.apply_ufunc(
        partial(_masked_cells, list(stated), is_reduced),
        1.0 if hours is None else hours,
        rain.variables["quality"],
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


def _of_amounts(rain: xr.Dataset | xr.DataArray, what: str) -> xr.Dataset:
    if isinstance(rain, xr.Dataset) and AMOUNT in rain:
        rain = rain[
            [name for name in (AMOUNT, "quality", "coverage") if name in rain]
        ].assign_coords(rain.coords)
    source = as_source(rain, name=what)
    if source.units != RATE_UNITS:
        raise InputError(
            f"{what} is not a rain distribution, nor rain in mm or mm/h; give it attrs['units'], "
            "or make rain with qx.estimate"
        )
    arrays = [*as_certain(source.values.data), source.quality.data]
    made = label_rain(arrays, source.values, "given", source.origin)
    made["rate_std"].attrs["distribution"] = "none"
    if source.coverage is not None:
        made = with_coverage(made, source.coverage.broadcast_like(source.values).data)
    timeline = source.timeline
    return (
        made
        if timeline is None or timeline.delays is not None
        else as_means_over(made, timeline.lengths)
    )


def _hours(rain: xr.Dataset) -> Any:
    """The length of the steps in which the amounts were made, if that is known."""
    interval = rain["rate_mean"].attrs.get("interval") or rain[AMOUNT].attrs.get("interval")
    if interval is not None and "time_bnds" in rain.coords and rain["time_bnds"].dtype.kind == "M":
        lengths = np.diff(metadata(rain["time_bnds"]), axis=-1)[..., 0]
        return xr.Variable(rain["time_bnds"].dims[:-1], lengths / HOUR)
    return None if interval is None else float(as_duration("interval", interval) / HOUR)


def _masked_cells(
    names: Sequence[str],
    is_reduced: bool,
    hours: np.ndarray | float,
    quality: np.ndarray,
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
        else:
            raise InputError(_CHANGED.format(RATE if differs.any() else AMOUNT))
    if differs.any():
        # We never write a quality that is missing, but a rolling mean does.
        if is_reduced or (p_rain > 1).any() or np.isnan(quality).any():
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
