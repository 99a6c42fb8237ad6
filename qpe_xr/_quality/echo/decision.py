"""One decision for each patch, from all of its signs.

Each kind of false echo has odds against precipitation, exp(Σ weight × sign). Echo is removed when
the sum of those odds exceeds what the loss of its rain would cost.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._core.arrays import Floats
from ..._core.kernels import at_least, loop, one_ramp
from ..._core.reflectivity import UNDETECT, exp
from ..._geometry.scan import SAME_ELEVATION, Scan
from . import sweep_signs
from .column_signs import column_signs
from .moments import Moments
from .patches import Patches, Summary, missing_unless
from .sweep_signs import Signs, SpokeShape, Witness
from .weights import WEIGHTS

Weights: TypeAlias = Mapping[str, Mapping[str, float]]
CLASSES = ("no_echo", "precipitation", "clutter", "interference", "speckle", "birds_or_insects")
RAIN, CLUTTER, INTERFERENCE = 1, 2, 3
# Even odds remove weak echo, while a core takes 7 to 1.
_COST_DBZ, _COST_LOG_ODDS = (np.float32(10), np.float32(45)), np.float32(2)
_MOST_SIGNS = max(map(len, WEIGHTS.values()))  # each length of a list would be compiled anew
USUAL_SPOKE = SpokeShape()


class Verdict(NamedTuple):
    """On the patches of one sweep, up to the last ring that has echo."""

    echo: Summary
    signs: Signs  # empty, unless they were asked for
    kind: np.ndarray  # the number in ``CLASSES``
    chance: Floats  # that the echo is false
    beside: Floats  # dBZ of the rays beside a spoke


def judge(
    sweeps: Sequence[Moments],
    time: np.datetime64,
    shape: SpokeShape = USUAL_SPOKE,
    weights: Weights = WEIGHTS,
    caution: float = 0.0,
    with_signs: bool = False,
) -> list[Verdict]:
    """``sweeps`` are in rising order. ``caution`` is added to the log-odds that removal takes."""
    patches = Patches.of([sweep.scan for sweep in sweeps])
    velocities, rhohvs = _on_patches(patches, sweeps)
    summaries = [patches.summary(sweep.scan, sweep.dbz, with_roughness=True) for sweep in sweeps]
    witnesses = [
        Witness(sweep.scan, sweep.seconds, _mostly(whole))
        for sweep, whole in zip(sweeps, summaries, strict=True)
    ]
    found: list[tuple[Summary, Signs, list[Floats], Floats]] = []
    for number in reversed(range(len(sweeps))):
        sweep, whole, own = sweeps[number], summaries[number], witnesses[number]
        twins = [one for one in witnesses[:number] if _are_twins(one.scan, sweep.scan)]
        end = np.flatnonzero((whole.peak > UNDETECT).any(axis=1)).max(initial=0) + 6
        echo = Summary(*(part[:end] for part in whole))
        unfiltered = (
            None if sweep.unfiltered is None else patches.summary(sweep.scan, sweep.unfiltered).peak
        )
        others = (
            None if one is None else patches.whole(one, len(echo.mean))
            for one in (unfiltered, velocities[number], rhohvs[number])
        )
        floor = sweep_signs.weakest_echo(patches, echo)
        beside = sweep_signs.without_lines(echo.mean, shape)
        signs = {
            **sweep_signs.place(patches, sweep.scan, echo),
            **sweep_signs.texture(patches, sweep.scan, echo, floor),
            **sweep_signs.spoke(patches, echo, beside, sweep.scan.max_range, shape),
            **sweep_signs.depth(patches, own, echo, floor, witnesses[number + 1 :]),
            **sweep_signs.repetition(patches, own, echo, twins),
            **sweep_signs.other_moments(echo, *others),
        }
        log_odds = [_log_odds(weights[kind], signs, beside.shape) for kind in CLASSES[CLUTTER:]]
        _dismiss(own.dbz, echo.peak, *log_odds[:2])
        found.insert(0, (echo, signs if with_signs else {}, log_odds, beside))
    columns, verdicts = column_signs(patches, witnesses, velocities, time), []
    of_columns = _log_odds({**weights[CLASSES[-1]], "prior": 0.0}, columns, columns["deep"].shape)
    for echo, signs, log_odds, beside in found:
        kind, chance = np.empty(beside.shape, np.int8), np.empty_like(beside)
        _decide(*log_odds, of_columns, echo.peak, np.float32(caution), kind, chance)
        signs |= {name: sign[: len(beside)] for name, sign in columns.items() if with_signs}
        verdicts.append(Verdict(echo, signs, kind, chance, beside))
    return verdicts


@loop
def _decide(
    clutter: Floats, interference: Floats, speckle: Floats, swarm: Floats, of_columns: Floats,
    peak: Floats, caution: np.float32, kind: np.ndarray, chance: Floats,
) -> None:  # fmt: skip
    """The first five are log-odds. Those of the column add to the swarm's."""
    for ring in range(kind.shape[0]):
        for n in range(kind.shape[1]):
            a, b, c = clutter[ring, n], interference[ring, n], speckle[ring, n]
            d = swarm[ring, n] + of_columns[ring, n]
            most = at_least(at_least(a, b), at_least(c, d))
            likeliest = CLUTTER + (0 if a == most else 1 if b == most else 2 if c == most else 3)
            odds = exp(a) + exp(b) + exp(c) + exp(d)
            cost = exp(caution + _COST_LOG_ODDS * one_ramp(peak[ring, n], *_COST_DBZ))
            is_false = (odds > cost) & (peak[ring, n] > np.float32(UNDETECT))
            kind[ring, n], chance[ring, n] = likeliest if is_false else RAIN, odds / (1.0 + odds)


@loop
def _dismiss(witness: Floats, peak: Floats, clutter: Floats, interference: Floats) -> None:
    """Echo that is clutter or interference, by odds of 2 to 1, tells nothing of other sweeps."""
    for ring in range(peak.shape[0]):
        for n in range(peak.shape[1]):
            is_false = exp(clutter[ring, n]) + exp(interference[ring, n]) > 2.0
            has_echo = peak[ring, n] > np.float32(UNDETECT)
            witness[ring, n] += np.float32(np.nan) if is_false & has_echo else 0.0


def _mostly(echo: Summary) -> Floats:
    """The mean dBZ of each patch, or no echo if under half of it has any."""
    most = (echo.cover >= 0.5).astype(np.float32)
    most *= 1e3
    most += UNDETECT
    return np.minimum(echo.mean, most, out=most)


def _are_twins(one: Scan, other: Scan) -> bool:
    return abs(one.elevation - other.elevation) <= SAME_ELEVATION


def _log_odds(weights: Mapping[str, float], signs: Signs, shape: tuple[int, ...]) -> Floats:
    of_rings, factors, of_patches = np.full((shape[0], 1), weights["prior"], np.float32), [], []
    for name, weight in weights.items():
        if name in signs and signs[name].shape == shape:
            factors.append(weight)
            of_patches.append(np.ascontiguousarray(signs[name], np.float32))
        elif name in signs:
            of_rings += weight * signs[name]
    sums = np.empty(shape, np.float32)
    listed = (*of_patches, *[sums] * (_MOST_SIGNS - len(of_patches)))
    _add_up(of_rings, np.array(factors, np.float32), listed, sums)
    return sums


@loop
def _add_up(of_rings: Floats, weights: Floats, signs: tuple[Floats, ...], sums: Floats) -> None:
    for ring in range(sums.shape[0]):
        own = sums[ring]
        for n in range(own.size):
            own[n] = of_rings[ring, 0]
        for number in range(weights.size):
            weight, sign = weights[number], signs[number][ring]
            for n in range(own.size):
                own[n] += weight * sign[n]


def _on_patches(patches: Patches, sweeps: Sequence[Moments]) -> list[list[Floats | None]]:
    """Velocities and RHOHVs. A sweep that lacks one takes that of another at its elevation."""
    found: list[list[Floats | None]] = [[], []]
    for sweep in sweeps:
        twins = [one for one in sweeps if _are_twins(one.scan, sweep.scan)]
        velocity = rhohv = None
        for one in (sweep, *twins):
            if velocity is None and one.velocity is not None:
                velocity = patches.samples(one.scan, one.velocity)
            if rhohv is None and one.rhohv is not None:
                known = missing_unless((one.dbz > UNDETECT) & (one.rhohv > 0), one.rhohv)
                rhohv = patches.summary(one.scan, known).mean
        found[0].append(velocity)
        found[1].append(rhohv)
    return found
