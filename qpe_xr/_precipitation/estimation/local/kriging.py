"""Kriging of the gauges' residuals from the radar, with a variance that follows the rain.

A reading is the background, plus a drift, plus a sum of random fields that each multiply a
pattern: local factors on widespread rain and on cores, a local shift of the map, a local change
of its texture, and an offset that grows with the rain that radar or gauges see nearby. Where
neither sees rain every pattern is 0, so dry ground stays dry.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .predictors import (
    CORE,
    DETAIL,
    SLOPE_X,
    SLOPE_Y,
    SURROUNDING,
    TEXTURE,
    WIDESPREAD,
    fine_error_share,
)

# Prior standard deviations. benchmarks/defaults.py tests them by leaving whole cases out.
# Columns are the patterns: widespread rain, core, two slopes (km), texture, offset.
NUGGET, SHORT, LONG, EVERYWHERE = range(4)
DEVIATIONS = np.array(
    [
        [0.13, 0.35, 0.0, 0.0, 0.0, 0.16],
        [0.0, 0.4, 0.0, 0.0, 0.0, 0.12],
        [0.2, 0.9, 0.95, 0.95, 0.3, 0.32],
        [0.25, 0.0, 0.0, 0.0, 0.0, 0.3],
    ]
)
# Of the drift's coefficients: widespread rain, core, two slopes, detail, curvature.
DRIFT_DEVIATIONS = np.array([0.2, 0.25, 0.8, 0.8, 0.28, 1.1])
PATTERNS = DEVIATIONS.shape[1]
_OFFSET_POWER, _CURVATURE_POWER = 0.67, 0.6
_GAUGES_IN_LEVEL = 0.57  # their share in the local level of rain, beside the radar's
# Standard deviations beyond which a reading loses weight. Faults more often lose rain than add it.
_OUTLIER_BELOW, _OUTLIER_ABOVE = 2.7, 3.4
_UNSHARED = 1 / 8  # of the correlated variance, that close gauges do not explain


def prior_variances(hours: float) -> np.ndarray:
    """Errors of cores, shifts and texture average out in long sums."""
    deviations = DEVIATIONS.copy()
    deviations[:, 1:-1] *= fine_error_share(hours)
    return deviations**2


class Covariance(NamedTuple):
    """The correlated part as a matrix, the nugget, and the usual error of a good reading."""

    shared: np.ndarray
    nugget: np.ndarray
    usual: np.ndarray


@dataclass(frozen=True, eq=False)
class Model:
    """``usual_rate`` frees the priors of units. ``scale`` multiplies all variances.

    Of a core far stronger than any that the gauges saw, the part over ``strongest_core`` stays as
    the radar has it.
    """

    usual_rate: float
    variances: np.ndarray
    strongest_core: float
    drift: np.ndarray = field(default_factory=lambda: np.zeros(DRIFT_DEVIATIONS.size))
    scale: float = 1.0

    def drift_terms(self, predictors: np.ndarray) -> np.ndarray:
        predictors = self._within_reach(predictors)
        background = predictors[WIDESPREAD] + predictors[CORE]
        curvature = self._power(background, _CURVATURE_POWER) - background
        return np.stack([*predictors[[WIDESPREAD, CORE, SLOPE_Y, SLOPE_X, DETAIL]], curvature])

    def trend(self, predictors: np.ndarray) -> np.ndarray:
        drift = np.tensordot(self.drift.astype(predictors.dtype), self.drift_terms(predictors), 1)
        return predictors[WIDESPREAD] + predictors[CORE] + drift

    def patterns(self, predictors: np.ndarray, gauge_rate: np.ndarray) -> np.ndarray:
        predictors = self._within_reach(predictors)
        level = (1 - _GAUGES_IN_LEVEL) * predictors[SURROUNDING] + _GAUGES_IN_LEVEL * gauge_rate
        offset = self._power(level, _OFFSET_POWER)
        return np.stack([*predictors[[WIDESPREAD, CORE, SLOPE_Y, SLOPE_X, TEXTURE]], offset])

    def covariance(self, patterns: np.ndarray, near: np.ndarray) -> Covariance:
        """``near`` holds the short and the long correlations. Any batches come before gauges."""
        rows = np.moveaxis(patterns, 0, -1)
        short, long, shared = ((rows * v) @ rows.swapaxes(-1, -2) for v in self.variances[SHORT:])
        shared += short * near[0]
        shared += long * near[1]
        nugget = rows**2 @ self.variances[NUGGET] + (1e-3 * self.usual_rate) ** 2
        return Covariance(shared, nugget, nugget + _UNSHARED * shared.diagonal(0, -1, -2))

    def outlier_variance(self, misses: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Huber's weights, as the variance that a reading needs besides its own."""
        variances = np.maximum(variances, 0)
        limit = np.where(misses < 0, _OUTLIER_BELOW, _OUTLIER_ABOVE) * np.sqrt(self.scale)
        return np.maximum(np.abs(misses) * np.sqrt(variances) / limit - variances, 0)

    def solve(
        self, patterns: np.ndarray, residuals: np.ndarray, near: np.ndarray, quality: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For one step: the inverse of the readings' covariance, and their kriging weights."""
        shared, nugget, usual = self.covariance(patterns, near)
        extra = for_quality = usual * (1 / quality - 1)
        for _ in range(3):
            inverse = invert(shared + np.diag(nugget + extra))
            weights, precision = inverse @ residuals, inverse.diagonal()
            outlying = self.outlier_variance(weights / precision, 1 / precision - extra)
            if not outlying.any():
                break
            extra = for_quality + outlying
        return inverse, weights

    def _within_reach(self, predictors: np.ndarray) -> np.ndarray:
        share = self.strongest_core / np.maximum(predictors[CORE], self.strongest_core)
        limited = predictors * share
        limited[WIDESPREAD] = predictors[WIDESPREAD]
        return limited

    def _power(self, rate: np.ndarray, power: float) -> np.ndarray:
        return self.usual_rate * (np.maximum(rate, 0) / self.usual_rate) ** power


def invert(covariance: np.ndarray) -> np.ndarray:
    factor, failed = lapack.dpotrf(covariance.T, lower=True)
    if failed:
        return np.linalg.inv(covariance)
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    return lower + np.tril(lower, -1).T
