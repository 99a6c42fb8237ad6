"""What the gauges around a point say, with or without the gauge at that point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .correlation import correlations, weighted_sums
from .kriging import PATTERNS, Expert
from .views import SCALES

_LONG_SHARE = 0.02  # of a far gauge's say beside a near one's
_ENOUGH_TRUST = 0.5  # relative quality under which the gauges begin to replace the background


class Evidence(NamedTuple):
    """At each point: the experts' rates, and how many, how wet and how scattered the gauges are."""

    from_roots: np.ndarray
    from_rates: np.ndarray
    support: np.ndarray
    far_support: np.ndarray
    wet_share: np.ndarray
    scatter: np.ndarray
    texture: np.ndarray
    trust: np.ndarray


class Readings(NamedTuple):
    """One step's gauges: their positions, the roots of their rates, and their quality."""

    points: np.ndarray
    roots: np.ndarray
    quality: np.ndarray


def say_of_others(near: np.ndarray) -> np.ndarray:
    """How much each gauge counts at each other one, from their two correlations."""
    say = near[0] + _LONG_SHARE * near[1]
    np.fill_diagonal(say, 0)
    return say


def filled_at_gauges(
    views: np.ndarray, trust: np.ndarray, readings: Readings, near: np.ndarray
) -> np.ndarray:
    """Views at the gauges, where the other gauges stand in for a missing or poor background."""
    say = say_of_others(near) * readings.quality
    return _filled(views, trust, say @ readings.roots / np.maximum(say.sum(axis=1), 1e-12))


def _filled(views: np.ndarray, trust: np.ndarray, gauge_root: np.ndarray) -> np.ndarray:
    kept = np.where(np.isnan(views[0]), 0, np.minimum(trust / _ENOUGH_TRUST, 1))
    filled = np.nan_to_num(views) * kept
    filled[: len(SCALES)] += (1 - kept) * gauge_root
    return filled


class Neighbours:
    """One step's readings, solved by each expert."""

    def __init__(
        self, experts: Sequence[Expert], readings: Readings, views: np.ndarray, trust: np.ndarray
    ) -> None:
        self._experts, self._points, self._trust = experts, readings.points, trust
        self._near = correlations(readings.points, readings.points)
        self._views = filled_at_gauges(views.astype(float), trust, readings, self._near)
        known = self._views, readings.roots, self._near
        root_loads, left_out_root, kept = experts[0].solve(*known, readings.quality, robust=True)
        # The second expert is the bolder one: it doubts a reading half as much.
        bold = np.sqrt(kept * readings.quality)
        rate_loads, left_out_rate, _ = experts[1].solve(*known, bold, robust=False)
        self._left_out = left_out_root, left_out_rate
        misses = readings.roots - experts[0].coefficients @ self._views
        facts = [np.ones(misses.size), readings.roots, readings.roots > 0, misses, misses**2]
        self._facts = np.stack(facts, axis=-1) * readings.quality[:, None]
        self._loads = np.concatenate([root_loads, rate_loads, [self._facts] * 2], axis=-1)

    def left_out(self) -> Evidence:
        """At each gauge, from all the others."""
        sums = self._near @ self._facts - self._facts
        return self._evidence(self._left_out, sums, self._views, self._trust)

    def at(self, points: np.ndarray, views: np.ndarray, trust: np.ndarray) -> Evidence:
        sums = weighted_sums(points, self._points, self._loads)
        *loads, facts = np.split(sums, [PATTERNS, 2 * PATTERNS], axis=-1)
        say = facts[0, :, :2] + _LONG_SHARE * facts[1, :, :2]
        views = _filled(views, trust, say[:, 1] / np.maximum(say[:, 0], 1e-12))
        estimates = [e.predict(views, load) for e, load in zip(self._experts, loads, strict=True)]
        return self._evidence(estimates, facts, views, trust)

    @staticmethod
    def _evidence(
        estimates: Sequence[np.ndarray], facts: np.ndarray, views: np.ndarray, trust: np.ndarray
    ) -> Evidence:
        count, _, wet, misses, squares = (facts[0] + _LONG_SHARE * facts[1]).T
        count = np.maximum(count, 1e-9)
        return Evidence(
            from_roots=np.maximum(estimates[0], 0) ** 2,
            from_rates=np.maximum(estimates[1], 0),
            support=np.maximum(facts[0, :, 0], 0),
            far_support=np.maximum(facts[1, :, 0], 0),
            wet_share=np.clip(wet / count, 0, 1),
            scatter=np.maximum(squares / count - (misses / count) ** 2, 0),
            texture=np.abs(views[1] - views[3]),
            trust=trust,
        )
