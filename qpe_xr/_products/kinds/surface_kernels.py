"""From the sweeps over each cell to one value at the ground, and its expected error.

The sweeps over a cell err alike. For two estimates whose errors have that correlation, the mean of
least error takes nothing from the second unless it is nearly as good as the first. So the best
sweep decides, and hands over smoothly to the next.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Doubles, Floats, Indices
from ..._core.error_scale import ERROR_SCALE, QUALITY_DB
from ..._core.kernels import inlined, kernel
from ..._core.reflectivity import UNDETECT, settle_no_echo, to_dbz, to_linear
from ..._quality.error_sources import CORRECTION_ERROR, DRIFT_ERROR, GROWTH_ERROR
from ..profile import RING, SECTOR
from .gather import BLOCK, cell_means

NODE = 1e3  # metres between the distances at which beams and ground are looked up
DETAILS = 5
SHARE, _CORRECTION, _CERTAINTY, _HEIGHT_ERROR, _PROFILE_ERROR = range(DETAILS)
EXPLAINED = {
    "correction": _CORRECTION,
    "certainty": _CERTAINTY,
    "error_height": _HEIGHT_ERROR,
    "error_profile": _PROFILE_ERROR,
}
_FADE = 16.0  # dB over which a correction fades out towards its floor or ceiling
# Weak echo, or none, may be the top of shallow rain, while strong echo is deep. So the error from
# the beam's height is scaled by these factors, at the two ends of ``Settings.weak_and_strong``.
_OVERSHOOT = (np.float32(1.4), np.float32(0.7))
_ALIKE = np.float32(0.8)  # correlation of the errors of neighbouring sweeps
_NOISE = np.float32(1.0)  # dB by which any measurement of reflectivity scatters
_UNSEEN = np.float32(1e3)  # dB, the error of a cell that no sweep has seen
HIGHEST_BEAM = 7e3  # metres over the ground; a higher beam overshoots nearly all rain
_MOST_ERROR = np.float32(15)  # dB, of a cell that was seen; doubt must not round its quality to 0
_VARIANCE_PER_DB = np.float32(1 / QUALITY_DB)  # of quality
_ZERO, _ONE = np.float32(0), np.float32(1)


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


@kernel
def look_up(
    azimuths: Floats, distances: Floats, ground: Floats, ground_db: Doubles, stratiform: Floats
) -> Floats:
    """For each footprint cell: its distance in nodes, its ground, the profile there, and how
    stratiform its rain is."""
    found = np.empty((4, distances.size), np.float32)
    for cell in range(distances.size):
        node = distances[cell] / NODE
        ray = min(int(azimuths[cell]), ground.shape[0] - 1)
        step = min(int(node), ground.shape[1] - 1)
        sector = min(int(azimuths[cell] / SECTOR), stratiform.shape[0] - 1)
        ring = min(int(distances[cell] / RING), stratiform.shape[1] - 1)
        found[0, cell], found[1, cell] = node, ground[ray, step]
        found[2, cell], found[3, cell] = ground_db[ray, step], stratiform[sector, ring]
    return found


@kernel
def add_sweep(
    sweep: Sweep, cells: Floats, beam: Floats, settings: Settings, state: Floats, details: Floats
) -> None:
    """``cells`` is from ``look_up``. ``beam`` holds the height, the profile as it is seen, and the
    least error that the sweep can have, at each node."""
    explained, size = details.shape[1] > 0, min(cells.shape[1], sweep.starts.size - 1)
    for first in range(0, size, BLOCK):
        block = slice(first, min(first + BLOCK, size))
        nodes, so_far, errors = cells[0][block], state[0][block], state[1][block]
        weighed = state[3][block]
        if not (explained or _may_count(nodes, beam[2], errors, weighed)):
            continue
        needed, of_height, of_beam = _rate_beam(nodes, cells[1][block], cells[2][block], beam)
        starts = sweep.starts[first : block.stop + 1]
        means = cell_means(sweep.values, sweep.quality, starts, sweep.bins, settings.linear)
        corrections = _correct(means[0], means[1], needed, cells[3][block], settings)
        weights = sweep.weights[block] if sweep.weights.size else np.ones(nodes.size, np.float32)
        shares = _blend(so_far, errors, weighed, means[0], means[1], of_beam, weights)
        heights = state[2][block]
        for cell in range(nodes.size):
            weighed[cell] += shares[cell] * (weights[cell] - weighed[cell])
            heights[cell] += shares[cell] * (of_height[cell] - heights[cell])
        for cell in range(nodes.size if explained else 0):
            place = first + cell
            details[SHARE, place], details[_CORRECTION, place] = shares[cell], corrections[cell]
            details[_CERTAINTY, place] = np.exp(-of_beam[cell] / ERROR_SCALE**2)
            details[_HEIGHT_ERROR, place] = np.sqrt(of_height[cell])
            details[_PROFILE_ERROR, place] = CORRECTION_ERROR * abs(needed[cell])


@kernel
def _may_count(nodes: Floats, least_error: Floats, errors: Floats, weights: Floats) -> bool:
    for cell in range(nodes.size):
        if _ALIKE * least_error[np.uint32(nodes[cell])] * weights[cell] < errors[cell]:
            return True
    return False


@kernel
def _rate_beam(
    nodes: Floats, ground: Floats, ground_db: Floats, beam: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each cell's needed correction, the variance from the beam's height, and that from both."""
    found, heights, seen_db = np.empty((3, nodes.size), np.float32), beam[0], beam[1]
    needed, of_height, of_beam = found[0], found[1], found[2]
    for cell in range(nodes.size):
        node = np.uint32(nodes[cell])
        part, following = nodes[cell] - np.float32(node), node + np.uint32(1)
        of_height[cell] = heights[node] + part * (heights[following] - heights[node])
        needed[cell] = seen_db[node] + part * (seen_db[following] - seen_db[node])
    for cell in range(nodes.size):
        km = max(of_height[cell] - ground[cell], _ZERO) * np.float32(1e-3)
        needed[cell] = ground_db[cell] - needed[cell]
        of_height[cell] = km * (np.float32(DRIFT_ERROR**2) + np.float32(GROWTH_ERROR**2) * km)
        doubt = np.float32(CORRECTION_ERROR) * needed[cell]
        of_beam[cell] = _NOISE * _NOISE + of_height[cell] + doubt * doubt
        of_beam[cell] += (
            _ZERO if km < np.float32(HIGHEST_BEAM / 1e3) else np.float32(4) * _UNSEEN**2
        )
    return needed, of_height, of_beam


@kernel
def _correct(
    values: Floats, qualities: Floats, needed: Floats, stratiform: Floats, settings: Settings
) -> Floats:
    """Turn each mean of quality × value into the value at the ground. Give the corrections."""
    power, floor, ceiling, _, linear, (lowest, highest) = settings
    corrections, dry = np.empty(values.size, np.float32), np.float32(UNDETECT)
    per_db = _ONE / (np.float32(_FADE) * power)
    for cell in range(values.size):
        mean = values[cell] / qualities[cell] if qualities[cell] > 0 else _ZERO
        values[cell] = to_dbz(mean) if linear else settle_no_echo(mean)
    for cell in range(values.size):
        value = values[cell]
        bounded = min(max(needed[cell], lowest), highest)
        fade = (ceiling - value if bounded > 0 else value - floor) * per_db
        share = _ONE if bounded > 0 else stratiform[cell]  # convection has no bright band
        correction = power * share * bounded * min(max(fade, _ZERO), _ONE)
        corrections[cell] = correction if value > dry else _ZERO
    for cell in range(values.size):
        value = values[cell] + corrections[cell]
        values[cell] = to_linear(value) if linear else max(value, dry)
    return corrections


@kernel
def _blend(
    so_far: Floats, errors: Floats, weighed: Floats,
    values: Floats, qualities: Floats, of_beam: Floats, weights: Floats,
) -> Floats:  # fmt: skip
    """Join a sweep's values to those so far, and give the share that it gets.

    For errors a and b with correlation ρ, that is (a² − ρab) / (a² + b² − 2ρab), within 0 and 1.
    A weight w makes an error count as error / √w there, but not in the error of the result.
    """
    shares = np.empty(values.size, np.float32)
    for cell in range(values.size):
        old, new = errors[cell], np.sqrt(of_beam[cell] + _VARIANCE_PER_DB * to_dbz(qualities[cell]))
        relative = np.sqrt(weighed[cell] / weights[cell]) if old < _UNSEEN else _ONE
        share = _best_share(old, new * relative) if qualities[cell] > 0 else _ZERO
        kept, taken = (_ONE - share) * old, share * new
        errors[cell] = np.sqrt(kept * kept + taken * taken + (_ALIKE + _ALIKE) * kept * taken)
        so_far[cell] += share * (values[cell] - so_far[cell])
        shares[cell] = share
    return shares


@inlined
def _best_share(old: np.float32, new: np.float32) -> np.float32:
    shared = _ALIKE * old * new
    return min(max((old * old - shared) / (old * old + new * new - shared - shared), _ZERO), _ONE)


@kernel
def finish(state: Floats, shared_quality: Floats, settings: Settings) -> Floats:
    """Each cell's value in decibels, its quality, and the factor on its error from height."""
    result, (weak, strong) = np.empty_like(state[:3]), settings.weak_and_strong
    values, errors, of_height = state[0], state[1], state[2]
    decibels, quality, factors = result[0], result[1], result[2]
    for cell in range(values.size):
        value = to_dbz(values[cell]) if settings.linear else settle_no_echo(values[cell])
        strength = min(max((value - weak) / (strong - weak), _ZERO), _ONE)
        factor = _OVERSHOOT[0] + strength * (_OVERSHOOT[1] - _OVERSHOOT[0])
        variance = errors[cell] * errors[cell] + (factor * factor - _ONE) * of_height[cell]
        variance = min(max(variance, _NOISE * _NOISE), _MOST_ERROR * _MOST_ERROR)
        own = to_linear(variance / _VARIANCE_PER_DB) * shared_quality[cell]
        own = own if errors[cell] < _UNSEEN else _ZERO
        decibels[cell] = value if own > 0 else np.float32(np.nan)
        quality[cell], factors[cell] = own, factor
    return result
