"""One decision for each patch, from all of its signs.

Each kind of false echo has odds against precipitation, exp(Σ weight × sign). Echo is removed when
the sum of those odds exceeds what the loss of its rain would cost.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._core.arrays import Floats
from ..._core.kernels import loop
from ..._core.ramps import ramp
from ..._core.reflectivity import UNDETECT
from ..._geometry.scan import SAME_ELEVATION, Scan
from . import sweep_signs
from .column_signs import column_signs
from .moments import Moments
from .patches import Patches, Summary, only
from .sweep_signs import Signs, SpokeShape, Witness
from .weights import WEIGHTS

Weights: TypeAlias = Mapping[str, Mapping[str, float]]
CLASSES = ("no_echo", "precipitation", "clutter", "interference", "speckle", "birds_or_insects")
RAIN, CLUTTER, INTERFERENCE = 1, 2, 3
_COST_DBZ, _COST_LOG_ODDS = (10.0, 45.0), 2.0  # even odds remove weak echo; a core takes 7 to 1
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
        floor = sweep_signs.weakest_echo(patches, echo.mean)
        beside = sweep_signs.without_lines(echo.mean, shape)
        signs = {
            **sweep_signs.place(patches, sweep.scan, echo),
            **sweep_signs.texture(patches, sweep.scan, echo, floor),
            **sweep_signs.spoke(patches, echo, beside, sweep.scan.max_range, shape),
            **sweep_signs.depth(patches, own, echo, floor, witnesses[number + 1 :]),
            **sweep_signs.repetition(patches, own, echo, twins),
            **sweep_signs.other_moments(echo, *others),
        }
        odds = [_odds(weights[kind], signs) for kind in CLASSES[CLUTTER:]]
        own.dbz[:end][(odds[0] + odds[1] > 2) & (echo.peak > UNDETECT)] = np.nan
        found.insert(0, (echo, signs if with_signs else {}, odds, beside))
    columns, verdicts = column_signs(patches, witnesses, velocities, time), []
    of_columns = _odds({**weights[CLASSES[-1]], "prior": 0.0}, columns)
    for echo, signs, odds, beside in found:
        odds[-1] = odds[-1] * of_columns[: len(beside)]
        total = sum(odds[1:], odds[0])
        false = np.flatnonzero((total > math.exp(caution)) & (echo.peak > UNDETECT))
        cost = np.exp(_COST_LOG_ODDS * ramp(echo.peak.take(false), _COST_DBZ) + np.float32(caution))
        false = false[total.take(false) > cost]
        kind = np.full(total.shape, RAIN, np.int8)
        kind.put(false, CLUTTER + np.argmax([one.take(false) for one in odds], axis=0))
        signs |= {name: sign[: len(beside)] for name, sign in columns.items() if with_signs}
        verdicts.append(Verdict(echo, signs, kind, total / (1 + total), beside))
    return verdicts


def _mostly(echo: Summary) -> Floats:
    """The mean dBZ of each patch, or no echo if under half of it has any."""
    return np.minimum(echo.mean, (echo.cover >= 0.5) * np.float32(1e3) + UNDETECT)


def _are_twins(one: Scan, other: Scan) -> bool:
    return abs(one.elevation - other.elevation) <= SAME_ELEVATION


def _odds(weights: Mapping[str, float], signs: Signs) -> Floats:
    log_odds, of_patches = np.array([weights["prior"]], np.float32), []
    for name, weight in weights.items():
        if name in signs and signs[name].shape[-1] > 1:
            of_patches.append((np.float32(weight), signs[name]))
        elif name in signs:  # one value for each ring, or for all
            log_odds = log_odds + np.float32(weight) * signs[name]
    if of_patches:
        log_odds = np.broadcast_to(log_odds, of_patches[0][1].shape).copy()
        of_patches += [(np.float32(0), of_patches[0][1])] * (-len(of_patches) % 3)
    for first in range(0, len(of_patches), 3):
        factors, three = zip(*of_patches[first : first + 3], strict=True)
        _add_weighted(log_odds, factors, *three)
    return np.exp(log_odds, out=log_odds)


@loop
def _add_weighted(sums: Floats, weights: Floats, a: Floats, b: Floats, c: Floats) -> None:
    for ring in range(sums.shape[0]):
        for n in range(sums.shape[1]):
            sums[ring, n] += (
                weights[0] * a[ring, n] + weights[1] * b[ring, n] + weights[2] * c[ring, n]
            )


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
                known = only((one.dbz > UNDETECT) & (one.rhohv > 0), one.rhohv)
                rhohv = patches.summary(one.scan, known).mean
        found[0].append(velocity)
        found[1].append(rhohv)
    return found
