"""How well a rain estimate and its uncertainty match the gauges. All amounts are mm a reading."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._core.errors import InputError, require_number
from .._core.gauges import AMOUNT, as_gauges, interval_of, intervals_of
from .._core.provenance import variable_attrs
from .._core.time import duration_text, step_of
from .._geometry.locate import Locator
from .._precipitation.products import chance_above, crps_values, evaluate, rate_at_level
from .._precipitation.rain import (
    VARIABLES,
    as_means_over,
    has_distribution,
    hours_in_step,
    is_log_normal,
    label_rain,
    moments,
    require_rain,
)
from .._precipitation.source import pick_cells

_ROUNDING = 1e-6  # mm


def as_rain(rain: xr.Dataset | xr.DataArray, gauges: xr.Dataset) -> xr.Dataset:
    """Plain amounts are taken as mm, and a lone sum as long as a reading, unless they say more."""
    amounts = rain.get(AMOUNT) if isinstance(rain, xr.Dataset) and "p_rain" not in rain else rain
    if isinstance(amounts, xr.DataArray) and "time" in amounts.coords:
        attrs = {"units": "mm"} if amounts.name in (None, AMOUNT) else {}
        attrs |= (
            {"interval": duration_text(interval_of(gauges))} if amounts["time"].size == 1 else {}
        )
        amounts = amounts.assign_attrs(attrs | amounts.attrs)
        rain = amounts if isinstance(rain, xr.DataArray) else rain.assign({AMOUNT: amounts})
    return require_rain(rain, "the rain", plain=True)  # type: ignore[arg-type]


def at_gauges(rain: xr.Dataset | xr.DataArray, gauges: xr.Dataset) -> xr.Dataset:
    """Pair each reading with the rain in its gauge's cell and interval.

    Parameters
    ----------
    rain : Dataset
        From ``estimate``, ``convert`` or ``cross_validate``.
    gauges : Dataset
        Readings in mm, from ``open_gauges``.

    Returns
    -------
    Dataset
        Rain on (time, id), with the reading as ``observed`` in mm.
    """
    gauges = as_gauges(gauges)
    rain = as_rain(rain, gauges)
    interval, step = interval_of(gauges), step_of(rain, rain["rate_mean"])
    if step is not None and step != interval:
        raise InputError(
            f"the rain comes every {duration_text(step)} and the gauges every "
            f"{duration_text(interval)}; match them with .qprec.accumulate or qx.sum_gauges"
        )
    rain = rain if "time" in rain.dims else rain.expand_dims("time")
    times = np.intersect1d(rain["time"].values, gauges["time"].values)
    if times.size == 0:
        raise InputError("the rain and the gauges share no time")
    rain, observed = rain.sel(time=times), gauges[AMOUNT].sel(time=times).T
    if "id" in rain.dims:
        parts = [rain[name].reindex(id=gauges["id"]) for name in VARIABLES]
    else:
        locator = Locator(rain)
        cells = locator.cells(gauges["lon"].values, gauges["lat"].values)
        parts = [pick_cells(rain[name], locator.dims, cells, ("id",)) for name in VARIABLES]
    arrays = [part.transpose("time", "id").values for part in parts]
    paired = label_rain(
        arrays, observed, rain["p_rain"].attrs.get("method", ""), {}, is_log_normal(rain)
    )
    paired["rate_std"].attrs |= {
        k: v for k, v in rain["rate_std"].attrs.items() if k == "distribution"
    }
    lengths = intervals_of(gauges).lengths[np.isin(gauges["time"].values, times)]
    return as_means_over(
        paired.assign(observed=observed.variable).assign_attrs(rain.attrs), lengths
    )


def scores(
    rain: xr.Dataset | xr.DataArray,
    gauges: xr.Dataset | None = None,
    level: float = 0.95,
    threshold: float = 0.0,
) -> pd.Series:
    """Score rain against all readings that have an estimate.

    Parameters
    ----------
    rain : Dataset or DataArray
        From ``estimate``, ``convert`` or ``cross_validate``; or plain amounts in mm, which have
        no ``outside``.
    gauges : Dataset, optional
        Readings in mm. The result of ``cross_validate`` needs none.
    level : float, default 0.95
        The probability of the central interval, from 0 to 1.
    threshold : float, default 0
        The Brier score is for more than this many mm.

    Returns
    -------
    Series
        ``n``, ``unestimated``, ``bias``, ``ratio`` (of sums), ``r``, ``rmse``, ``mae`` and
        ``crps``, in mm where they have a unit; ``brier``; ``outside``, the share of readings beyond
        the central interval; and ``outside_wet``, that of the wet ones.
    """
    tail = (1 - require_number("level", level, 0, 1)) / 2
    rain = _with_readings(rain, gauges)
    p_rain, mean, std, observed, unestimated = _pairs(rain)
    expected = moments(p_rain, mean, std)[0]
    low, high = (rate_at_level(p_rain, mean, std, q, is_log_normal(rain)) for q in (tail, 1 - tail))
    outside = (observed < low - _ROUNDING) | (observed > high + _ROUNDING)
    outside = outside if has_distribution(rain) else outside * np.nan
    chance = chance_above(
        p_rain, mean, std, require_number("threshold", threshold, 0), is_log_normal(rain)
    )
    varies = expected.std() > 0 and observed.std() > 0
    return pd.Series(
        {
            "n": observed.size,
            "unestimated": unestimated,
            "bias": (expected - observed).mean(),
            "ratio": expected.sum() / observed.sum() if observed.any() else np.nan,
            "r": np.corrcoef(expected, observed)[0, 1] if varies else np.nan,
            "rmse": np.sqrt(((expected - observed) ** 2).mean()),
            "mae": np.abs(expected - observed).mean(),
            "crps": crps_values(p_rain, mean, std, observed, is_log_normal(rain)).mean(),
            "brier": ((chance - (observed > threshold)) ** 2).mean(),
            "outside": outside.mean(),
            "outside_wet": outside[observed > 0].mean() if observed.any() else np.nan,
        }
    )


def reliability(
    rain: xr.Dataset, gauges: xr.Dataset | None = None, threshold: float = 0.0, bins: int = 10
) -> pd.DataFrame:
    """Check whether stated probabilities come true as often as they say.

    Parameters
    ----------
    rain : Dataset
        From ``estimate``, ``convert`` or ``cross_validate``.
    gauges : Dataset, optional
        Readings in mm. The result of ``cross_validate`` needs none.
    threshold : float, default 0
        The event is more than this many mm.
    bins : int, default 10
        The number of classes.

    Returns
    -------
    DataFrame
        For each class, the mean ``probability`` and the observed ``frequency``.
    """
    rain = _with_readings(rain, gauges)
    p_rain, mean, std, observed, _ = _pairs(rain)
    chance = chance_above(
        p_rain, mean, std, require_number("threshold", threshold, 0), is_log_normal(rain)
    )
    classes = np.minimum((chance * require_number("bins", bins, 1)).astype(int), bins - 1)
    pairs = pd.DataFrame({"probability": chance, "frequency": observed > threshold}).groupby(
        classes
    )
    table = pairs.mean().assign(count=pairs.size())
    table.attrs["threshold"] = threshold
    return table


def crps(rain: xr.Dataset, observed: xr.DataArray | float) -> xr.DataArray:
    """Compute the continuous ranked probability score.

    Parameters
    ----------
    rain : Dataset
        From ``estimate``, ``convert`` or ``cross_validate``.
    observed : DataArray or float
        The true rates, in mm/h.

    Returns
    -------
    DataArray
        The score of each value, in mm/h. Lower is better.
    """
    score = evaluate(crps_values, require_rain(rain), observed).rename("crps")
    score.attrs = variable_attrs("continuous ranked probability score", "mm h-1")
    return score


def _with_readings(rain: xr.Dataset | xr.DataArray, gauges: xr.Dataset | None) -> xr.Dataset:
    if gauges is not None:
        return at_gauges(rain, gauges)
    if isinstance(rain, xr.DataArray) or "observed" not in require_rain(rain, plain=True):
        raise InputError("the rain holds no readings to score against; pass gauges")
    return rain


def _pairs(rain: xr.Dataset) -> tuple[Any, ...]:
    """In mm: those with both an estimate and a reading; and the number of readings without."""
    hours = hours_in_step(rain) if step_of(rain, rain["rate_mean"]) else 1
    rain = rain.assign({name: rain[name] * hours for name in VARIABLES[1:3]})
    arrays = xr.broadcast(*(rain[name] for name in (*VARIABLES[:3], "observed")))
    p_rain, mean, std, observed = (array.values.astype(float).ravel() for array in arrays)
    read, estimated = observed >= 0, ~np.isnan(moments(p_rain, mean, std)[0])
    both = read & estimated
    if not both.any():
        raise InputError("no reading has an estimate; check the gauges' places and times")
    return p_rain[both], mean[both], std[both], observed[both], (read & ~both).sum()
