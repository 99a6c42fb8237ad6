"""One decision for each patch, from all of its signs.

Each kind of false echo has odds against precipitation, exp(Σ weight × sign). Echo is removed when
the sum of those odds exceeds what the loss of its rain would cost.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._core.arrays import Floats, Integers, ramp
from ..._core.error_scale import quality_of
from ..._core.kernels import kernel, plain
from ..._core.reflectivity import UNDETECT
from ..._geometry.scan import SAME_ELEVATION, Scan
from . import sweep_signs
from .column_signs import column_signs
from .moments import Moments
from .patches import Patches, Summary
from .sweep_signs import Signs, SpokeShape, Witness
from .weights import WEIGHTS
from .windows import mean_around, sum_around

Weights: TypeAlias = Mapping[str, Mapping[str, float]]
CLASSES = ("no_echo", "precipitation", "clutter", "interference", "speckle", "birds_or_insects")
_RAIN, _CLUTTER, _INTERFERENCE = 1, 2, 3
_COST_DBZ, _COST_LOG_ODDS = (10.0, 45.0), 2.0  # even odds remove weak echo; a core takes 7 to 1
_MISTAKE, _FULL_MISTAKE_DBZ = 20.0, 15.0  # dB of error from a wrong decision, from this echo up
_FILL_ERROR, _FEWEST_AROUND = 3.0, 6  # dB, where so many of 3 × 3 patches fill the middle one
_HIDING_DBZ = 20.0  # of clutter that could hide rain
_USUAL_SPOKE = SpokeShape()


class Verdict(NamedTuple):
    """On the patches of one sweep, up to the last ring that has echo."""

    echo: Summary
    signs: Signs
    kind: np.ndarray  # the number in ``CLASSES``
    chance: Floats  # that the echo is false
    beside: Floats  # dBZ of the rays beside a spoke


def judge(
    sweeps: Sequence[Moments],
    time: np.datetime64,
    shape: SpokeShape = _USUAL_SPOKE,
    weights: Weights = WEIGHTS,
    caution: float = 0.0,
) -> list[Verdict]:
    """``sweeps`` are in rising order. ``caution`` is added to the log-odds that removal takes."""
    patches = Patches.of([sweep.scan for sweep in sweeps])
    velocities, rhohvs = _on_patches(patches, sweeps)
    summaries = [patches.summary(sweep.scan, sweep.dbz) for sweep in sweeps]
    witnesses = [
        Witness(sweep.scan, sweep.seconds, np.where(whole.cover < 0.5, UNDETECT, whole.mean))
        for sweep, whole in zip(sweeps, summaries, strict=True)
    ]
    found: list[tuple[Summary, Signs, list[Floats], Floats]] = []
    for number in reversed(range(len(sweeps))):
        sweep, whole, own = sweeps[number], summaries[number], witnesses[number]
        twins = [one for one in witnesses[:number] if _are_twins(one.scan, sweep.scan)]
        end = np.flatnonzero((whole.peak > UNDETECT).any(axis=0)).max(initial=0) + 6
        echo = Summary(*(np.ascontiguousarray(part[:, :end]) for part in whole))
        unfiltered = (
            None if sweep.unfiltered is None else patches.summary(sweep.scan, sweep.unfiltered).peak
        )
        others = (
            None if one is None else one[:, :end]
            for one in (unfiltered, velocities[number], rhohvs[number])
        )
        floor, beside = (
            sweep_signs.weakest_echo(patches, echo.mean),
            sweep_signs.without_lines(echo.mean, shape),
        )
        roughness = patches.roughness(sweep.scan, sweep.dbz)[:, :end]
        signs = {
            **sweep_signs.place(patches, sweep.scan, echo),
            **sweep_signs.texture(patches, sweep.scan, echo, floor, roughness),
            **sweep_signs.spoke(patches, echo, beside, sweep.scan.distances[-1], shape),
            **sweep_signs.depth(patches, own, echo, floor, witnesses[number + 1 :]),
            **sweep_signs.repetition(patches, own, echo, twins),
            **sweep_signs.other_moments(echo, *others),
        }
        odds = [_odds(weights[kind], signs) for kind in CLASSES[_CLUTTER:-1]]
        own.dbz[:, :end][(odds[0] + odds[1] > 2) & (echo.peak > UNDETECT)] = np.nan
        found.insert(0, (echo, signs, odds, beside))
    columns, verdicts = column_signs(patches, witnesses, velocities, time), []
    of_columns = _odds({**weights[CLASSES[-1]], "prior": 0.0}, columns)
    for echo, signs, odds, beside in found:
        rings = np.s_[..., : beside.shape[1]]
        odds.append(_odds(weights[CLASSES[-1]], signs) * of_columns[rings])
        total = sum(odds[1:], odds[0])
        cost = np.exp(_COST_LOG_ODDS * ramp(echo.peak, _COST_DBZ) + np.float32(caution))
        kind = np.where(total > cost, _CLUTTER + np.argmax(odds, axis=0), _RAIN).astype(np.int8)
        signs |= {name: sign[rings] for name, sign in columns.items()}
        verdicts.append(Verdict(echo, signs, kind, total / (1 + total), beside))
    return verdicts


def _are_twins(one: Scan, other: Scan) -> bool:
    return abs(one.elevation - other.elevation) <= SAME_ELEVATION


def _odds(weights: Mapping[str, float], signs: Signs) -> Floats:
    terms = (np.float32(weight) * signs[name] for name, weight in weights.items() if name in signs)
    return np.exp(sum(terms, np.array([weights["prior"]], np.float32)))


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
                known = np.where(
                    (one.dbz > UNDETECT) & (one.rhohv > 0), one.rhohv, np.float32("nan")
                )
                rhohv = patches.summary(one.scan, known).mean
        found[0].append(velocity)
        found[1].append(rhohv)
    return found


def cleaned_sweeps(
    sweeps: Sequence[Moments],
    time: np.datetime64,
    shape: SpokeShape = _USUAL_SPOKE,
    caution: float = 0.0,
) -> list[Floats]:
    """For each sweep: the dBZ without false echo, its quality, and its number in ``CLASSES``.

    Swarms and speckle become no echo, and a spoke the echo beside it. Clutter hides the weather,
    so it takes the mean of the patches around it, or else is missing.
    """
    sweeps = [sweep._replace(dbz=_without_cuts(sweep)) for sweep in sweeps]
    patches, cleaned = Patches.of([sweep.scan for sweep in sweeps]), []
    for sweep, verdict in zip(sweeps, judge(sweeps, time, shape, caution=caution), strict=True):
        echo, _, kind, chance, beside = verdict
        kind = np.where(echo.peak > UNDETECT, kind, np.int8(_RAIN))
        left = np.where(kind == _RAIN, echo.mean, np.float32(UNDETECT))
        left = np.where(kind == _INTERFERENCE, beside, left)
        error = (
            _MISTAKE
            * np.where(kind == _RAIN, chance, 1 - chance)
            * ramp(echo.peak, (0, _FULL_MISTAKE_DBZ))
        )
        if (is_hidden := kind == _CLUTTER).any():
            is_clear = ~is_hidden & np.isfinite(left)
            around = mean_around(left - UNDETECT, is_clear, 1, 1) + UNDETECT
            around[sum_around(is_clear, 1, 1) < _FEWEST_AROUND] = np.nan
            left[is_hidden], error[is_hidden] = around[is_hidden], _FILL_ERROR
        layers = _at_bins(
            plain(sweep.dbz), kind, left, quality_of(error), *patches.places(sweep.scan)
        )
        if sweep.unfiltered is not None:
            layers[2][np.isnan(sweep.dbz) & (sweep.unfiltered > _HIDING_DBZ)] = _CLUTTER
        cleaned.append(layers)
    return cleaned


def _without_cuts(sweep: Moments) -> Floats:
    """Where the radar's own filter cut out strong clutter, it did not see that it is dry."""
    if sweep.unfiltered is None:
        return sweep.dbz
    is_cut = (sweep.unfiltered > _HIDING_DBZ) & (sweep.dbz == UNDETECT)
    return np.where(is_cut, np.float32("nan"), sweep.dbz)


@kernel
def _at_bins(
    dbz: Floats,
    kinds: np.ndarray,
    left: Floats,
    qualities: Floats,
    sectors: Integers,
    rings: Integers,
) -> Floats:
    """Each bin follows its patch. False echo is lowered to what is ``left``, or is missing."""
    found, last = np.empty((3, *dbz.shape), np.float32), kinds.shape[1] - 1
    for ray in range(dbz.shape[0]):
        sector = sectors[ray]
        for gate in range(dbz.shape[1]):
            value, ring = dbz[ray, gate], np.uint64(min(rings[gate], last))
            kind = kinds[sector, ring]
            found[0, ray, gate] = value if kind == _RAIN else np.minimum(value, left[sector, ring])
            found[1, ray, gate] = qualities[sector, ring]
            found[2, ray, gate] = kind if value > UNDETECT else 0
    return found
