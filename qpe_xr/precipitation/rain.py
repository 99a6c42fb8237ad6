"""The rain Dataset: a probability of rain, the mean and deviation given rain, and a quality."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._core.errors import InputError
from .._core.provenance import dataset_attrs, require_readable, variable_attrs
from .._core.times import duration_text, with_time_bounds
from ..geometry.grid import GRID_MAPPING
from .source import RATE_UNITS

LEAST_STD = 1e-3  # mm/h, so that no source has infinite weight
ATTRS = {
    "p_rain": variable_attrs("probability of rain", "1"),
    "rate_mean": variable_attrs("mean rain rate, given rain", RATE_UNITS),
    "rate_std": variable_attrs("standard deviation of the rain rate, given rain", RATE_UNITS),
    "quality": variable_attrs("quality of the rain estimate", "1"),
}
VARIABLES = tuple(ATTRS)


def label_rain(
    arrays: Sequence[Any], like: xr.DataArray, method: str, attrs: Mapping[Any, Any]
) -> xr.Dataset:
    """The arrays of ``VARIABLES``, on the dimensions and coordinates of ``like``."""
    extra = {"method": method, **mapping_attrs(like)}
    variables = {
        name: xr.Variable(like.dims, array, ATTRS[name] | extra)
        for name, array in zip(VARIABLES, arrays, strict=True)
    }
    rain = xr.Dataset(variables, like.coords, dataset_attrs("Rain distribution", **attrs))
    if "time" in rain.coords:  # its bounds, if it had any, are not here
        rain = rain.assign_coords(time=rain["time"].variable.copy())
        rain["time"].attrs = {"standard_name": "time"}
    return rain


def with_coverage(rain: xr.Dataset, coverage: Any) -> xr.Dataset:
    attrs = variable_attrs("share of the period that was observed", "1", **mapping_attrs(rain))
    return rain.assign(coverage=(rain["p_rain"].dims, coverage, attrs))


def mapping_attrs(like: xr.DataArray | xr.Dataset) -> dict[str, str]:
    return {"grid_mapping": GRID_MAPPING} if GRID_MAPPING in like.coords else {}


def as_means_over(rain: xr.Dataset, interval: np.timedelta64 | None) -> xr.Dataset:
    """Say that each value is the mean over the interval that ends at its time."""
    if interval is None or "time" not in rain.coords:
        return rain
    bounded = with_time_bounds(rain, rain["time"].values - interval, rain["time"].values)
    for name in ("rate_mean", "rate_std"):
        bounded[name].attrs |= {"cell_methods": "time: mean", "interval": duration_text(interval)}
    return bounded


def require_rain(rain: Any, what: str = "the Dataset") -> xr.Dataset:
    lacking = [name for name in VARIABLES if name not in getattr(rain, "data_vars", ())]
    if lacking:
        raise InputError(
            f"{what} is not a rain distribution, as it lacks {', '.join(lacking)}; make one with "
            "qx.estimate or qx.convert"
        )
    require_readable(rain.attrs, what)
    return rain


def moments(p_rain: Any, mean: Any, std: Any) -> tuple[Any, Any]:
    """Mean and variance of the rate, dry cases included."""
    mean, std = (np.where(p_rain == 0, 0, array) for array in (mean, std))
    return p_rain * mean, p_rain * (std**2 + (1 - p_rain) * mean**2)


def given_rain(p_rain: Any, mean: Any, variance: Any) -> tuple[Any, Any]:
    """The inverse of ``moments``."""
    p_rain = np.maximum(p_rain, 1e-12)
    wet_mean = mean / p_rain
    return wet_mean, np.sqrt(np.maximum(variance / p_rain - (1 - p_rain) * wet_mean**2, 0))
