"""The profile of reflectivity that best explains the ratios between sweeps.

Two sweeps over the same ground see the same rain, so their ratio depends on the profile alone.
The fit first weighs a family of usual shapes, and then lets the ratios bend the result. Each
profile is compared as the widening beam would see it.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve
from scipy.ndimage import maximum_filter, uniform_filter

from ..._core.kernels import one_blas_thread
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
    """Mean ratios of an upper to a lower beam, with the beams' power on (ratio, level)."""

    upper: np.ndarray
    lower: np.ndarray
    db: np.ndarray
    counts: np.ndarray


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
        if not ratios.db.size:
            return Profile(levels, np.zeros(levels.size), expected, 0.0, 0)
        variances = (
            _RING_ERROR**2 + _COLUMN_ERROR**2 / ratios.counts + (_RATIO_ERROR * ratios.db) ** 2
        )
        weights = 1 / (variances * _RINGS_ALIKE)
        some = Ratios(*(part[::every] for part in ratios))
        db, level = _best_shape(some, every * weights[::every], levels, expected)
    db = _bent(db, ratios, weights, levels, level)
    # Under the lowest beams the profile is not known, and is taken to be even.
    reached = np.cumsum(ratios.counts @ ratios.lower) >= min(_FEWEST_AT_BASE, count / 2)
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
    aloft = columns.heights - columns.widths / 2 > freezing_level + _ABOVE_BAND
    # The span aloft lies under the other, so there it alone decides.
    starts, ends = np.where(aloft, *np.reshape([_CONVECTIVE_ALOFT, _CONVECTIVE_CORE], (2, 2, 1, 1)))
    shares = (columns.dbz - starts[:, None].astype("f4")) / (ends - starts)[:, None].astype("f4")
    share = np.minimum(np.fmax.reduce(shares, axis=0, initial=0), 1)
    edges = ("wrap", "nearest")
    return uniform_filter(maximum_filter(share, 3, mode=edges), 3, mode=edges)


def _stratiform_ratios(
    volumes: Sequence[Columns], levels: np.ndarray, freezing_level: float
) -> tuple[Ratios, int]:
    stratiform = [convective_share(one, freezing_level) < 0.5 for one in volumes]
    for limits in _THRESHOLDS:
        parts = [_ratios(*one, levels, *limits) for one in zip(volumes, stratiform, strict=True)]
        if (count := sum(part[1] for part in parts)) >= _ENOUGH_COLUMNS:
            break
    return Ratios(*map(np.concatenate, zip(*(part[0] for part in parts), strict=True))), count


def _ratios(
    columns: Columns, stratiform: np.ndarray, levels: np.ndarray, rain_dbz: float, echo_dbz: float
) -> tuple[Ratios, int]:
    """Each sweep against the one under it, and against the lowest; and the columns used."""
    rings = slice(*np.searchsorted(columns.distances, [_NEAREST, _FARTHEST]))
    dbz, heights = columns.dbz[..., rings], columns.heights[:, rings]
    power = beam_power(levels, heights.ravel(), columns.widths[:, rings].ravel())
    power = power.reshape(*heights.shape, levels.size)
    upper = np.r_[1 : len(dbz), 2 : len(dbz)].astype(int)
    lower = np.r_[0 : len(dbz) - 1, np.zeros(max(len(dbz) - 2, 0))].astype(int)
    # A test on the lower value alone would pick its chance peaks, and so tilt the profile.
    echo = (dbz > echo_dbz) & stratiform[:, rings] & (heights > levels[0] + _CLUTTER_DEPTH)[:, None]
    above, below = dbz[upper], dbz[lower]
    both = echo[lower] & echo[upper] & (above + below > 2 * rain_dbz)
    counts = both.sum(axis=1)
    sums = np.where(both, above - below, 0).sum(axis=1)
    pair, ring = np.nonzero((counts >= _FEWEST_COLUMNS) & (heights[upper] < levels[-1]))
    counts = counts[pair, ring]
    ratios = Ratios(
        power[upper[pair], ring], power[lower[pair], ring], sums[pair, ring] / counts, counts
    )
    return ratios, int(both.any(axis=0).sum())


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


def _best_shape(
    ratios: Ratios, weights: np.ndarray, levels: np.ndarray, expected_level: float
) -> tuple[np.ndarray, float]:
    """The mean of the shapes, and of their freezing levels, weighted by their likelihood."""
    shapes, freezing = _shapes()
    nepers = np.float32(np.log(10) / 10)
    linear = np.exp(shapes * nepers)
    modelled = np.log((ratios.upper @ linear) / (ratios.lower @ linear)) / nepers
    cost = weights.astype(np.float32) @ (modelled - ratios.db[:, None].astype(np.float32)) ** 2
    if np.isfinite(expected_level):
        miss = freezing - np.clip(expected_level - levels[0], freezing.min(), freezing.max())
        cost = cost + (miss / _LEVEL_ERROR) ** 2
    likelihood = np.exp((cost.min() - cost.astype(float)) / 2)
    likelihood /= likelihood.sum()
    return shapes @ likelihood, float(levels[0] + freezing @ likelihood)


def _bent(
    shape: np.ndarray, ratios: Ratios, weights: np.ndarray, levels: np.ndarray, level: float
) -> np.ndarray:
    """Gauss-Newton steps from a shape, with a smooth prior on the departure from it."""
    freedom = np.interp(levels - level, (-1000, -BAND_BELOW_FREEZING), (_BEND_RAIN, _BEND_SNOW))
    apart = np.abs(levels[:, None] - levels) / _BEND_LENGTH
    prior = np.outer(freedom, freedom) * (1 + apart) * np.exp(-apart)
    db = shape
    for _ in range(2):
        upper, lower = (beam * 10 ** (db / 10) for beam in (ratios.upper, ratios.lower))
        above, below = upper.sum(axis=1, keepdims=True), lower.sum(axis=1, keepdims=True)
        slopes = upper / above - lower / below
        misfit = ratios.db - 10 * np.log10(above / below)[:, 0] + slopes @ (db - shape)
        pull = prior @ (slopes.T * weights)
        db = shape + solve(np.eye(levels.size) + pull @ slopes, pull @ misfit, check_finite=False)
    return db
