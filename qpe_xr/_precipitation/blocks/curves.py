"""The four calibration functions, fitted to pairs of a field's value and a gauge's rate.

Each is a prior curve times a smooth correction with a Gaussian-process prior. Few pairs leave the
prior nearly as it is, and beyond the sampled range the correction is held constant.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import expit, logit

from ..._core.reflectivity import UNDETECT, dbz_to_rate

_DBZ_NODES = np.arange(UNDETECT, 80.25, 0.5)
_SPAN = 60.0  # any other field is stretched over as many "decibels"
_SMOOTH_OVER = 15.0  # dB
_HIGHEST_RATE = 300.0  # mm/h, where the prior levels off: stronger echo is hail
_LEAST_RATE = 0.1  # mm/h; the prior mean, given rain, where there is no echo
_PRIOR_PAIRS = 5.0
_SCATTER = (0.8, 0.85)  # a gauge's deviation from a radar, mm/h = a mean^b; our prior
_MEAN_FREEDOM, _SPREAD_FREEDOM = 0.35, 0.8  # prior deviations of the logs of their corrections


class Curves(NamedTuple):
    value: np.ndarray
    p_rain: np.ndarray
    rate_mean: np.ndarray
    rate_std: np.ndarray
    quality: np.ndarray

    def look_up(self, name: str, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self.value, getattr(self, name)).astype(np.float32)

    def scaled(self, factor: float) -> "Curves":
        return self._replace(rate_mean=self.rate_mean * factor, rate_std=self.rate_std * factor)

    def expected(self, values: np.ndarray) -> np.ndarray:
        """The mean rain rate, dry cases included."""
        return np.interp(values, self.value, self.p_rain * self.rate_mean).astype(np.float32)


class Prior(NamedTuple):
    """Curves before any pair, their nodes on a scale like dBZ, and how far they may be off."""

    curves: Curves
    position: np.ndarray
    freedom: float


def marshall_palmer_prior(is_dbz: bool) -> Prior:
    """For a field in dBZ, or else in mm/h."""
    rate = dbz_to_rate(_DBZ_NODES)
    levelled = rate / (1 + (rate / _HIGHEST_RATE) ** 4) ** 0.25
    p_rain = np.clip(rate / (rate + _LEAST_RATE), 1e-3, 1 - 1e-3)
    mean = levelled + _LEAST_RATE  # so that p_rain × mean is the field's own rate
    curves = Curves(
        _DBZ_NODES if is_dbz else rate,
        p_rain,
        mean,
        _SCATTER[0] * mean ** _SCATTER[1],
        rate * 0 + 1,
    )
    return Prior(curves, _DBZ_NODES, 1.0)


def flat_prior(values: np.ndarray, rates: np.ndarray) -> Prior:
    """For a field of unknown meaning: the gauges' climate, whatever its value."""
    shares = np.linspace(0, 1, 100)
    low, high = values.min(), max(values.max(), values.min() + 1e-3 * (1 + abs(values.min())))
    nodes = np.unique(np.r_[np.quantile(values, shares), low + shares * (high - low)].astype("f4"))
    ranks = np.searchsorted(np.sort(values), nodes) / values.size
    position = _SPAN * (ranks + (nodes - low) / (high - low)) / 2
    wet, ones = rates[rates > 0], np.ones(nodes.size)
    mean = (wet.sum() + 1) / (wet.size + 1) * ones
    p_rain = (wet.size + 0.5) / (rates.size + 1) * ones
    return Prior(Curves(nodes.astype(float), p_rain, mean, mean, ones), position, 2.5)


def fit_curves(
    prior: Prior,
    values: np.ndarray,
    rates: np.ndarray,
    quality: np.ndarray,
    weights: np.ndarray,
    direction: int,
) -> Curves:
    """``direction`` is 1 if rain rises with the value, -1 if it falls, and 0 if it is free."""
    before = prior.curves
    if values.size == 0:
        return before
    size = before.value.size
    node = np.rint(np.interp(values, before.value, np.arange(size))).astype(int)
    wet = weights * (rates > 0)
    count, wets, total, squares = (
        np.bincount(node, part, size) for part in (weights, wet, wet * rates, wet * rates**2)
    )

    def smooth(level: float, bend: float, score: _Score, held: np.ndarray) -> np.ndarray:
        return _correction(
            prior.position, held > 0, level * prior.freedom, bend * prior.freedom, score
        )

    def monotone(curve: np.ndarray, held: np.ndarray) -> np.ndarray:
        if direction == 0:
            return curve
        return scipy.optimize.isotonic_regression(
            curve, weights=held + 1e-3, increasing=direction > 0
        ).x

    def chance(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p = expit(logit(before.p_rain) + change)
        return wets - count * p, count * p * (1 - p)

    p_rain = monotone(expit(logit(before.p_rain) + smooth(1, 1.5, chance, count)), count)

    def scatter(mean: np.ndarray) -> np.ndarray:
        return np.maximum(squares - 2 * mean * total + wets * mean**2, 0)

    def amount(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = before.rate_mean * np.exp(change)
        usual = np.average(before.rate_std**2 / before.rate_mean, weights=wets)
        dispersion = ((scatter(mean) / mean).sum() + _PRIOR_PAIRS * usual) / (
            wets.sum() + _PRIOR_PAIRS
        )
        # Scatter grows faster than the mean, so heavy rain says less than a Poisson count would.
        dispersion *= np.sqrt(mean / np.average(mean, weights=wets))
        return (total - wets * mean) / dispersion, np.maximum(wets * mean, total / 2) / dispersion

    mean = monotone(
        before.rate_mean * np.exp(smooth(_MEAN_FREEDOM, _MEAN_FREEDOM, amount, wets)), wets
    )
    slack = _PRIOR_PAIRS * 4 * np.average(mean, weights=count)
    mean *= (total.sum() + slack) / (count @ (p_rain * mean) + slack)
    mean = np.minimum(mean, max(_HIGHEST_RATE, rates.max()))
    variance = (before.rate_std * mean / before.rate_mean) ** 2

    def spread(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A sixth, not the Gaussian half: the errors of rain have heavy tails.
        seen = scatter(mean) / (variance * np.exp(change))
        return (seen - wets) / 6, np.maximum(wets, seen) / 6

    std = np.sqrt(variance * np.exp(smooth(_SPREAD_FREEDOM, _SPREAD_FREEDOM, spread, wets)))
    return Curves(before.value, p_rain, mean, std, _mean_quality(prior.position, node, quality))


def rain_direction(values: np.ndarray, rates: np.ndarray) -> int:
    return 1 if np.dot(values - values.mean(), np.sqrt(rates)) >= 0 else -1


def skill_of(expected: np.ndarray, rates: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Explained over unexplained variance, squared so that chance agreement counts for little."""
    if rates.size < 3:
        return 0.0
    (own, shared), (_, theirs) = np.cov(np.sqrt([expected, rates]), aweights=weights, ddof=0)
    explained = max(shared, 0) ** 2 / max(own * theirs, 1e-24)
    return float((explained / max(1 - explained, 0.01)) ** 2)


_Score = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _correction(
    position: np.ndarray, sampled: np.ndarray, level: float, bend: float, score: _Score
) -> np.ndarray:
    """The most probable correction, given the likelihood's gradient and curvature at each node."""
    change = np.zeros(position.size)
    if not sampled.any():
        return change
    held = np.clip(position, position[sampled].min(), position[sampled].max())
    apart = np.abs(held[:, None] - held[sampled]) * np.sqrt(3) / _SMOOTH_OVER
    covariance = level**2 + bend**2 * (1 + apart) * np.exp(-apart)
    for _ in range(40):
        gradient, curvature = (part[sampled] for part in score(change))
        system = np.eye(sampled.sum()) + curvature[:, None] * covariance[sampled]
        step = covariance @ np.linalg.solve(system, curvature * change[sampled] + gradient) - change
        longest = np.abs(step).max()
        change += step / max(longest, 1)
        if longest < 1e-5:
            break
    return change


def _mean_quality(position: np.ndarray, node: np.ndarray, quality: np.ndarray) -> np.ndarray:
    near = np.exp(-0.5 * ((position[:, None] - position) / 3) ** 2)
    count, total = (near @ np.bincount(node, part, position.size) for part in (None, quality))
    return (total + _PRIOR_PAIRS * quality.mean()) / (count + _PRIOR_PAIRS)
