"""All tests for false echo, on the sweeps of one volume."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Floats, Integers, Mask
from ..._core.error_scale import ERROR_SCALE, QUALITY_DB
from ..._core.kernels import kernel, plain
from ..._core.reflectivity import UNDETECT, to_linear
from ..neighbourhood import echo_end, gates_in
from . import clutter
from .moments import Moments
from .patches import Patches, count_around, highest_around
from .residue import is_filtered, is_residue
from .speckle import unlike_rain, without_speckle
from .swarms import swarm_chance

_SPECKLE_CHANCE = 0.9  # that echo without a smooth core is false
_LARGEST_MISTAKE = 15.0  # dB; to keep or remove echo wrongly costs its dBZ, up to this
_LONGEST_FILL, _FILL_ERROR = 3e3, 3.0  # metres of clutter that neighbours fill, and dB of error
# A small shower has no smooth core. It is known by like echo in a sweep well above the lowest.
_SHOWER_APART, _SHOWER_HEIGHT, _SHOWER_DBZ = (0.7, 2.5), 700.0, 0.0  # degrees, metres, dBZ
_SHOWER_FADE, _SHOWER_REACH, _COMPACT = 10.0, 3e3, 7  # dB, metres, patches among 3 × 3
_SHOWER_BEND, _MOST_BENDS = 5.0, 0.08  # dB of a dip between patches, and the share of such dips


class Cleaned(NamedTuple):
    """A sweep without false echo. Where clutter hides the weather, ``dbz`` is missing."""

    dbz: Floats
    quality: Floats


def cleaned_sweeps(sweeps: Sequence[Moments], time: np.datetime64) -> list[Cleaned]:
    """``sweeps`` are in order of elevation."""
    sweeps = [sweep._replace(dbz=plain(sweep.dbz)) for sweep in sweeps]
    patches = Patches.of([sweep.scan for sweep in sweeps])
    hidden, means = _without_clutter(patches, sweeps)
    odd = [unlike_rain(s.scan.rays, s.scan.ranges, s.dbz, s.rhohv, s.phase) for s in sweeps]
    showers = _small_showers(patches, sweeps, odd, means)
    kept = []
    for sweep, unlike in zip(sweeps, odd, strict=True):
        dbz = without_speckle(sweep.scan.rays, sweep.scan.ranges, sweep.dbz, unlike)
        if showers.any():
            _restore(dbz, sweep.dbz, unlike, showers, *patches.places(sweep.scan))
        kept.append(dbz)
    smooth = [
        np.where(np.isnan(before), before, patches.means(sweep.scan, dbz))
        for sweep, dbz, before in zip(sweeps, kept, means, strict=True)
    ]
    chance = swarm_chance(patches, sweeps, smooth, time).astype(np.float32)
    return [
        _finished(patches, sweep, dbz, own, chance)
        for sweep, dbz, own in zip(sweeps, kept, hidden, strict=True)
    ]


def _without_clutter(
    patches: Patches, sweeps: Sequence[Moments]
) -> tuple[list[Mask | None], list[Floats]]:
    """The bins that clutter hides, in each sweep that can have any; and the other patches."""
    hidden: list[Mask | None] = []
    above: list[tuple[Moments, Floats]] = []
    for sweep in reversed(sweeps):
        scan, dbz, found = sweep.scan, sweep.dbz, None
        if sweep.unfiltered is not None:
            found = is_residue(scan.rays, scan.ranges, dbz, sweep.unfiltered)
            found |= is_filtered(dbz, sweep.unfiltered) & ~(dbz > UNDETECT)
            dbz = np.where(found, np.float32("nan"), dbz)
        means = patches.means(scan, dbz)
        if scan.elevation < clutter.STEEPEST:
            if above:
                ceiling = clutter.ceiling_from_above(patches, sweep, means, above)
            else:
                ceiling = clutter.spike_ceiling(means)
            is_over = patches.exceeds(scan, dbz, ceiling)
            found = is_over if found is None else found | is_over
            means = np.where(means > ceiling, np.float32("nan"), means)
        hidden.insert(0, found)
        above.insert(0, (sweep, means))
    return hidden, [means for _, means in above]


def _small_showers(
    patches: Patches, sweeps: Sequence[Moments], odd: Sequence[Mask], means: Sequence[Floats]
) -> Mask:
    def compact(number: int) -> Mask:
        is_odd = patches.samples(sweeps[number].scan, odd[number]) != 0
        echo = (means[number] > _SHOWER_DBZ) & ~is_odd
        return echo & (count_around(echo, 1, 1) >= _COMPACT)

    cores, lowest = np.zeros(means[0].shape, bool), compact(0) & _is_smooth(means[0])
    for number, sweep in enumerate(sweeps):
        if _SHOWER_APART[0] <= sweep.scan.elevation - sweeps[0].scan.elevation <= _SHOWER_APART[1]:
            is_aloft = compact(number) & (patches.heights(sweep.scan) > _SHOWER_HEIGHT)
            aloft = np.where(is_aloft, means[number], np.float32("nan"))
            nearby = highest_around(aloft, _SHOWER_REACH / patches.ring)
            cores |= lowest & (means[0] < nearby + _SHOWER_FADE)
    return highest_around(cores.astype(np.float32), _SHOWER_REACH / patches.ring) > 0


def _is_smooth(means: Floats) -> Mask:
    """Clutter jumps from ray to ray and from gate to gate, where a shower has one hump."""
    echo = np.where(means > _SHOWER_DBZ, means, np.float32("nan"))
    bends = np.array([np.roll(echo, 1, n) + np.roll(echo, -1, n) - 2 * echo for n in (0, 1)])
    # A hump bends down only.
    dips = count_around((bends > _SHOWER_BEND).sum(axis=0), 2, 2)
    return dips <= _MOST_BENDS * count_around((bends == bends).sum(axis=0), 2, 2)


@kernel
def _restore(
    kept: Floats, dbz: Floats, unlike: Mask, showers: Mask, sectors: Integers, rings: Integers
) -> None:
    for ray in range(dbz.shape[0]):
        is_shower, own, left, removed = showers[sectors[ray]], dbz[ray], kept[ray], 0
        for gate in range(own.size):
            removed += left[gate] < own[gate]
        for gate in range(own.size if removed else 0):
            if left[gate] < own[gate] and is_shower[rings[gate]] and not unlike[ray, gate]:
                left[gate] = own[gate]


def _finished(
    patches: Patches, sweep: Moments, kept: Floats, hidden: Mask | None, chance: Floats
) -> Cleaned:
    quality = _without_swarms(kept, sweep.dbz, chance, *patches.places(sweep.scan))
    if hidden is not None and hidden.any():
        _fill_gaps(kept, quality, hidden, gates_in(_LONGEST_FILL, sweep.scan.ranges))
    return Cleaned(kept, quality)


@kernel
def _without_swarms(
    kept: Floats, dbz: Floats, chances: Floats, sectors: Integers, rings: Integers
) -> Floats:
    """Remove the likely swarms from ``kept``, and rate each bin by the chance of a mistake."""
    quality, gates = np.empty(dbz.shape, np.float32), dbz.shape[1]
    chance, before = np.empty(gates, np.float32), np.empty(gates, np.float32)
    zero, one = np.float32(0), np.float32(1)
    for ray in range(dbz.shape[0]):
        own, left, rated, of_ring = dbz[ray], kept[ray], quality[ray], chances[sectors[ray]]
        end = echo_end(own)
        for gate in range(end):
            chance[gate], before[gate] = of_ring[np.uint64(rings[gate])], left[gate]
        for gate in range(end):
            value = own[gate]
            likely = max(
                chance[gate], np.float32(_SPECKLE_CHANCE) if before[gate] < value else zero
            )
            is_swarm = (likely > np.float32(0.5)) & (value == value)
            left[gate] = np.float32(UNDETECT) if is_swarm else before[gate]
            counts = (likely > np.float32(1e-3)) & (value > zero)
            mistake = min(value, np.float32(_LARGEST_MISTAKE)) if counts else zero
            rated[gate] = to_linear(np.float32(QUALITY_DB) * min(likely, one - likely) * mistake**2)
        rated = rated[end:]
        for gate in range(gates - end):
            rated[gate] = one
    return quality


@kernel
def _fill_gaps(dbz: Floats, quality: Floats, hidden: Mask, longest: int) -> None:
    """Bridge short runs of hidden bins along the ray. Longer ones become missing."""
    gates, filled = dbz.shape[1], np.exp(-((_FILL_ERROR / ERROR_SCALE) ** 2))
    for ray in range(dbz.shape[0]):
        first = 0
        while first < gates:
            end = first
            while end < gates and hidden[ray, end]:
                end += 1
            if end > first:
                is_short = end - first <= longest and first > 0 and end < gates
                before, after = (
                    (dbz[ray, first - 1], dbz[ray, end]) if is_short else (np.nan, np.nan)
                )
                for gate in range(first, end):
                    dbz[ray, gate] = before + (after - before) * (gate - first + 1) / (
                        end - first + 1
                    )
                    quality[ray, gate] = filled if before + after == before + after else 0
            first = end + 1
