"""From the sweeps over each cell to one value at the ground, and its expected error.

The sweeps over a cell err alike. For two estimates whose errors have that correlation, the mean of
least error takes nothing from the second unless it is nearly as good as the first. So the best
sweep decides, and hands over smoothly to the next.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Floats, Indices
from ..._core.error_scale import QUALITY_DB
from ..._core.kernels import at_least, at_most, inlined, inner_loop, loop, one_ramp
from ..._core.reflectivity import UNDETECT, settle_no_echo, to_dbz, to_linear
from ..._quality.error_sources import CORRECTION_ERROR, DRIFT_ERROR, GROWTH_ERROR
from .gather import cell_means

NODE = 1e3  # metres between the distances at which beams and ground are looked up
DETAILS = 5
NEEDED, OF_HEIGHT, OF_BEAM, CORRECTION, SHARE = range(DETAILS)  # what ``add_sweep`` explains
_FADE = np.float32(16)  # dB over which a correction fades out towards its floor or ceiling
# Weak echo, or none, may be the top of shallow rain, while strong echo is deep. So the error from
# the beam's height is scaled by these factors, at the two ends of ``Settings.weak_and_strong``.
_OVERSHOOT = (np.float32(1.4), np.float32(0.7))
_ALIKE = np.float32(0.8)  # correlation of the errors of neighbouring sweeps
NOISE = np.float32(1.0)  # dB by which any measurement of reflectivity scatters
_UNSEEN = np.float32(1e3)  # dB, the error of a cell that no sweep has seen
HIGHEST_BEAM = 7e3  # metres over the ground; a higher beam overshoots nearly all rain
_MOST_ERROR = np.float32(15)  # dB, of a cell that was seen; doubt must not round its quality to 0
_VARIANCE_PER_DB = np.float32(1 / QUALITY_DB)  # of quality
BLOCK = 192  # cells; few, as a sweep is passed over where it counts in none of them


class Sweep(NamedTuple):
    """Flat values and their quality, and the table of the bins in each cell."""

    values: Floats
    quality: Floats
    starts: Indices
    bins: Indices
    weights: Floats  # of each cell; empty if all are 1


class Settings(NamedTuple):
    power: np.float32  # of Z, in the variable
    floor: np.float32  # in the variable's decibels; no correction lowers a value to under this
    ceiling: np.float32
    weak_and_strong: tuple[np.float32, np.float32]
    linear: bool
    limits: tuple[np.float32, np.float32]  # dB, of a correction


def empty_state(cells: int) -> Floats:
    """Each cell's value so far, its error, the variance from height in that, and its weight."""
    return np.repeat(np.array([[0], [_UNSEEN], [0], [1]], np.float32), cells, axis=1)


@loop
def look_up(
    degrees: Indices, nodes: Indices, ground: Floats, ground_db: Floats, stratiform: Floats,
    cells: Floats,
) -> None:  # fmt: skip
    """The rows of ``cells`` take each one's ground, the profile there, and its stratiform share.

    The three maps are on (degree of azimuth, node).
    """
    for cell in range(nodes.size):
        degree, node = degrees[cell], nodes[cell]
        cells[0, cell], cells[1, cell] = ground[degree, node], ground_db[degree, node]
        cells[2, cell] = stratiform[degree, node]


@loop
def add_sweep(
    sweep: Sweep, nodes: Floats, cells: Floats, beam: Floats, settings: Settings,
    state: Floats, details: Floats, means: Floats, room: Floats,
) -> None:  # fmt: skip
    """``nodes`` are the cells' distances, and ``cells`` is from ``look_up``.

    ``beam`` holds, at each node, the height, the profile as it is seen, and the least variance that
    the sweep can have. ``means`` and ``room`` are space to work in.
    """
    explained, size = details.shape[1] > 0, sweep.starts.size - 1
    needed, of_height, of_beam, corrections, shares = room[0], room[1], room[2], room[3], room[4]
    for first in range(0, size, BLOCK):
        last = first + BLOCK if first + BLOCK < size else size
        places, errors, weighed = nodes[first:last], state[1, first:last], state[3, first:last]
        weights = sweep.weights[first:] if sweep.weights.size else room[5]
        # Pass over a sweep that is too high to count: first by its least variance, as that is cheap
        # to look up, and then by each cell's own.
        for cell in range(places.size):
            of_beam[cell] = beam[2, np.uint32(places[cell])]
        if not (explained or _may_count(of_beam, errors, weighed)):
            continue
        _rate_beam(places, cells[0, first:], cells[1, first:], beam, needed, of_height, of_beam)
        if not (explained or _may_count(of_beam, errors, weighed)):
            continue
        starts = sweep.starts[first : last + 1]
        cell_means(sweep.values, sweep.quality, starts, sweep.bins, settings.linear, means)
        values, qualities = means[0, : last - first], means[1]
        _correct(values, qualities, needed, cells[2, first:], settings, corrections)
        _blend(errors, weighed, qualities, of_beam, weights, shares)
        so_far, heights = state[0, first:], state[2, first:]
        for cell in range(last - first):
            so_far[cell] += shares[cell] * (values[cell] - so_far[cell])
            weighed[cell] += shares[cell] * (weights[cell] - weighed[cell])
            heights[cell] += shares[cell] * (of_height[cell] - heights[cell])
        for row in range(DETAILS * explained):
            for cell in range(last - first):
                details[row, first + cell] = room[row, cell]


@inner_loop
def _may_count(least_variances: Floats, errors: Floats, weights: Floats) -> bool:
    found = False
    for cell in range(errors.size):
        found |= _ALIKE * np.sqrt(least_variances[cell]) * weights[cell] < errors[cell]
    return found


@inner_loop
def _rate_beam(
    nodes: Floats, ground: Floats, ground_db: Floats, beam: Floats,
    needed: Floats, of_height: Floats, of_beam: Floats,
) -> None:  # fmt: skip
    """Each cell's needed correction, the variance from the beam's height, and that from both."""
    heights, seen_db = beam[0], beam[1]
    for cell in range(nodes.size):
        node = np.uint32(nodes[cell])
        beyond, following = nodes[cell] - np.float32(node), node + np.uint32(1)
        of_height[cell] = heights[node] + beyond * (heights[following] - heights[node])
        needed[cell] = seen_db[node] + beyond * (seen_db[following] - seen_db[node])
    for cell in range(nodes.size):
        km = at_least(of_height[cell] - ground[cell], 0.0) * 1e-3
        needed[cell] = ground_db[cell] - needed[cell]
        of_height[cell] = km * (np.float32(DRIFT_ERROR**2) + np.float32(GROWTH_ERROR**2) * km)
        doubt = np.float32(CORRECTION_ERROR) * needed[cell]
        too_high = 0.0 if km < np.float32(HIGHEST_BEAM) * 1e-3 else 4.0 * _UNSEEN * _UNSEEN
        of_beam[cell] = NOISE * NOISE + of_height[cell] + doubt * doubt + too_high


@inner_loop
def _correct(
    values: Floats, qualities: Floats, needed: Floats, stratiform: Floats, settings: Settings,
    corrections: Floats,
) -> None:  # fmt: skip
    """Turn each mean of quality × value into the value at the ground, by these ``corrections``."""
    power, floor, ceiling, _, linear, (lowest, highest) = settings
    per_db, dry = 1.0 / (_FADE * power), np.float32(UNDETECT)
    for cell in range(values.size):
        mean = values[cell] / qualities[cell] if qualities[cell] > 0.0 else 0.0
        value = to_dbz(mean) if linear else settle_no_echo(mean)
        bounded = at_most(at_least(needed[cell], lowest), highest)
        fade = (ceiling - value if bounded > 0.0 else value - floor) * per_db
        share = 1.0 if bounded > 0.0 else stratiform[cell]  # convection has no bright band
        correction = power * share * bounded * one_ramp(fade, 0.0, 1.0) if value > dry else 0.0
        value, corrections[cell] = value + correction, correction
        values[cell] = to_linear(value) if linear else at_least(value, dry)


@inner_loop
def _blend(
    errors: Floats, weighed: Floats, qualities: Floats, of_beam: Floats, weights: Floats,
    shares: Floats,
) -> None:  # fmt: skip
    """The share that a sweep gets beside those so far, and the error after that.

    For errors a and b with correlation ρ, that is (a² − ρab) / (a² + b² − 2ρab), within 0 and 1.
    A weight w makes an error count as error / √w there, but not in the error of the result.
    """
    for cell in range(errors.size):
        old, new = errors[cell], np.sqrt(of_beam[cell] + _VARIANCE_PER_DB * to_dbz(qualities[cell]))
        relative = np.sqrt(weighed[cell] / weights[cell]) if old < _UNSEEN else 1.0
        share = _best_share(old, new * relative) if qualities[cell] > 0.0 else 0.0
        kept, taken = (1.0 - share) * old, share * new
        errors[cell] = np.sqrt(kept * kept + taken * taken + 2.0 * _ALIKE * kept * taken)
        shares[cell] = share


@inlined
def _best_share(old: np.float32, new: np.float32) -> np.float32:
    shared = _ALIKE * old * new
    return one_ramp((old * old - shared) / (old * old + new * new - 2.0 * shared), 0.0, 1.0)


@loop
def finish(state: Floats, shared_quality: Floats, settings: Settings, result: Floats) -> None:
    """Each cell's value in decibels, its quality, and the factor on its error from height."""
    (weak, strong), values, errors, of_height = (
        settings.weak_and_strong,
        state[0],
        state[1],
        state[2],
    )
    decibels, quality, factors = result[0], result[1], result[2]
    for cell in range(values.size):
        value = to_dbz(values[cell]) if settings.linear else settle_no_echo(values[cell])
        factor = _OVERSHOOT[0] + one_ramp(value, weak, strong) * (_OVERSHOOT[1] - _OVERSHOOT[0])
        variance = errors[cell] * errors[cell] + (factor * factor - 1.0) * of_height[cell]
        variance = at_most(at_least(variance, NOISE * NOISE), _MOST_ERROR * _MOST_ERROR)
        own = to_linear(variance / _VARIANCE_PER_DB) * shared_quality[cell]
        own = own if errors[cell] < _UNSEEN else 0.0
        decibels[cell] = value if own > 0.0 else np.float32(np.nan)
        quality[cell], factors[cell] = own, factor
