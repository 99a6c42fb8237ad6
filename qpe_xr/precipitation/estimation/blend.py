"""Calibrated sources to one background, with weights that allow for the errors they share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..curves import skill_of
from ..rain import moments

_MOST_PAIRS = 20_000
_LEAST_SKILL = 1e-4


class Calibrated(NamedTuple):
    """A source after conversion. ``trust`` is its quality over that of its calibration."""

    p_rain: np.ndarray
    rate_mean: np.ndarray
    rate_std: np.ndarray
    quality: np.ndarray
    trust: np.ndarray


class Background(NamedTuple):
    """The blend; ``mean`` and ``std`` include dry cases. NaN where no source has data."""

    p_rain: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    quality: np.ndarray
    trust: np.ndarray


def blend(sources: Sequence[Calibrated], weights: np.ndarray) -> Background:
    """Deviations add as if errors were all shared, so a source given twice narrows nothing."""
    sums = np.zeros((5, *sources[0].p_rain.shape), np.float32)
    doubt = np.ones(sums.shape[1:], np.float32)
    for source, weight in zip(sources, weights, strict=True):
        mean, variance = moments(*source[:3])
        share = np.float32(weight) * source.quality**2
        parts = 1, source.p_rain, mean, np.sqrt(variance), source.trust
        for total, part in zip(sums, parts, strict=True):
            total += np.where(share > 0, share * part, 0)
        doubt *= 1 - source.quality
    p_rain, mean, std, trust = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
    return Background(p_rain, mean, std, 1 - doubt, np.nan_to_num(trust))


def fit_weights(sources: Sequence[Calibrated], rates: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """The weights whose blend misses the gauges least, starting from each source's own skill."""
    if len(sources) == 1:
        return np.ones(1)
    shares = np.array([source.quality**2 for source in sources], float)
    used = np.flatnonzero((trust > 0) & shares.any(axis=0))
    used = used[:: used.size // _MOST_PAIRS + 1]
    means = np.array([np.nan_to_num(moments(*source[:3])[0]).flat[used] for source in sources])
    shares, rates = shares.reshape(len(sources), -1)[:, used], rates.flat[used]
    # Errors grow with the rain; without this the wettest reading would choose the weights.
    care = trust.flat[used] / (means.max(axis=0) + rates.mean() + 1e-3)
    skill = np.array([skill_of(m[s > 0], rates[s > 0]) for m, s in zip(means, shares, strict=True)])
    start = np.log(np.maximum(skill / max(skill.max(), 1e-12), _LEAST_SKILL))

    def loss(logs: np.ndarray) -> float:
        weighted = np.exp(logs)[:, None] * shares
        misses = (weighted * means).sum(axis=0) / weighted.sum(axis=0) - rates
        # Readings are not independent, and many are dry: count a quarter of the wet ones.
        evidence = (rates > 0).sum() / 4 * np.log(care @ misses**2 + 1e-12)
        return float(evidence + ((logs - start) ** 2).sum()) / 2

    bounds = [(value - 3, value + 3) for value in start]
    weights = np.exp(minimize(loss, start, method="L-BFGS-B", bounds=bounds).x)
    return weights / weights.sum()
