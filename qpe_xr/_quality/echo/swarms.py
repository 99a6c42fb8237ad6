"""Birds, insects and clear air: weak echo that lies around the radar as an even, noisy layer.

Each sign gives log-odds for a swarm, and they are added. No sign is enough alone, as drizzle and
shallow snow share each of them.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._core.arrays import Floats, Mask, ramp
from ..._core.kernels import kernel
from .moments import Moments
from .patches import SECTORS, Patches, count_around, highest_around, window_sums

# The most dBZ that dense migration gives, with the beam's lower edge at these metres over the
# antenna. Stronger echo is precipitation, and so is all within _SHOWER_REACH metres of it.
_SWARM_HEIGHTS, _SWARM_DBZ = (0.0, 1000.0, 3000.0, 4000.0, 5000.0), (28.0, 22.0, 12.0, 7.0, -5.0)
_SHOWER_REACH = 6e3
# Strong echo proves nothing in a beam that is under so many metres, or flat enough to be ducted.
_CLUTTER_DEPTH, _DUCTED = 700.0, 0.9
_LEAST_SHOWER = 6  # patches among 5 × 5
_DEEPEST = 4000.0  # metres over the antenna, up to which echo is examined
_FAINTEST = -10.0  # dBZ
# Degrees and metres either way: the place, its region, and all around the radar.
_WINDOWS = ((10, 10e3), (40, 40e3), (179, 100e3))
_HALF_EVIDENCE = 150.0  # pairs of patches, at which a sign has half of its force

# Precipitation has cells and bands, so it differs more over four patches than over one. A swarm has
# only noise. That ratio is 1.05 to 1.35 in bird migration, and 1.5 to 2.5 in weak precipitation.
_STRUCTURE, _STRUCTURE_ODDS = (1.35, 1.8), (3.0, -4.0)
_LARGEST_STEP = 8.0  # dB; a larger one is clutter or an edge, and counts as no more
_LEVEL_RISE = 60.0  # metres in a ring; a steeper beam sees the layer's profile as structure
# Drops move with the wind, and birds do not: the share of neighbours whose velocities differ.
_VELOCITY_JUMP, _JUMPS, _JUMP_ODDS = 2.0, (0.05, 0.15, 0.3), (-4.0, 0.0, 1.5)
_RHOHV, _RHOHV_ODDS = (0.8, 0.95), (4.0, -6.0)
# A swarm is densest near the ground: dB per km between beams in the lowest _THINNING_DEPTH metres.
_THINNING, _THINNING_ODDS, _THINNING_DEPTH = (-2.5, -1.0), (0.0, -3.0), 1500.0
_LEAST_RISE = 300.0  # metres between two such beams
_WINTER_ODDS, _WINTER_LATITUDES = -4.0, (35.0, 50.0)  # little flies in a cold winter
_MIDWINTER, _WINTER_DAYS = 15, (60.0, 35.0)  # day of the northern year, and days from it
# Where most of the echo is too deep or strong for a swarm, the rest is likely the same rain.
_DEEP, _DEEP_ODDS = (0.55, 0.75), (0.0, -4.0)
_PRIOR_ODDS = -1.0
_PAIRS, _NEAR, _FAR, _VELOCITIES, _JUMPED, _RHOHVS, _RHOHV_SUM = range(7)
# Each sign is one sum over another. Then come its evidence, and the odds at some of its values.
_SIGNS = (
    (_FAR, _NEAR, _PAIRS, _STRUCTURE, _STRUCTURE_ODDS),
    (_JUMPED, _VELOCITIES, _VELOCITIES, _JUMPS, _JUMP_ODDS),
    (_RHOHV_SUM, _RHOHVS, _RHOHVS, _RHOHV, _RHOHV_ODDS),
)


def swarm_chance(
    patches: Patches, sweeps: Sequence[Moments], means: Sequence[Floats], time: np.datetime64
) -> Floats:
    """The chance that the echo over each patch is a swarm. ``means`` are the sweeps' patches."""
    is_shower = _showers(patches, sweeps, means)
    sums = np.zeros((7, SECTORS, patches.count), np.float32)
    weak = []
    for sweep, dbz in zip(sweeps, means, strict=True):
        heights = patches.heights(sweep.scan)
        low = int(np.searchsorted(np.maximum.accumulate(heights), _DEEPEST))
        is_weak = (dbz[:, :low] > _FAINTEST) & ~is_shower[:, :low]
        weak.append(np.where(is_weak, dbz[:, :low], np.float32("nan")))
        _add_steps(weak[-1], np.abs(np.gradient(heights)) < _LEVEL_RISE, sums)
        if sweep.velocity is not None:
            velocity = patches.samples(sweep.scan, sweep.velocity)[:, :low]
            _add_jumps(np.where(is_weak, velocity, np.float32("nan")), sums)
        if sweep.rhohv is not None:
            rhohv = patches.samples(sweep.scan, sweep.rhohv)[:, :low]
            sums[_RHOHVS, :, :low] += is_weak & (rhohv > 0)
            sums[_RHOHV_SUM, :, :low] += np.where(is_weak & (rhohv > 0), rhohv, 0)
    odds = np.mean([_odds(sums, wide, patches.rings_in(long)) for wide, long in _WINDOWS], axis=0)
    odds += _PRIOR_ODDS + _winter_odds(time, sweeps[0].scan.site.latitude)
    odds += float(np.interp(_thinning(patches, sweeps, weak), _THINNING, _THINNING_ODDS))
    odds += float(np.interp(_shower_share(patches, means[0], is_shower), _DEEP, _DEEP_ODDS))
    return ~is_shower / (1 + np.exp(-odds))


def _showers(patches: Patches, sweeps: Sequence[Moments], means: Sequence[Floats]) -> Mask:
    """Where the echo is too strong for its height to be a swarm."""
    too_strong = np.zeros((SECTORS, patches.count), bool)
    for sweep, dbz in zip(sweeps, means, strict=True):
        heights = patches.heights(sweep.scan)
        most = np.interp(heights - patches.widths(sweep.scan) / 2, _SWARM_HEIGHTS, _SWARM_DBZ)
        is_clear = (heights > _CLUTTER_DEPTH) & (sweep.scan.elevation >= _DUCTED)
        is_clear |= (heights > _SWARM_HEIGHTS[2]) | (sweep.scan is sweeps[-1].scan)
        is_over = dbz > np.where(is_clear, most, np.inf).astype(np.float32)
        if (is_over & ~too_strong).any():  # echo beside a hole that clutter left is its rim
            too_strong |= is_over & (count_around(np.isnan(dbz), 1, 1) == 0)
    cores = too_strong & (count_around(too_strong, 2, 2) >= _LEAST_SHOWER)
    return highest_around(cores.astype(np.float32), _SHOWER_REACH / patches.ring) > 0


def _shower_share(patches: Patches, lowest: Floats, is_shower: Mask) -> float:
    """Of the area with echo around the radar."""
    areas = (lowest > _FAINTEST) * patches.distances * (patches.distances < _WINDOWS[-1][1])
    return float(areas[is_shower].sum() / max(areas.sum(), 1))


def _odds(sums: Floats, sectors: int, rings: int) -> Floats:
    odds = np.zeros(sums.shape[1:], np.float32)
    for total, divisor, count, values, weights in _SIGNS:
        if sums[count].any():
            around = {n: window_sums(sums[n], sectors, rings) for n in {total, divisor, count}}
            mean = around[total] / np.maximum(around[divisor], np.float32(1e-3))
            force = around[count] / (around[count] + np.float32(_HALF_EVIDENCE))
            own: Floats | np.float32 = np.float32(weights[0])
            for span, (low, high) in zip(pairwise(values), pairwise(weights), strict=True):
                own = own + ramp(mean, span) * (high - low)
            odds += own * force
    return odds


@kernel
def _add_steps(dbz: Floats, is_level: Mask, sums: Floats) -> None:
    """Count the steps to the next patch, and over four patches, across and along the rays."""
    count = dbz.shape[1]
    for sector in range(SECTORS):
        own, beside = dbz[sector], dbz[sector - 1]
        left, right = dbz[sector - 2], dbz[(sector + 2) % SECTORS]
        for ring in range(count):
            if own[ring] == own[ring]:
                _add_step(sums, sector, ring, own[ring] - beside[ring], left[ring] - right[ring])
                if 2 <= ring < count - 2 and is_level[ring]:
                    near, far = own[ring] - own[ring - 1], own[ring + 2] - own[ring - 2]
                    _add_step(sums, sector, ring, near, far)


@kernel
def _add_step(sums: Floats, sector: int, ring: int, near: float, far: float) -> None:
    if near + far == near + far:
        sums[_PAIRS, sector, ring] += 1
        sums[_NEAR, sector, ring] += min(abs(near), _LARGEST_STEP)
        sums[_FAR, sector, ring] += min(abs(far), _LARGEST_STEP)


def _add_jumps(velocity: Floats, sums: Floats) -> None:
    steps, low = np.abs(velocity - np.roll(velocity, 1, axis=0)), velocity.shape[1]
    sums[_VELOCITIES, :, :low] += np.isfinite(steps)
    sums[_JUMPED, :, :low] += steps > _VELOCITY_JUMP


def _thinning(patches: Patches, sweeps: Sequence[Moments], weak: Sequence[Floats]) -> float:
    """The weak echo's mean change with height, in dB/km; 0 where the sweeps cannot tell."""
    change = rise = 0.0
    lowest = patches.heights(sweeps[0].scan)
    for sweep, dbz in zip(sweeps[1:], weak[1:], strict=True):
        low = min(dbz.shape[1], weak[0].shape[1])
        heights = patches.heights(sweep.scan)[:low]
        apart = heights - lowest[:low]
        rings = np.flatnonzero((heights < _THINNING_DEPTH) & (apart > _LEAST_RISE))
        steps = dbz[:, rings] - weak[0][:, rings]
        change += float(np.nansum(steps))
        rise += float(np.isfinite(steps).sum(axis=0) @ apart[rings]) / 1000
    return change / (rise + _HALF_EVIDENCE)


def _winter_odds(time: np.datetime64, latitude: float) -> float:
    day = (time - time.astype("datetime64[Y]")) / np.timedelta64(1, "D") + 182.5 * (latitude < 0)
    from_midwinter = abs((day - _MIDWINTER + 182.5) % 365 - 182.5)
    is_cold = ramp(from_midwinter, _WINTER_DAYS) * ramp(abs(latitude), _WINTER_LATITUDES)
    return _WINTER_ODDS * float(is_cold)
