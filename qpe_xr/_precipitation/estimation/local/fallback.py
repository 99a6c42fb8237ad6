"""Rain from the gauges alone, which the estimate leans on as far as that helps at the gauges.

A poor field, such as a satellite's, has a false pattern that no local factor takes out.
"""

from typing import NamedTuple

import numpy as np

from .kriging import invert

# As shares of the rain's correlated variance.
_NUGGET, _POOR_READING, _UNKNOWN_MEAN = 0.05, 0.15, 10.0
_SHARE_DEVIATION = 0.25  # of the prior of the share
_FEW_WET = 12  # readings with rain; fewer seldom hit the showers that only the field sees
_MOST_MISSES = 2.0  # usual misses in rain, beyond which a difference is a core between the gauges


class OrdinaryKriging(NamedTuple):
    """The rate at a point is ``mean`` + Σ correlation × ``weights``."""

    mean: float
    weights: np.ndarray
    left_out: np.ndarray  # each gauge from all the others

    @classmethod
    def of(
        cls, rates: np.ndarray, quality: np.ndarray, correlation: np.ndarray
    ) -> "OrdinaryKriging":
        noise = _NUGGET + _POOR_READING * (1 / quality - 1)
        inverse = invert(correlation + _UNKNOWN_MEAN + np.diag(noise))
        weights = inverse @ rates
        return cls(_UNKNOWN_MEAN * weights.sum(), weights, rates - weights / inverse.diagonal())


class Fallback(NamedTuple):
    """The rate moves by this ``share`` of the way to the gauges, over at most ``limit`` mm/h."""

    share: float = 0.0
    limit: float = 0.0

    def rate(self, merged: np.ndarray, by_gauges: np.ndarray) -> np.ndarray:
        return merged + self.share * np.clip(by_gauges - merged, -self.limit, self.limit)


def fit_fallback(
    merged: np.ndarray,
    by_gauges: np.ndarray,
    observed: np.ndarray,
    weights: np.ndarray,
    stations: np.ndarray,
) -> Fallback:
    """From leave-one-out rates. Least squares, shrunk to a share that follows each one's error."""
    misses, rain = observed - merged, weights * observed
    if not rain.any():
        return Fallback()
    limit = _MOST_MISSES * float(np.sqrt(rain @ misses**2 / rain.sum()))
    ways = np.clip(by_gauges - merged, -limit, limit)
    spread = weights @ ways**2
    if spread <= 0:
        return Fallback()
    own, other = ((weights @ one**2) ** 2 for one in (misses, observed - by_gauges))
    prior = own / (own + other)
    pulls = np.bincount(stations, weights * ways * (misses - prior * ways)) / spread
    # A station's readings err together, so the evidence is counted by station.
    trust = _SHARE_DEVIATION**2 / (_SHARE_DEVIATION**2 + pulls @ pulls)
    share = np.clip(prior + trust * pulls.sum(), 0, 1)
    wet = rain.sum() ** 2 / (rain @ rain)
    return Fallback(float(share * wet**2 / (wet**2 + _FEW_WET**2)), limit)
