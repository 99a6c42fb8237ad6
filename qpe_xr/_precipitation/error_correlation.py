"""How errors correlate in time and in space, which decides the uncertainty of sums and areas."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from .._core.provenance import variable_attrs
from .._core.time import HOUR

_LASTING_LAGS = range(4, 25)
_PRIOR_PAIRS = 30
_PAIRS_ALIKE = (
    50  # count as one: each reading is in twenty pairs, and neighbours share their storms
)
_SHARES, _RANGES = np.arange(0.2, 0.96, 0.05), 2.0 ** np.arange(1, 7.1, 0.25)  # to choose from; km
_GAUGED_SHARE, _GAUGED_RANGE = 0.62, 42.0  # the prior where gauges have corrected the field


class ErrorCorrelation(NamedTuple):
    """Errors ``lag`` hours apart correlate by ``lasting + (1 − lasting) exp(−lag / hours)``.

    Errors ``d`` km apart correlate by ``shared × exp(−d / range_km)``.
    """

    lasting: float = 0.15
    hours: float = 1.0
    shared: float = 0.8
    range_km: float = 60.0

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "ErrorCorrelation":
        usual = cls()
        return cls(*(float(attrs.get(key, value)) for key, value in usual.attrs().items()))

    @classmethod
    def by_time(cls, rain: xr.Dataset) -> np.ndarray:
        """On (time, parameter). An archive whose periods differ has them as coordinates."""
        stated = cls.of(rain.attrs).attrs().items()
        columns = [rain[key].values if key in rain.coords else value for key, value in stated]
        return np.stack(np.broadcast_arrays(np.zeros(rain.sizes.get("time", 1)), *columns)[1:], -1)

    @classmethod
    def widest(cls, rain: xr.Dataset) -> "ErrorCorrelation":
        """One for all of the rain's times, under which errors cancel no more than in any."""
        return cls(*cls.by_time(rain).max(axis=0).tolist())

    def attrs(self) -> dict[str, float]:
        return {
            "error_lasting_share": self.lasting,
            "error_decay_hours": self.hours,
            "error_shared_in_space": self.shared,
            "error_range_km": self.range_km,
        }


def with_correlations(rain: xr.Dataset, by_time: np.ndarray) -> xr.Dataset:
    """As attributes, and also as coordinates if they change with time."""
    widest = ErrorCorrelation(*by_time.max(axis=0).tolist()).attrs()
    if (by_time == by_time[0]).all():
        return rain.assign_attrs(widest)
    coords = {
        key: ("time", column, variable_attrs(key.replace("_", " "), units))
        for key, column, units in zip(widest, by_time.T, ("1", "h", "1", "km"), strict=True)
    }
    return rain.assign_attrs(widest).assign_coords(coords)


def fit_in_time(errors: np.ndarray, ends: np.ndarray, interval: np.timedelta64) -> ErrorCorrelation:
    """From errors on (time, id), NaN where unknown or dry, shrunk to the defaults."""
    usual, hours = ErrorCorrelation(), float(interval / HOUR)
    numbers = (ends - ends[0]) // interval
    # Roots keep one storm from deciding all.
    damped = np.sign(errors) * np.sqrt(np.abs(errors))

    def correlation(lags: range, prior: float) -> float:
        sums = np.zeros(4)
        for lag in lags:
            _, early, late = np.intersect1d(numbers + lag, numbers, return_indices=True)
            both = np.isfinite(damped[early] + damped[late])
            a, b = damped[early][both], damped[late][both]
            sums += a @ b, a @ a, b @ b, a.size / len(lags)
        seen = sums[0] / max(np.sqrt(sums[1] * sums[2]), 1e-12)
        return float((sums[3] * seen + _PRIOR_PAIRS * prior) / (sums[3] + _PRIOR_PAIRS))

    lasting = float(np.clip(correlation(_LASTING_LAGS, usual.lasting), 0.05, 0.95))
    following = correlation(range(1, 2), lasting + (1 - lasting) * np.exp(-hours / usual.hours))
    fading = np.clip((following - lasting) / (1 - lasting), 0.05, 0.95)
    return ErrorCorrelation(round(lasting, 4), round(float(-hours / np.log(fading)), 4))


def fit_in_space(
    in_time: ErrorCorrelation, groups: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]]
) -> ErrorCorrelation:
    """From groups of neighbours that were left out together: positions, readings and estimates.

    Leaving out one gauge at a time would not do, as each is then estimated from the other.
    """
    pairs = []
    for points, observed, estimated in groups:
        first, second = np.triu_indices(observed.shape[1], 1)
        misses = np.sqrt(observed) - np.sqrt(estimated)
        wet = (observed > 0).any(axis=1)
        apart = np.linalg.norm(points[:, first] - points[:, second], axis=-1) / 1e3
        pairs.append([a[wet].ravel() for a in (apart, misses[:, first], misses[:, second])])
    apart, *misses = np.hstack(pairs)
    ordered = np.sort(misses, axis=None)
    ranks = sum(np.searchsorted(ordered, misses, side) for side in ("left", "right"))
    one, other = ndtri(ranks / max(2 * ordered.size, 1))  # normal scores
    # Sums in classes of distance keep the search cheap.
    place = np.unique(np.round(4 * np.log2(apart + 0.1)), return_inverse=True)[1]
    count, distance, squares, products = (
        np.bincount(place, a) for a in (None, apart, one**2 + other**2, one * other)
    )
    shared, reach = (axis.ravel() for axis in np.meshgrid(_SHARES, _RANGES))
    rho = shared[:, None] * np.exp(-distance / np.maximum(count, 1) / reach[:, None])
    misfit = ((squares - 2 * rho * products) / (1 - rho**2) + count * np.log(1 - rho**2)).sum(
        axis=1
    )
    prior = ((shared - _GAUGED_SHARE) / 0.08) ** 2 + (np.log(reach / _GAUGED_RANGE) / 0.35) ** 2
    best = np.argmin(misfit / _PAIRS_ALIKE + prior)
    return in_time._replace(
        shared=round(float(shared[best]), 2), range_km=round(float(reach[best]), 1)
    )
