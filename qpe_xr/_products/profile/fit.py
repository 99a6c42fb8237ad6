"""The profile of reflectivity that best explains the ratios between sweeps.

Two sweeps over the same ground see the same rain, so their ratio depends on the profile alone.
The fit first weighs a family of usual shapes, and then lets the ratios bend the result. Each
profile is compared as the widening beam would see it.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Floats, Integers
from ..._core.kernels import loop, one_blas_thread, ramp
from .columns import Columns, beam_power

_LEVEL_STEP, _DEPTH = 100.0, 9e3  # metres
_NEAREST, _FARTHEST = 6e3, 160e3  # metres; clutter lies nearer, and farther beams are too wide
# The dBZ that the mean of a pair, and each of its values, must exceed. The profile should be that
# of the rain which counts most, so weaker echo serves only where there are too few such columns.
_THRESHOLDS, _ENOUGH_COLUMNS = ((20.0, 0.0), (15.0, 0.0), (8.0, -5.0)), 300
_CLUTTER_DEPTH = 350.0  # metres over the antenna, under which a beam may hold clutter
_FEWEST_COLUMNS = 4  # in a ring
_FEWEST_AT_BASE = 15  # columns under the lowest level that counts as seen
_HALF_EVIDENCE = 30  # columns, at which half of the profile is believed
_FEWEST_RHOHV = 150  # values at a level
_RING_ERROR, _COLUMN_ERROR = 1.5, 8.0  # dB, of a ring's mean ratio and of one column's ratio
_RATIO_ERROR = 0.08  # of a ratio, as the snow aloft varies from place to place
_FIRST_PASS_THINNING = 3
_RINGS_ALIKE = 5  # neighbouring rings see the same cells, so they count as one

# The usual shapes: rain of even reflectivity, a band under the freezing level, and snow above.
BAND_BELOW_FREEZING = 300.0  # metres from the band's peak to the freezing level
_BAND_SIGMA = 170.0  # metres
_BAND_PEAKS = (0.0, 3.0, 6.0, 9.0)  # dB
_SNOW_SLOPES = (1.5, 3.0, 4.5, 6.5, 9.0)  # dB/km
_FIRST_FALL = 4.5  # dB, at most, from the ground's rain to 1 km over the lowest beams
_LEAST_BAND = 2.0  # dB; a weaker peak is not reported
_LEVEL_ERROR = 250.0  # metres, of a freezing level that is given or found from RHOHV
_BEND_RAIN, _BEND_SNOW, _BEND_LENGTH = 0.3, 4.0, 600.0  # dB, dB, metres: departures from a shape

# A column is convective as its echo well above the band, or anywhere, rises through these dBZ.
_CONVECTIVE_ALOFT, _CONVECTIVE_CORE = (30.0, 36.0), (46.0, 52.0)
_ABOVE_BAND = 1000.0  # metres
_MELTING_RHOHV_DIP = 0.02
_BAND_DBZ, _BAND_RHOHV = 20.0, 0.8  # under these, a low RHOHV is noise or clutter


class Profile(NamedTuple):
    levels: np.ndarray  # metres above sea level
    db: np.ndarray  # relative to the lowest level
    freezing_level: float  # NaN unless it is given, or Z or RHOHV show a band
    band_strength: float  # dB over the rain beneath
    columns: int

    def as_seen(self, heights: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """The profile's mean, in dB, within beams of these heights and widths."""
        return 10 * np.log10(beam_power(self.levels, heights, widths) @ 10 ** (self.db / 10))


class Ratios(NamedTuple):
    """One volume's mean ratios of an upper to a lower beam. A beam is a sweep in one ring."""

    upper: Integers  # the numbers of the beams
    lower: Integers
    db: np.ndarray
    counts: np.ndarray
    beams: tuple[np.ndarray, np.ndarray]  # their heights and widths

    @property
    def weights(self) -> np.ndarray:
        variances = _RING_ERROR**2 + _COLUMN_ERROR**2 / self.counts + (_RATIO_ERROR * self.db) ** 2
        return 1 / (variances * _RINGS_ALIKE)


@one_blas_thread()
def fit_profile(volumes: Sequence[Columns], altitude: float, freezing_level: float) -> Profile:
    """``altitude`` is that of the lowest antenna. ``freezing_level`` is NaN if unknown."""
    levels = np.round(altitude / _LEVEL_STEP) * _LEVEL_STEP + np.arange(0, _DEPTH, _LEVEL_STEP)
    expected = freezing_level if np.isfinite(freezing_level) else _level_from_rhohv(volumes, levels)
    level, db, count = expected, np.zeros(levels.size), 0
    if not volumes:
        return Profile(levels, db, expected, 0.0, 0)
    # The first pass finds the band, which the second needs to tell convection from it.
    for every in (_FIRST_PASS_THINNING, 1):
        ratios, count = _stratiform_ratios(volumes, levels, level)
        if not any(one.db.size for one in ratios):
            return Profile(levels, np.zeros(levels.size), expected, 0.0, 0)
        db, level = _best_shape(ratios, every, levels, expected)
    powers = [(beam_power(levels, *one.beams), one) for one in ratios]
    parts = [(at[one.upper], at[one.lower], one.db, one.weights, one.counts) for at, one in powers]
    upper, lower, measured, weights, counts = map(np.concatenate, zip(*parts, strict=True))
    db = _bent(db, upper, lower, measured, weights, levels - level)
    # Under the lowest beams the profile is not known, and is taken to be even.
    reached = np.cumsum(counts @ lower) >= min(_FEWEST_AT_BASE, count / 2)
    reached[0], base = False, reached.argmax()
    # A steeper fall from there is the top of a band, or clutter, and not what reaches the ground.
    ground = min(db[base], np.interp(levels[base] + 1000, levels, db) + _FIRST_FALL)
    db = np.where(reached, db, ground)
    db = (db - db[0]) * count**2 / (count**2 + _HALF_EVIDENCE**2)
    near = np.abs(levels - level + BAND_BELOW_FREEZING) <= 2 * _BAND_SIGMA
    peak = levels[np.argmax(np.where(near, db, -np.inf))]
    strength = float(np.interp(peak, levels, db) - np.interp(peak - 4 * _BAND_SIGMA, levels, db))
    level = float(peak + BAND_BELOW_FREEZING)
    if strength < _LEAST_BAND:
        return Profile(levels, db, expected, 0.0, count)
    return Profile(levels, db, level, strength, count)


def convective_share(columns: Columns, freezing_level: float) -> np.ndarray:
    """From 0 in stratiform rain to 1 in convection, on (azimuth, ring)."""
    share = ramp(np.fmax.reduce(columns.dbz), _CONVECTIVE_CORE)
    is_aloft = columns.heights - columns.widths / 2 > freezing_level + _ABOVE_BAND
    if is_aloft.any():
        hidden = np.where(is_aloft, 0, np.nan).astype(np.float32)[:, None]
        share = np.maximum(share, ramp(np.fmax.reduce(columns.dbz + hidden), _CONVECTIVE_ALOFT))
    return _over_nine(np.add, _over_nine(np.maximum, share)) / 9


def _over_nine(join: np.ufunc, values: Floats) -> Floats:
    """Join each column with the eight around it."""
    around = np.concatenate([values[-1:], values, values[:1]])
    values = join(join(around[:-2], values), around[2:])
    along = np.concatenate([values[:, :1], values, values[:, -1:]], axis=1)
    return join(join(along[:, :-2], values), along[:, 2:])


def _stratiform_ratios(
    volumes: Sequence[Columns], levels: np.ndarray, freezing_level: float
) -> tuple[list[Ratios], int]:
    stratiform = [convective_share(one, freezing_level) < 0.5 for one in volumes]
    for limits in _THRESHOLDS:
        parts = [_ratios(*one, levels, *limits) for one in zip(volumes, stratiform, strict=True)]
        if (count := sum(part[1] for part in parts)) >= _ENOUGH_COLUMNS:
            break
    return [part[0] for part in parts], count


def _ratios(
    columns: Columns, stratiform: np.ndarray, levels: np.ndarray, rain_dbz: float, echo_dbz: float
) -> tuple[Ratios, int]:
    """Each sweep against the one under it, and against the lowest; and the columns used."""
    rings = np.arange(*np.searchsorted(columns.distances, [_NEAREST, _FARTHEST]))
    dbz, heights, count = columns.dbz, columns.heights, len(columns.dbz)
    upper = np.array([*range(1, count), *range(2, count)], np.int64)
    lower = np.array([*range(count - 1), *[0] * (count - 2)], np.int64)
    is_clear = np.zeros(heights.shape, bool)
    is_clear[:, rings] = heights[:, rings] > levels[0] + _CLUTTER_DEPTH
    least = np.where(is_clear, echo_dbz, np.inf).astype(np.float32)
    sums, counts = np.zeros((2, upper.size, heights.shape[1]), np.float32)
    used, weights = np.zeros(stratiform.shape, np.float32), stratiform.astype(np.float32)
    for high, low, own_sums, own_counts in zip(upper, lower, sums, counts, strict=True):
        beams = dbz[high], dbz[low], np.maximum(least[high], least[low])
        _add_ratios(*beams, np.float32(rain_dbz), weights, own_sums, own_counts, used)
    pair, ring = np.nonzero((counts >= _FEWEST_COLUMNS) & (heights[upper] < levels[-1]))
    counts = counts[pair, ring].astype(float)
    numbers = (np.searchsorted(rings, ring) + rings.size * one[pair] for one in (upper, lower))
    places = heights[:, rings].ravel(), columns.widths[:, rings].ravel()
    ratios = Ratios(next(numbers), next(numbers), sums[pair, ring] / counts, counts, places)
    return ratios, int(np.count_nonzero(used))


@loop
def _add_ratios(
    above: Floats, below: Floats, least: Floats, rain_dbz: np.float32, stratiform: Floats,
    sums: Floats, counts: Floats, used: Floats,
) -> None:  # fmt: skip
    for sector in range(above.shape[0]):
        for ring in range(above.shape[1]):
            high, low, weight = above[sector, ring], below[sector, ring], stratiform[sector, ring]
            # A test on the lower value alone would pick its chance peaks, and so tilt the profile.
            counted = (high > least[ring]) & (low > least[ring]) & (high + low > 2.0 * rain_dbz)
            sums[ring] += weight * (high - low) if counted else 0.0
            counts[ring] += weight if counted else 0.0
            used[sector, ring] += weight if counted else 0.0


def _level_from_rhohv(volumes: Sequence[Columns], levels: np.ndarray) -> float:
    """Melting snow is a layer of low RHOHV, with higher values both under and over it."""
    sums, counts = np.zeros((2, levels.size))
    for one in volumes:
        if one.rhohv is not None:
            narrow = (one.widths < 2 * _BAND_SIGMA + 400) & (one.distances > _NEAREST)
            used = (one.dbz > _BAND_DBZ) & (one.rhohv > _BAND_RHOHV) & narrow[:, None]
            place = np.searchsorted(levels + _LEVEL_STEP / 2, one.heights).ravel()
            for total, values in ((sums, np.where(used, one.rhohv, 0)), (counts, used)):
                total += np.bincount(place, values.sum(axis=1).ravel(), levels.size + 1)[:-1]
    sums, counts = (np.convolve(part, [1, 2, 1], "same") for part in (sums, counts))
    mean = np.where(counts > _FEWEST_RHOHV, sums / np.maximum(counts, 1), np.nan)
    dip = np.minimum(np.fmax.accumulate(mean), np.fmax.accumulate(mean[::-1])[::-1]) - mean
    if not (dip > _MELTING_RHOHV_DIP).any():
        return np.nan
    return float(levels[np.nanargmax(dip)] + BAND_BELOW_FREEZING + _LEVEL_STEP)


@lru_cache(maxsize=1)
def _shapes() -> tuple[np.ndarray, np.ndarray]:
    """The shapes in dB on (level, shape), and their freezing levels over the lowest level."""
    grid = np.meshgrid(np.arange(-150, 5500, 150.0), _BAND_PEAKS, _SNOW_SLOPES)
    freezing, peak, slope = (axis.ravel() for axis in grid)
    above = np.arange(0, _DEPTH, _LEVEL_STEP)[:, None] - freezing
    band = peak * np.exp(-(((above + BAND_BELOW_FREEZING) / _BAND_SIGMA) ** 2) / 2)
    return (band - slope * np.maximum(above + _LEVEL_STEP, 0) / 1000).astype(np.float32), freezing


@lru_cache(maxsize=16)
def _shapes_as_seen(*levels_heights_and_widths: bytes) -> Floats:
    """The dB of each shape within each beam, on (beam, shape). A radar's beams do not change."""
    power = beam_power(*map(np.frombuffer, levels_heights_and_widths))
    return 10 * np.log10(power @ np.exp(_shapes()[0] * np.float32(np.log(10) / 10)))


@loop
def _add_misfits(
    seen: Floats, upper: Integers, lower: Integers, db: Floats, weights: Floats, cost: Floats
) -> None:
    for n in range(db.size):
        high, low, measured, weight = seen[upper[n]], seen[lower[n]], db[n], weights[n]
        for shape in range(cost.size):
            misfit = high[shape] - low[shape] - measured
            cost[shape] += weight * misfit * misfit


def _best_shape(
    ratios: Sequence[Ratios], every: int, levels: np.ndarray, expected_level: float
) -> tuple[np.ndarray, float]:
    """The mean of the shapes, and of their freezing levels, weighted by their likelihood."""
    shapes, freezing = _shapes()
    cost = np.zeros(freezing.size, np.float32)
    for one in ratios:
        seen = _shapes_as_seen(*(part.tobytes() for part in (levels, *one.beams)))
        db, weights = (part[::every].astype(np.float32) for part in (one.db, every * one.weights))
        _add_misfits(seen, one.upper[::every].copy(), one.lower[::every].copy(), db, weights, cost)
    if np.isfinite(expected_level):
        miss = freezing - np.clip(expected_level - levels[0], freezing.min(), freezing.max())
        cost = cost + (miss / _LEVEL_ERROR) ** 2
    likelihood = np.exp((cost.min() - cost.astype(float)) / 2)
    likelihood /= likelihood.sum()
    return shapes @ likelihood, float(levels[0] + freezing @ likelihood)


def _bent(
    shape: np.ndarray,
    upper: Floats,
    lower: Floats,
    measured: np.ndarray,
    weights: np.ndarray,
    over_level: np.ndarray,
) -> np.ndarray:
    """Gauss-Newton steps from a shape, with a smooth prior on the departure from it.

    The beams' power is on (ratio, level), and the levels lie ``over_level`` of freezing.
    """
    freedom = np.interp(over_level, (-1000, -BAND_BELOW_FREEZING), (_BEND_RAIN, _BEND_SNOW))
    apart = np.abs(over_level[:, None] - over_level) / _BEND_LENGTH
    prior = np.outer(freedom, freedom) * (1 + apart) * np.exp(-apart)
    db, roots = shape, np.sqrt(weights).astype(np.float32)
    for _ in range(2):
        linear = (10 ** (db / 10)).astype(np.float32)
        above, below = upper @ linear, lower @ linear
        slopes = (upper * (roots / above)[:, None] - lower * (roots / below)[:, None]) * linear
        normal = (slopes.T @ slopes).astype(float)
        misfit = (roots * (measured - 10 * np.log10(above / below))).astype(np.float32)
        pull = prior @ (misfit @ slopes + normal @ (db - shape))
        db = shape + np.linalg.solve(np.eye(db.size) + prior @ normal, pull)
    return db
