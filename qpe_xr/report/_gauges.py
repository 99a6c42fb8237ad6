"""How the run's rain does at gauges that it was not given, on a bounded sample of the season."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from .._core.errors import InputError
from .._core.gauges import AMOUNT, interval_of
from .._core.time import HOUR, with_time_bounds
from .._precipitation.checks import FLAGS, checked, first_guess, rejections
from .._precipitation.estimation import estimate
from .._precipitation.pairs import interval_means, loaded_at
from .._precipitation.source import as_source
from ..verification import cross_validate, scores
from ..verification._ablation import GOOD_RATIOS

_MOST_CELLS, _MOST_INTERVALS, _MOST_SCANS = 8e6, 48, 1200  # of the sample that is scored
_FOLDS = 5
_LEAST_SUM = 1.0  # mm that a gauge needs for a ratio
_METHODS = {
    "estimate": "This run's method",
    "raw": "Raw radar",
    "ked": "Kriging with external drift",
}


@dataclass
class GaugeFacts:
    count: int
    intervals: int
    scores: pd.DataFrame
    ratios: xr.Dataset | None
    flagged: pd.DataFrame
    flagged_elsewhere: pd.DataFrame
    networks: dict[str, dict[str, object]]


def gauge_facts(field: xr.Dataset, networks: Mapping[str, xr.Dataset], method: str) -> GaugeFacts:
    """Scored at the first network."""
    (reference, gauges), *others = networks.items()
    source, length = as_source(field), interval_of(gauges)
    gauges = _in_run(field, gauges)
    if gauges.sizes["time"] == 0 or gauges.sizes["id"] < 2:
        raise InputError("scores need two or more gauges with readings in the run's period")
    radar = _radar_at(field, gauges)
    gauges = checked(gauges, radar, reference)

    wetness = gauges[AMOUNT].where(gauges["quality"] > 0).mean("id").fillna(0).values
    cells, scans = source.values[0].size, max(int(length / (source.step or length)), 1)
    count = int(np.clip(min(_MOST_CELLS // cells, _MOST_SCANS // scans), 2, _MOST_INTERVALS))
    order = np.argsort(-wetness * np.isfinite(radar).any(axis=1), kind="stable")
    chosen = _whole_sums(gauges["time"].values, order, count, [one for _, one in others])
    sample = gauges.isel(time=chosen).drop_vars(["quality", "flag"])
    together = {reference: sample, **dict(others)}
    means = source.over(sample["time"].values, length)
    described = {"units": means.units, "cell_methods": "time: mean"}
    wet = xr.Dataset(
        {
            "field": means.values.drop_attrs(deep=False).assign_attrs(described),
            "quality": means.quality,
        }
    )
    wet = with_time_bounds(wet, sample["time"].values - length, sample["time"].values).compute()
    hidden = {
        title: cross_validate(wet, together if others else sample, method, folds=_FOLDS)
        if name == "estimate"
        else cross_validate(wet, sample, name, folds=_FOLDS)
        for name, title in _METHODS.items()
    }
    table = pd.DataFrame({title: scores(rain) for title, rain in hidden.items()}).T
    ratios = _ratios(hidden[_METHODS["estimate"]])
    found = (
        json.loads(estimate(wet, together, at=sample).attrs.get("networks", "{}")) if others else {}
    )
    elsewhere = pd.DataFrame(
        [
            (name, station, why)
            for name, own in rejections(
                {k: _checked_in_run(field, k, v) for k, v in others}
            ).items()
            for station, why in own.items()
        ],
        columns=["network", "station", "why"],
    )
    sizes = gauges.sizes["id"], sample.sizes["time"]
    return GaugeFacts(*sizes, table, ratios, _flagged(gauges), elsewhere, found)


def _in_run(field: xr.Dataset, gauges: xr.Dataset) -> xr.Dataset:
    times, ends = field["time"].values, gauges["time"].values
    return gauges.isel(time=(ends >= times[0]) & (ends - interval_of(gauges) < times[-1]))


def _checked_in_run(field: xr.Dataset, name: str, network: xr.Dataset) -> xr.Dataset:
    if (network := _in_run(field, network)).sizes["time"] == 0:
        return network
    return checked(network, _radar_at(field, network), name)


def _radar_at(field: xr.Dataset, gauges: xr.Dataset) -> np.ndarray:
    return np.concatenate([_at_gauges(field, gauges.isel(time=part)) for part in _parts(gauges)])


def _whole_sums(
    ends: np.ndarray, wettest: np.ndarray, count: int, others: Sequence[xr.Dataset]
) -> np.ndarray:
    """The wettest intervals. With a slower network, all those of its wettest sums."""
    slowest = max(others, key=interval_of, default=None)
    if slowest is None or ends.size < 2 or interval_of(slowest) <= np.diff(ends).min():
        return np.sort(wettest[:count])
    sums = (slowest["time"].values[0] - ends) // interval_of(slowest)
    chosen = np.zeros(ends.size, bool)
    for number in wettest:
        if chosen.sum() < count:
            chosen |= sums == sums[number]
    return np.flatnonzero(chosen)


def _parts(gauges: xr.Dataset) -> list[np.ndarray]:
    """Runs of about three days."""
    count = gauges.sizes["time"]
    return np.array_split(
        np.arange(count), min(count, int(count * (interval_of(gauges) / HOUR) / 72) + 1)
    )


def _at_gauges(field: xr.Dataset, gauges: xr.Dataset) -> np.ndarray:
    ends = gauges["time"].values
    part = field.sel(time=slice(ends[0] - interval_of(gauges) - HOUR, ends[-1] + HOUR))
    if part.sizes["time"] == 0:
        return np.full(gauges[AMOUNT].shape[::-1], np.nan)
    source = as_source(part)
    return first_guess(source, interval_means(loaded_at(source, gauges), gauges).values)


def _ratios(hidden: xr.Dataset) -> xr.Dataset | None:
    both = hidden[AMOUNT].notnull() & hidden["observed"].notnull()
    estimated, read = (hidden[name].where(both).sum("time") for name in (AMOUNT, "observed"))
    ratio = (estimated / read.where(read >= _LEAST_SUM)).dropna("id")
    share = ((ratio >= GOOD_RATIOS[0]) & (ratio <= GOOD_RATIOS[1])).mean() if ratio.size else None
    return None if share is None else xr.Dataset({"ratio": ratio, "share": share})


def _flagged(gauges: xr.Dataset) -> pd.DataFrame:
    """The number of readings with each flag, for the gauges that have any but missing ones."""
    counts = {
        name: ((gauges["flag"].values >> bit) & 1).sum(axis=1) for bit, name in enumerate(FLAGS)
    }
    table = pd.DataFrame(counts, gauges["id"].values)
    faults = table[list(FLAGS[1:])].sum(axis=1)
    return table.loc[faults[faults > 0].sort_values(ascending=False, kind="stable").index]
