"""What one step's gauges say about a point, with or without the gauge at that point."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .correlation import correlations, weighted_sums
from .fallback import OrdinaryKriging
from .kriging import EVERYWHERE, LONG, PATTERNS, SHORT, Model
from .predictors import SURROUNDING, TEXTURE, WIDESPREAD
from .tiles import Tiles

_LONG_SHARE = 0.02  # the weight of the long correlation beside the short, in local means
_NO_GAUGE = 0.003  # a weight that pulls local means to 0; a gauge 60 km away has as much
_IN_REACH = 0.06  # near gauges, under which their rain is not spread to dry cells: one at 22 km
_RELIABLE = 0.4  # relative quality under which the gauges begin to replace the background
_LEAST_SHARE = 0.5  # of the rain that both the radar and the gauges around see
_MOST_BY_GAUGES = 2  # times the rain that is seen nearby, so that dry ground stays dry
_TINY = 1e-4
_GROUP = 5  # neighbours that are left out together, to see how alike their errors are


class Kriged(NamedTuple):
    """At each point: the kriged rate, and what tells how sure it is."""

    rate: np.ndarray
    by_gauges: np.ndarray  # the rate from the gauges alone
    near_gauges: np.ndarray  # their number, weighted by the short correlation
    far_gauges: np.ndarray  # and by the long one
    wet_share: np.ndarray
    scatter: np.ndarray  # the local variance of the residuals, in roots of the rate
    texture: np.ndarray
    reliability: np.ndarray  # the background's relative quality


class Readings(NamedTuple):
    """One step's gauges, and the background at them."""

    points: np.ndarray
    rates: np.ndarray
    quality: np.ndarray
    reliability: np.ndarray
    predictors: np.ndarray

    def take(self, numbers: np.ndarray) -> "Readings":
        return Readings(*(a[numbers] for a in self[:-1]), self.predictors[:, numbers])  # type: ignore[call-arg]


def local_weights(near: np.ndarray) -> np.ndarray:
    return near[0] + _LONG_SHARE * near[1]


def at_gauges(
    predictors: np.ndarray,
    reliability: np.ndarray,
    rates: np.ndarray,
    quality: np.ndarray,
    near: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The predictors, filled from the other gauges; and the local mean of those, and of all.

    A fit takes the first mean, or a reading would explain itself. A map takes the second, as its
    cells do, so that a lone downpour is known to be unsure.
    """
    own = np.stack([quality, quality * rates], axis=-1)
    sums = local_weights(near) @ own
    others = np.maximum(sums - (1 + _LONG_SHARE) * own, 0)
    gauge_rate = others[..., 1] / (others[..., 0] + _NO_GAUGE)
    close = np.maximum((near[0] @ own)[..., 0] - quality, 0)
    filled = _filled(predictors.astype(float), reliability, gauge_rate, close)
    return filled, gauge_rate, sums[..., 1] / (sums[..., 0] + _NO_GAUGE)


def _filled(
    predictors: np.ndarray, reliability: np.ndarray, gauge_rate: np.ndarray, near: np.ndarray
) -> np.ndarray:
    """Gauges stand in for a missing background, and for a poor one if they are near enough."""
    usable = np.minimum(reliability / _RELIABLE, 1)
    replaced = (1 - usable) * (near + _TINY) / (near + _TINY + usable**2)
    kept = np.where(np.isnan(predictors[0]), 0, 1 - replaced)
    filled = np.where(kept > 0, predictors * kept, 0)
    filled[[WIDESPREAD, SURROUNDING]] += (1 - kept) * gauge_rate
    return filled


class _Tile:
    """The kriging system of a few hundred gauges."""

    def __init__(self, model: Model, readings: Readings) -> None:
        self.model, self.readings = model, readings
        rates, quality = readings.rates, readings.quality
        self.near = correlations(readings.points, readings.points)
        self.predictors, _, gauge_rate = at_gauges(
            readings.predictors, readings.reliability, rates, quality, self.near
        )
        patterns, trend = model.patterns(self.predictors, gauge_rate), model.trend(self.predictors)
        self.inverse, self.weights = model.solve(patterns, rates - trend, self.near, quality)
        misses = np.sqrt(rates) - np.sqrt(np.maximum(trend, 0))
        facts = [np.ones(rates.size), rates, rates > 0, misses, misses**2]
        self.facts = np.stack(facts, axis=-1) * quality[:, None]
        self.patterns, self.alone = patterns, OrdinaryKriging.of(rates, quality, self.near[2])
        self.loads = model.variances[:, None, :] * (patterns * self.weights).T

    def fields_at(self, points: np.ndarray) -> np.ndarray:
        values = np.concatenate([self.loads[[SHORT, LONG]], [self.facts] * 2], axis=-1)
        sums, wide = weighted_sums(points, self.readings.points, values, self.alone.weights)
        factors = sums[..., :PATTERNS].sum(axis=0) + self.loads[EVERYWHERE].sum(axis=0)
        means = _local_means(sums[..., PATTERNS:])
        return np.vstack([factors.T, self.alone.mean + wide, *means], dtype=np.float32)

    def left_out(self) -> Kriged:
        """Each gauge from all the others, by the same steps as a cell of the map."""
        without = self.weights - (self.weights / self.inverse.diagonal())[:, None] * self.inverse
        parts = [
            self.model.variances[row] * (weights @ self.patterns.T)
            for row, weights in (
                (SHORT, without * self.near[0]),
                (LONG, without * self.near[1]),
                (EVERYWHERE, without),
            )
        ]
        means = _local_means(self.near[:2] @ self.facts - self.facts)
        fields = np.vstack([np.sum(parts, axis=0).T, self.alone.left_out, *means])
        return _kriged(self.model, fields, self.readings.predictors, self.readings.reliability)

    def left_out_in_groups(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The members of the group around each centre, and their rates from all other gauges."""
        groups = np.argsort(-self.near[1][centres], axis=1, kind="stable")[:, :_GROUP]
        precision = self.inverse[groups[:, :, None], groups[:, None, :]]
        misses = np.linalg.solve(precision, self.weights[groups][..., None])[..., 0]
        return groups, np.maximum(self.readings.rates[groups] - misses, 0)


def _local_means(sums: np.ndarray) -> list[np.ndarray]:
    """From sums of the facts on (range, point, fact)."""
    count, total, wet, misses, squares = local_weights(sums).T
    gauge_rate, count = total / (count + _NO_GAUGE), np.maximum(count, 1e-9)
    scatter = np.maximum(squares / count - (misses / count) ** 2, 0)
    return [gauge_rate, *np.maximum(sums[..., 0], 0), np.clip(wet / count, 0, 1), scatter]


def _kriged(
    model: Model, fields: np.ndarray, predictors: np.ndarray, reliability: np.ndarray
) -> Kriged:
    by_gauges, gauge_rate, near, far, wet_share, scatter = fields[PATTERNS:]
    predictors = _filled(predictors, reliability, gauge_rate, near)
    reach = (near / (near + _IN_REACH)) ** 2
    level = reach * gauge_rate + (1 - reach) * np.minimum(gauge_rate, 2 * predictors[SURROUNDING])
    patterns = model.patterns(predictors, level)
    rate = model.trend(predictors) + (patterns * fields[:PATTERNS]).sum(axis=0)
    # Corrections add up, and under a strong core their sum may take all rain away.
    least = _LEAST_SHARE * np.clip(gauge_rate, 0, predictors[WIDESPREAD])
    return Kriged(
        np.maximum(rate, least),
        np.clip(by_gauges, 0, _MOST_BY_GAUGES * np.maximum(level, predictors[SURROUNDING])),
        near,
        far,
        wet_share,
        scatter,
        np.abs(predictors[TEXTURE]),
        reliability,
    )


class Neighbours:
    """One step's readings, kriged tile by tile."""

    def __init__(self, model: Model, readings: Readings) -> None:
        self._model, self._readings, self._tiles = model, readings, Tiles(readings.points)

    def fields_at(self, points: np.ndarray) -> np.ndarray:
        """The smooth fields that ``kriged`` takes, on (field, point). They may be interpolated."""
        fields = np.zeros((PATTERNS + 6, len(points)), np.float32)
        for number, inside, shares in self._tiles.shares(points):
            if self._tiles.members[number].size:
                fields[:, inside] += shares * self._tile(number).fields_at(points[inside])
        return fields

    def kriged(self, fields: np.ndarray, predictors: np.ndarray, reliability: np.ndarray) -> Kriged:
        return _kriged(self._model, fields, predictors, reliability)

    def left_out(self, most: int) -> Iterator[tuple[np.ndarray, Kriged, np.ndarray, np.ndarray]]:
        """For tiles that hold about ``most`` gauges: the numbers of those at home there, each from
        all the others, and some groups of neighbours with their rates from the rest.
        """
        every = -(-len(self._readings.rates) // most)
        for number, members in list(enumerate(self._tiles.members))[::every]:
            own = np.flatnonzero(self._tiles.home[members] == number)
            if own.size:
                tile = self._tile(number)
                groups, rates = tile.left_out_in_groups(own)
                alone = Kriged(*(part[own] for part in tile.left_out()))
                yield members[own], alone, members[groups], rates

    def _tile(self, number: int) -> _Tile:
        return _Tile(self._model, self._readings.take(self._tiles.members[number]))
