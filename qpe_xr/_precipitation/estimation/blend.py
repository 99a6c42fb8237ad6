"""Calibrated sources to one background, with weights that allow for the errors they share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..blocks import skill_of
from ..rain import moments

_OWN_WEIGHT = 0.02  # of the background against the gauges around
_LEAST_SKILL = 1e-4
FOLLOWER_WEIGHT = 0.01  # so a further source counts as much as a first whose quality is 0.1
_ENOUGH_GAUGES = 20  # with so many wet ones, their verdict counts as much as the sources' order


class Calibrated(NamedTuple):
    """A source after conversion. ``reliability`` is its quality over that of its calibration."""

    p_rain: np.ndarray
    rate_mean: np.ndarray
    rate_std: np.ndarray
    quality: np.ndarray
    reliability: np.ndarray


class Background(NamedTuple):
    """The blend; ``mean`` and ``std`` include dry cases. NaN where no source has data."""

    p_rain: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    quality: np.ndarray
    reliability: np.ndarray


def blend(sources: Sequence[Calibrated], weights: np.ndarray) -> Background:
    """Deviations add as if errors were all shared, so a source given twice narrows nothing."""
    sums = np.zeros((5, *sources[0].p_rain.shape), np.float32)
    unseen = np.ones(sums.shape[1:], np.float32)
    for source, weight in zip(sources, weights, strict=True):
        mean, variance = moments(*source[:3])
        share = np.float32(weight) * source.quality**2
        parts = 1, source.p_rain, mean, np.sqrt(variance), source.reliability
        for total, part in zip(sums, parts, strict=True):
            total += np.where(share > 0, share * part, 0)
        unseen *= 1 - source.quality
    p_rain, mean, std, reliability = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
    return Background(p_rain, mean, std, 1 - unseen, np.nan_to_num(reliability))


def fit_weights(
    means: np.ndarray,
    quality: np.ndarray,
    rates: np.ndarray,
    credit: np.ndarray,
    near: np.ndarray,
    has_leader: bool,
) -> np.ndarray:
    """The weights that leave the least error at a gauge once its neighbours have corrected them.

    ``means`` and ``quality`` are on (source, time, gauge), and ``near`` is each gauge's weight at
    each other. The search starts from the sources' own skill or, with few gauges, from their order.
    """
    shares = np.where(np.isnan(means), 0, quality.astype(float) ** 2) * (credit > 0)
    means, credit = np.nan_to_num(means), credit * shares.any(axis=0)
    skill = np.array(
        [skill_of(m[s > 0], rates[s > 0], s[s > 0]) for m, s in zip(means, shares, strict=True)]
    )
    start = np.log(np.maximum(skill / max(skill.max(), 1e-12), _LEAST_SKILL))
    if has_leader:
        trust = 1 / (1 + (_ENOUGH_GAUGES / max((credit * rates).any(axis=0).sum(), 1)) ** 2)
        start = trust * start + (1 - trust) * np.log(FOLLOWER_WEIGHT) * (np.arange(start.size) > 0)
    roots = np.sqrt(rates)
    own_weight = _OWN_WEIGHT * np.average(rates, weights=credit + 1e-12) + 1e-12

    def loss(logs: np.ndarray) -> float:
        weighted = np.exp(logs)[:, None, None] * shares
        blended = np.sqrt((weighted * means).sum(axis=0) / (weighted.sum(axis=0) + 1e-30))
        agreement, energy = (
            credit * blended * other @ near + own_weight for other in (roots, blended)
        )
        left = roots - blended * agreement / energy
        # Readings are not independent, and many are dry: count a quarter of the wet ones.
        misfit = (credit * (rates > 0)).sum() / 4 * np.log((credit * left**2).sum() + 1e-12)
        return float(misfit + ((logs - start) ** 2).sum()) / 2

    bounds = [(value - 3, value + 3) for value in start]
    weights = np.exp(scipy.optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds).x)
    return weights / weights.sum()
