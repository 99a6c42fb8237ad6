"""What all sweeps over a place show together: a swarm of birds or insects, or precipitation.

A swarm is a shallow, even layer all around the radar. No sign is enough alone, as drizzle and
shallow snow share each of them.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import numpy as np

from ..._core.arrays import Floats, Mask
from ..._core.kernels import at_most, loop, ramp
from ..._core.reflectivity import UNDETECT
from .patches import Patches, missing_unless
from .sweep_signs import Signs, Witness
from .windows import SECTORS, bordered, highest_around, mean_around, sum_around

# The most dBZ of dense migration, with the beam's lower edge at these metres over the antenna.
_SWARM_HEIGHTS, _SWARM_DBZ = (0, 1000, 2000, 3000, 4000, 5000), (32, 27, 19, 10, 3, -5)
_DEEPEST, _FAINTEST = 4000.0, -10.0  # metres and dBZ, of the echo that is examined
_SWARM_TOPS = (1500.0, 2500.0)  # metres; a swarm thins out within one of these depths
_WINDOWS = {"here": (4, 4e3), "in the region": (40, 40e3), "all around": (179, 100e3)}  # °, m
_HALF_EVIDENCE = 100.0  # pairs of patches, at which a sign has half of its force
_LARGEST_STEP = np.float32(8)  # dB; a larger one is clutter or an edge
_LEVEL_BEAM = 0.06  # metres up for each metre; a steeper beam sees the layer's profile as cells


def column_signs(
    patches: Patches,
    sweeps: Sequence[Witness],
    velocities: Sequence[Floats | None],
    time: np.datetime64,
) -> Signs:
    """Signs from 0 to 1, or from −1 where they tell both ways. ``sweeps`` are in rising order."""
    excess, lowest = _over_any_swarm(patches, sweeps), patches.whole(sweeps[0].dbz)
    is_shower = highest_around(excess, 5e3 / patches.ring) > 2
    layers = []
    for sweep in sweeps:
        is_high = np.r_[patches.heights(sweep.scan)[: len(sweep.dbz)] > _DEEPEST, True]
        dbz = sweep.dbz[: is_high.argmax()]
        layers.append(missing_unless((dbz > _FAINTEST) & ~is_shower[: len(dbz)], dbz))
    thinning = min(_thinning(patches, sweeps, layers, top) for top in _SWARM_TOPS)
    against_swarms: dict[str, np.ndarray] = {
        "even in height": np.array([ramp(thinning, (-3.5, -2))], np.float32),
        "winter": np.array([_winter(time, sweeps[0].scan.site.latitude)], np.float32),
        "with the wind": _wind(patches, layers, velocities),
    }
    # Stratiform rain is even and wide too, so that counts only where it could be a swarm.
    may_fly = reduce(np.multiply, [1 - sign for sign in against_swarms.values()])
    cells, outline = _cells(patches, sweeps, layers), _outline(patches, lowest)
    return {
        **against_swarms,
        **{name: np.maximum(sign, sign * may_fly) for name, sign in cells.items()},
        "deep": ramp(highest_around(excess, 3e3 / patches.ring), (-4, 6)),
        "deep nearby": ramp(highest_around(excess, 10e3 / patches.ring), (-2, 8)),
        "deep in the region": mean_around(
            ramp(excess, (-4, 6)), lowest > _FAINTEST, 20, patches.rings_in(20e3)
        ),
        **outline | {"ring": outline["ring"] * may_fly},
    }


def _over_any_swarm(patches: Patches, sweeps: Sequence[Witness]) -> Floats:
    """The dB by which the echo over 3 × 3 patches is too strong for its height, within ±12."""
    excess = np.zeros((patches.count, SECTORS), np.float32)
    for sweep in sweeps:
        rings = np.s_[: len(sweep.dbz)]
        edge = patches.heights(sweep.scan) - patches.widths(sweep.scan) / 2
        most = np.interp(edge[rings, None], _SWARM_HEIGHTS, _SWARM_DBZ).astype(np.float32)
        own = sum_around(ramp(sweep.dbz - most, (-12, 12)), 1, 1)
        np.maximum(excess[rings], own, out=excess[rings])
    return excess * np.float32(24 / 9) - 12


def _cells(patches: Patches, sweeps: Sequence[Witness], layers: Sequence[Floats]) -> Signs:
    """Cells and bands differ more over four patches than over one. Noise does not."""
    sums = np.zeros((3, patches.count, SECTORS), np.float32)
    for sweep, dbz in zip(sweeps, layers, strict=True):
        rises = abs(np.diff(patches.heights(sweep.scan), prepend=0))[: len(dbz)]
        _add_steps(bordered(dbz, 2), rises < _LEVEL_BEAM * patches.ring, *sums)
    signs = {}
    for name, (sectors, metres) in _WINDOWS.items():
        pairs, near, far = (sum_around(one, sectors, patches.rings_in(metres)) for one in sums)
        force = pairs / (pairs + _HALF_EVIDENCE)
        signs[f"cells {name}"] = force * (
            2 * ramp((far - near) / pairs.clip(1, np.inf), (0.3, 2)) - 1
        )
    return signs | {
        "more than noise": force * (2 * ramp(far / near.clip(1, np.inf), (1.2, 1.8)) - 1)
    }


@loop
def _add_steps(dbz: Floats, is_level: Mask, pairs: Floats, nears: Floats, fars: Floats) -> None:
    """The dB over one patch and over four: across the beam, and along it where it is level."""
    for ring in range(is_level.size):
        line = dbz[ring + 2]
        own, across = line[2:], (line, line[1:], line[4:])
        along = dbz[ring, 2:], dbz[ring + 1, 2:], dbz[ring + 4, 2:]
        for direction in range(1 + is_level[ring]):
            first, beside, last = along if direction else across
            for n in range(pairs.shape[1]):
                near, far = abs(own[n] - beside[n]), abs(last[n] - first[n])
                is_pair = 1.0 if near + far >= 0.0 else 0.0
                pairs[ring, n] += is_pair
                nears[ring, n] += is_pair * at_most(near, _LARGEST_STEP)
                fars[ring, n] += is_pair * at_most(far, _LARGEST_STEP)


def _wind(
    patches: Patches, layers: Sequence[Floats], velocities: Sequence[Floats | None]
) -> Floats:
    """Drops move with the wind, while each bird has a velocity of its own."""
    if all(velocity is None for velocity in velocities):
        return np.zeros(1, np.float32)
    pairs, jumps = np.zeros((2, patches.count, SECTORS), np.float32)
    for dbz, velocity in zip(layers, velocities, strict=True):
        if velocity is not None:
            own = patches.whole(velocity, len(dbz)) + 0 * dbz
            steps = abs(own - np.roll(own, 1, axis=1))
            pairs[: len(dbz)] += np.isfinite(steps)
            jumps[: len(dbz)] += steps > 2
    pairs, jumps = (sum_around(one, 20, patches.rings_in(20e3)) for one in (pairs, jumps))
    force = pairs / (pairs + _HALF_EVIDENCE)
    return force * ramp(jumps / pairs.clip(1, np.inf), (0.1, 0.01))


def _outline(patches: Patches, lowest: Floats) -> Signs:
    """A swarm is alike in all directions, and fades away from the radar."""
    seen, level = np.isfinite(lowest), lowest.clip(-15, np.inf)
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    median = np.take_along_axis(np.sort(level), count // 2, axis=1)
    smooth = mean_around(level, seen, 3, 3)
    is_known = (patches.distances[:, None] > 10e3) & (sum_around(seen, 3, 3) > 20)
    inward = missing_unless(is_known, smooth)
    for nearer, ring in pairwise(inward):
        np.fmin(nearer, ring, out=ring)
    share = (lowest > UNDETECT).sum(axis=1, keepdims=True) / count
    return {
        "ring": ramp(share.astype(np.float32), (0.3, 0.9)),
        "over its ring": ramp(mean_around(lowest - median, lowest > _FAINTEST, 2, 2), (5, 20)),
        "detached": ramp(smooth - inward, (4, 18)),
    }


def _thinning(
    patches: Patches, sweeps: Sequence[Witness], layers: Sequence[Floats], top: float
) -> float:
    """The mean change in dB/km up to ``top`` metres; 0 where the sweeps cannot tell."""
    change = rise = 0.0
    lowest = patches.heights(sweeps[0].scan)
    for sweep, dbz in zip(sweeps[1:], layers[1:], strict=True):
        heights = patches.heights(sweep.scan)[: min(len(dbz), len(layers[0]))]
        apart = heights - lowest[: heights.size]
        rings = np.flatnonzero((heights < top) & (apart > 300))
        steps = dbz[rings] - layers[0][rings]
        change += float(np.nansum(steps))
        rise += float(np.isfinite(steps).sum(axis=1) @ apart[rings]) / 1000
    return change / (rise + _HALF_EVIDENCE)


def _winter(time: np.datetime64, latitude: float) -> float:
    """Little flies within about 50 days of midwinter, beyond about 40° of latitude."""
    day = (time - time.astype("datetime64[Y]")) / np.timedelta64(1, "D") + 182.5 * (latitude < 0)
    from_midwinter = abs((day - 15 + 182.5) % 365 - 182.5)
    return float(ramp(from_midwinter, (60, 35)) * ramp(abs(latitude), (35, 45)))
