"""Estimates at readings that were hidden from every step of the method."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._chain import Chain, Step, rain_of
from .._core.errors import InputError, require_choice, require_number
from .._core.gauges import AMOUNT, intervals_of
from .._precipitation.baselines import BASELINES
from .._precipitation.blocks import Pairs, combine, convert_values
from .._precipitation.error_correlation import ErrorCorrelation
from .._precipitation.estimation import Networks, estimate, named_networks
from .._precipitation.pairs import match_interval, sample
from .._precipitation.rain import VARIABLES, as_means_over, label_rain
from .._precipitation.source import Fields, as_sources
from ._scores import as_rain, at_gauges

METHODS = ("estimate", "paper", *BASELINES)


def cross_validate(
    fields: Fields,
    gauges: Networks,
    method: str | Callable[..., xr.Dataset] = "estimate",
    *,
    folds: int | Sequence[Hashable] | Mapping[str, Hashable] | pd.Series = 5,
    by: str = "gauge",
    **options: object,
) -> xr.Dataset:
    """Estimate the rain at each gauge without the readings of its fold.

    Parameters
    ----------
    fields : Dataset, DataArray or dict
        As in ``estimate``.
    gauges : Dataset or dict
        Readings in mm, from ``open_gauges``. Of a dict of networks, the first is hidden and scored.
        The others stay known; ``"paper"`` and the baselines cannot use them.
    method : str or function, default "estimate"
        ``"estimate"``; ``"paper"``, which is calibrate, convert and combine; a baseline, which has
        no spread: ``"raw"``, ``"mean_field_bias"``, ``"idw"``, ``"radar_idw"``, ``"ked"``; or a
        function ``(fields, gauges, at=...)`` that gives rain, or plain amounts in mm.
        ``options`` go to it.
    folds : int, list or dict, default 5
        Their number, or a label for each gauge or time: a sequence, or a mapping from id.
    by : str, default "gauge"
        Hide folds of ``"gauge"``, drawn at random with a fixed seed, or blocks of ``"time"``.
    **options
        Arguments for the method.

    Returns
    -------
    Dataset
        Rain on (time, id), with the readings as ``observed`` in mm. Pass it to ``scores`` or
        ``reliability``.

    Examples
    --------
    >>> hidden = qx.verification.cross_validate(radar, gauges, folds=3)
    >>> rmse = qx.verification.scores(hidden)["rmse"]
    """
    require_choice("by", by, ("gauge", "time"))
    if isinstance(method, str):
        require_choice("method", method, METHODS)
        named: dict[str, Any] = {"estimate": estimate, "paper": _paper}
        run = named.get(method) or partial(_baseline, method)
    else:
        run = method
    (reference, gauges), *others = named_networks(gauges).items()
    others = [] if isinstance(method, str) and method != "estimate" else others
    gauges = match_interval(gauges, as_sources(fields).values())
    labels = fold_labels(gauges, folds, by)
    result = np.full((4, gauges.sizes["time"], gauges.sizes["id"]), np.nan)
    correlation = []
    for label in np.unique(labels):
        hide = labels == label
        if by == "gauge":
            known, hidden, where = gauges.isel(id=~hide), gauges.isel(id=hide), np.s_[:, :, hide]
        else:
            known = gauges.assign({AMOUNT: gauges[AMOUNT].where(xr.DataArray(~hide, dims="time"))})
            hidden, where = gauges.isel(time=hide), np.s_[:, hide, :]
        networks: Any = {reference: known, **dict(others)} if others else known
        rain = run(fields, networks, at=hidden.drop_vars(list(hidden.data_vars)), **options)
        rain = as_rain(rain, hidden)
        correlation.append(ErrorCorrelation.of(rain.attrs))
        if np.isin(hidden["time"], rain["time"]).any():
            found = at_gauges(rain, hidden)[list(VARIABLES)].reindex(time=hidden["time"].values)
            result[where] = found.to_dataarray().values
    attrs = ErrorCorrelation(*np.mean(correlation, axis=0)).attrs()
    observed = gauges[AMOUNT].T
    rain = label_rain(list(result), observed, getattr(method, "__name__", str(method)), attrs)
    return as_means_over(rain.assign(observed=observed.variable), intervals_of(gauges).lengths)


def fold_labels(gauges: xr.Dataset, folds: Any, by: str) -> np.ndarray:
    size = gauges.sizes["id" if by == "gauge" else "time"]
    if isinstance(folds, int):
        count = min(int(require_number("folds", folds, 2)), size)
        order = np.random.default_rng(0).permutation(size) if by == "gauge" else np.arange(size)
        labels = order * count // size
    elif by == "gauge" and (isinstance(folds, Mapping) or hasattr(folds, "iloc")):
        known = {str(key): value for key, value in folds.items()}
        labels = np.array([known[str(key)] for key in gauges["id"].values if str(key) in known])
    else:
        labels = np.asarray(folds)
    if labels.shape != (size,) or np.unique(labels).size < 2:
        raise InputError(f"folds must give each of the {size} {by}s one of two or more labels")
    return labels


def _paper(fields: Fields, gauges: xr.Dataset, at: xr.Dataset) -> xr.Dataset:
    converted = []
    for source in as_sources(fields).values():
        pairs = Pairs(source, sample(source, gauges), gauges)
        mean = source.at(at).over(*intervals_of(gauges))
        parts = convert_values(pairs.fit(pairs.prior), mean.values.values, mean.quality.values)
        converted.append(label_rain(parts, mean.values, "convert", {}))
    return as_means_over(combine(converted), intervals_of(gauges).lengths)


def _baseline(name: str, fields: Fields, gauges: xr.Dataset, at: xr.Dataset) -> xr.Dataset:
    source, *others = as_sources(fields).values()
    if others or not source.is_rain:
        raise InputError("a baseline takes one field, of reflectivity or rain")
    chain = Chain([Step.of("adjust", name, {})])
    return rain_of(chain, source, {"gauges": gauges}, None, at=at)
