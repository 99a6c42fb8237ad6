"""The scores of candidates at the same readings, and how sure their differences are."""

import json
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.spatial import KDTree

from .._core.arrays import Doubles, Integers, Mask, Times
from .._core.errors import InputError
from .._core.provenance import variable_attrs
from .._geometry.locate import cartesian
from ._ablation import GOOD_RATIOS

SPLITS = ("range", "intensity", "period", "day", "month", "gauge")
_LEVEL, _DRAWS, _PICKS_AT_ONCE = 0.9, 1000, 500_000
_RING, _INTENSITIES, _MOST_DAYS = 50e3, (0, 0.1, 1, 5, 20, np.inf), 31
_LEAST_AMOUNT = 1.0  # mm, from which a reading has a ratio
_DESCRIBED = {
    "rmse": ("root mean square error", "mm"),
    "mae": ("mean absolute error", "mm"),
    "bias": ("mean error", "mm"),
    "crps": ("continuous ranked probability score", "mm"),
    "ratio": ("sum of the estimates over that of the readings", "1"),
    "share": ("share of gauges with a mean ratio within 0.8 to 1.2", "1"),
    "n": ("readings that are scored", "1"),
    "missing": ("of those, readings without an estimate", "1"),
    "rmse_ratio": ("RMSE over that of the first candidate", "1"),
    "rmse_ratio_low": ("lower end of its 90% interval", "1"),
    "rmse_ratio_high": ("upper end of its 90% interval", "1"),
}


class Pairs(NamedTuple):
    """The first three are on (candidate, reading)."""

    amounts: Doubles
    crps: Doubles
    is_missing: Mask
    observed: Doubles
    gauges: Integers
    starts: Times

    def take(self, chosen: Mask) -> "Pairs":
        return Pairs._make(part[..., chosen] for part in self)


def classes_of(
    by: str | None,
    bins: Sequence[float] | None,
    pairs: Pairs,
    gauges: xr.Dataset,
    sites: Sequence[str | None],
) -> pd.Series | None:
    """Each reading's class, named for its dimension."""
    if by is None:
        return None
    if by == "gauge":
        return pd.Series(pd.Categorical(gauges["id"].values[pairs.gauges].astype(str)), name="id")
    if by in ("period", "day", "month"):
        is_long = np.unique(pairs.starts.astype("M8[D]")).size > _MOST_DAYS
        unit = "M" if by == "month" or (by == "period" and is_long) else "D"
        return pd.Series(pd.Categorical(np.datetime_as_string(pairs.starts, unit)), name=by)  # type: ignore[call-overload]
    values, edges, unit, size = pairs.observed, bins or _INTENSITIES, "mm", 1.0
    if by == "range":
        radars = [place for text in sites if text for place in json.loads(text).values()]
        if not radars:
            raise InputError("by='range' needs a candidate that knows its radars, such as a chain")
        places = cartesian(gauges["lon"].values, gauges["lat"].values)
        values = KDTree(cartesian(*np.transpose(radars))).query(places)[0][pairs.gauges]
        edges, unit, size = bins or np.arange(0, values.max() + _RING, _RING).tolist(), "km", 1e3
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise InputError("bins must be two or more rising edges")
    names = [
        f"{low / size:g} to {high / size:g} {unit}"
        if high < np.inf
        else f"over {low / size:g} {unit}"
        for low, high in pairwise(edges)
    ]
    return pd.Series(pd.cut(values, edges, right=False, labels=names), name=by)


def table_of(
    names: Sequence[str], pairs: Pairs, classes: pd.Series | None, gauges: xr.Dataset, seed: int
) -> xr.Dataset:
    if classes is None:
        return _table(names, pairs, seed)
    held = list(classes.cat.remove_unused_categories().cat.categories)
    if not held:
        raise InputError("no reading lies within bins; give ranges in metres, and amounts in mm")
    tables = [_table(names, pairs.take((classes == one).to_numpy()), seed) for one in held]
    table = xr.concat(tables, xr.Variable(str(classes.name), np.array(held, str)), "all")
    if classes.name == "id":
        rows = pd.Index(gauges["id"].values.astype(str)).get_indexer(held)
        table = table.assign_coords({key: gauges[key].variable[rows] for key in ("lon", "lat")})
    return table.transpose("candidate", ...)


def _table(names: Sequence[str], pairs: Pairs, seed: int) -> xr.Dataset:
    errors, is_wet = pairs.amounts - pairs.observed, pairs.observed >= _LEAST_AMOUNT
    ratios = pd.DataFrame((pairs.amounts[:, is_wet] / pairs.observed[is_wet]).T)
    ratios = ratios.groupby(pairs.gauges[is_wet]).mean()
    squares = (errors**2).sum(axis=1)
    ratio, width = np.exp(_log_ratios(squares)), np.exp(_half_width(errors**2, pairs, seed))
    columns: dict[str, Any] = {
        "rmse": np.sqrt(squares / errors.shape[1]),
        "mae": abs(errors).mean(axis=1),
        "bias": errors.mean(axis=1),
        "crps": pairs.crps.mean(axis=1),
        "ratio": pairs.amounts.sum(axis=1) / (pairs.observed.sum() or np.nan),
        "share": ((ratios >= GOOD_RATIOS[0]) & (ratios <= GOOD_RATIOS[1])).mean().to_numpy(),
        "n": np.full(len(names), errors.shape[1]),
        "missing": pairs.is_missing.sum(axis=1),
        "rmse_ratio": ratio,
        "rmse_ratio_low": ratio / width,
        "rmse_ratio_high": ratio * width,
    }
    verdicts = np.select([ratio * width < 1, ratio / width > 1], ["better", "worse"], "cannot tell")
    verdicts[0] = "reference"
    variables = {k: ("candidate", v, variable_attrs(*_DESCRIBED[k])) for k, v in columns.items()}
    variables["verdict"] = "candidate", verdicts, {"long_name": "against the first candidate"}
    return xr.Dataset(variables, {"candidate": np.array(names, str)})


def _log_ratios(squares: Doubles) -> Doubles:
    """Of each candidate's RMSE over the first's, from their sums of squares on the last axis."""
    return np.log((squares + 1e-12) / (squares[..., :1] + 1e-12)) / 2


def _half_width(squares: Doubles, pairs: Pairs, seed: int) -> Doubles:
    """Of the interval of the log ratios.

    Errors are alike at one gauge, and on one day. So whole gauges are resampled, and whole days.
    Each of the two variances holds that of single gauge-days, which is therefore taken off once.
    Few gauges or days widen the interval, as in Student's t.
    """
    days = np.unique(pairs.starts.astype("M8[D]"), return_inverse=True)[1]
    random, variances, counts = np.random.default_rng(seed), [], []
    for groups in (pairs.gauges, days, pairs.gauges * (days.max() + 1) + days):
        sums = pd.DataFrame(squares.T).groupby(groups).sum().to_numpy()
        count = len(sums)
        batches = np.array_split(
            np.arange(_DRAWS), min(_DRAWS * count // _PICKS_AT_ONCE + 1, _DRAWS)
        )
        drawn = np.vstack(
            [sums[random.integers(count, size=(b.size, count))].sum(1) for b in batches]
        )
        variances.append(_log_ratios(drawn).var(axis=0) * count / max(count - 1, 1))
        counts.append(count)
    if counts[2] < 2:
        return np.r_[0, np.full(len(squares) - 1, np.inf)]
    single = variances[2]
    extras = [np.maximum(variance - single, 0) for variance in variances[:2]]
    total = single + sum(extras)
    doubt = sum(part**2 / max(n - 1, 1) for part, n in zip([*extras, single], counts, strict=True))
    freedom = np.maximum(total**2 / np.maximum(doubt, 1e-300), 1)
    return stats.t.ppf((1 + _LEVEL) / 2, freedom) * np.sqrt(total)
