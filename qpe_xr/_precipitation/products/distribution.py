"""Mass 1 − P at zero, and a distribution with the given mean and deviation above it.

That is a gamma distribution, or a log-normal one for unadjusted rain, whose error is a factor.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ..._core.errors import require_choice, require_number
from ..._core.gauges import AMOUNT, AMOUNT_NAME
from ..._core.provenance import origin_of, variable_attrs
from ..._core.types import Numbers
from ..rain import RATE, hours_in_step, is_log_normal, mapping_attrs, require_rain
from ..source import RATE_UNITS


def rate(rain: xr.Dataset) -> xr.DataArray:
    """Give the expected rain rate, ``p_rain`` × ``rate_mean``.

    Returns
    -------
    DataArray
        ``rain_rate`` in mm/h.
    """
    rain = require_rain(rain, plain=True)
    kept = {k: v for k, v in rain["rate_mean"].attrs.items() if k in ("cell_methods", "interval")}
    return _label(
        rain, _expected(rain), "rain_rate", RATE_UNITS, standard_name="rainfall_rate", **kept
    )


def amount(rain: xr.Dataset) -> xr.DataArray:
    """Give the expected rainfall in each step.

    Returns
    -------
    DataArray
        ``rainfall_amount`` in mm.
    """
    rain = require_rain(rain, plain=True)
    described: dict[str, Any] = {"standard_name": AMOUNT_NAME, "cell_methods": "time: sum"}
    described["interval"] = rain["rate_mean"].attrs.get("interval")
    return _label(rain, _expected(rain) * hours_in_step(rain), AMOUNT, "mm", **described)


def exceedance(rain: xr.Dataset, thresholds: Numbers, of: str | None = None) -> xr.DataArray:
    """Give the probability of more rain than each threshold.

    Parameters
    ----------
    thresholds : float or list of float
        In mm/h or in mm; see ``of``.
    of : str, optional
        ``"rate"`` (mm/h) or ``"amount"`` (mm in a step). Default: the amount for sums from
        ``accumulate``, and else the rate.

    Returns
    -------
    DataArray
        Probabilities, along ``threshold`` if there are several.

    Examples
    --------
    >>> chance = rain.qprec.exceedance([1, 5])
    """
    rain = require_rain(rain)
    scale, units = unit_of(rain, of)
    levels = _levels("threshold", thresholds, np.inf, units)
    return _label(rain, evaluate(chance_above, rain, levels / scale), "exceedance_probability", "1")


def quantile(rain: xr.Dataset, q: Numbers, of: str | None = None) -> xr.DataArray:
    """Give the rain that is not exceeded with each probability.

    Parameters
    ----------
    q : float or list of float
        Probabilities, from 0 to 1.
    of : str, optional
        ``"rate"`` (mm/h) or ``"amount"`` (mm in a step). Default: the amount for sums from
        ``accumulate``, and else the rate.

    Returns
    -------
    DataArray
        In mm/h or in mm, along ``quantile`` if there are several.
    """
    rain = require_rain(rain)
    scale, units = unit_of(rain, of)
    levels = _levels("quantile", q, 1, "1")
    return _label(rain, evaluate(rate_at_level, rain, levels) * scale, "rain_quantile", units)


def unit_of(rain: xr.Dataset, of: str | None) -> tuple[Any, str]:
    """The factor from mm/h to the unit that ``of`` asks for, and that unit."""
    is_sum = f"{AMOUNT}_std" in rain or (AMOUNT in rain and RATE not in rain)
    of = of or ("amount" if is_sum else "rate")
    require_choice("of", of, ("rate", "amount"))
    return (1.0, RATE_UNITS) if of == "rate" else (hours_in_step(rain), "mm")


def evaluate(function: Callable[..., np.ndarray], rain: xr.Dataset, at: Any) -> xr.DataArray:
    parts = rain["p_rain"], rain["rate_mean"], rain["rate_std"]
    return xr.apply_ufunc(
        partial(function, log_normal=is_log_normal(rain)),
        *parts,
        at,
        dask="parallelized",
        output_dtypes=[float],
    )


def gamma_parameters(mean: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shape and scale. No deviation at all is taken as a very narrow one."""
    mean = np.maximum(np.asarray(mean, float), 1e-12)
    shape = (mean / np.maximum(std, 1e-5 * mean)) ** 2
    return shape, mean / shape


def _log_normal_parameters(mean: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the deviation of the logarithm."""
    shape, scale = gamma_parameters(mean, std)
    variance = np.log1p(1 / shape)
    return np.log(shape * scale) - variance / 2, np.sqrt(variance)


def chance_above(
    p_rain: np.ndarray,
    mean: np.ndarray,
    std: np.ndarray,
    threshold: np.ndarray | float,
    log_normal: bool = False,
) -> np.ndarray:
    if log_normal:
        mu, sigma = _log_normal_parameters(mean, std)
        wet = special.ndtr((mu - np.log(np.maximum(threshold, 1e-300))) / sigma)
    else:
        shape, scale = gamma_parameters(mean, std)
        wet = special.gammaincc(shape, threshold / scale)
    return np.where(p_rain == 0, 0.0, p_rain * wet)


def rate_at_level(
    p_rain: np.ndarray,
    mean: np.ndarray,
    std: np.ndarray,
    level: np.ndarray | float,
    log_normal: bool = False,
) -> np.ndarray:
    p_rain, mean, std, level = np.broadcast_arrays(p_rain, mean, std, level)
    result, wet = np.zeros(mean.shape), ~(1 - level >= p_rain) & (p_rain != 0)
    above = (1 - level[wet]) / p_rain[wet]
    if log_normal:
        mu, sigma = _log_normal_parameters(mean[wet], std[wet])
        result[wet] = np.exp(mu - sigma * special.ndtri(above))
    else:
        shape, scale = gamma_parameters(mean[wet], std[wet])
        result[wet] = scale * special.gammainccinv(shape, above)
    return result


def crps_values(
    p_rain: np.ndarray,
    mean: np.ndarray,
    std: np.ndarray,
    observed: np.ndarray,
    log_normal: bool = False,
) -> np.ndarray:
    """The continuous ranked probability score, E|X − y| − E|X − X′| / 2, in closed form."""
    mean, std = (np.where(p_rain == 0, 1.0, array) for array in (mean, std))
    if log_normal:
        mu, sigma = _log_normal_parameters(mean, std)
        score = (np.log(np.maximum(observed, 1e-300)) - mu) / sigma
        below, mass_below = special.ndtr(score), special.ndtr(score - sigma)
        wet_spread = mean * special.erf(sigma / 2)
    else:
        shape, scale = gamma_parameters(mean, std)
        below, mass_below = (special.gammainc(k, observed / scale) for k in (shape, shape + 1))
        wet_spread = scale / special.beta(0.5, shape)
    wet_miss = observed * (2 * below - 1) - mean * (2 * mass_below - 1)
    half_spread = p_rain * (1 - p_rain) * mean + p_rain**2 * wet_spread
    return (1 - p_rain) * observed + p_rain * wet_miss - half_spread


def _levels(name: str, given: Numbers, highest: float, units: str) -> xr.DataArray:
    numbers = np.array([require_number(name, x, 0, highest) for x in np.ravel(given).tolist()])
    dims, values = ((name,), numbers) if np.ndim(given) else ((), numbers[0])
    return xr.DataArray(values, {name: (dims, values, variable_attrs(name, units))}, dims)


def _expected(rain: xr.Dataset) -> xr.DataArray:
    return rain["p_rain"] * rain["rate_mean"].where(rain["p_rain"] != 0, 0)


def _label(
    rain: xr.Dataset, array: xr.DataArray, name: str, units: str, **attrs: object
) -> xr.DataArray:
    labelled = array.rename(name)
    labelled.attrs = variable_attrs(name.replace("_", " "), units, **attrs, **mapping_attrs(array))
    labelled.attrs |= origin_of(rain.attrs)
    return labelled
