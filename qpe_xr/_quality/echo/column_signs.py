"""What all sweeps over a place show together: a swarm of birds or insects, or precipitation.

A swarm is a shallow, even layer all around the radar. No sign is enough alone, as drizzle and
shallow snow share each of them.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..._core.arrays import Floats, ramp
from ..._core.reflectivity import UNDETECT
from .patches import Patches
from .sweep_signs import Signs, Witness
from .windows import SECTORS, highest_around, mean_around, sum_around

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
    excess, lowest = _over_any_swarm(patches, sweeps), sweeps[0].dbz
    is_shower = highest_around(excess, 5e3 / patches.ring) > 2
    layers = []
    for sweep in sweeps:
        low = np.s_[:, : np.argmax(np.r_[patches.heights(sweep.scan), np.inf] > _DEEPEST)]
        is_layer = (sweep.dbz[low] > _FAINTEST) & ~is_shower[low]
        layers.append(np.where(is_layer, sweep.dbz[low], np.float32("nan")))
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
    excess = np.zeros((SECTORS, patches.count), np.float32)
    for sweep in sweeps:
        edge = patches.heights(sweep.scan) - patches.widths(sweep.scan) / 2
        most = np.interp(edge, _SWARM_HEIGHTS, _SWARM_DBZ).astype(np.float32)
        excess = np.maximum(excess, sum_around(ramp(sweep.dbz - most, (-12, 12)), 1, 1))
    return excess * np.float32(24 / 9) - 12


def _cells(patches: Patches, sweeps: Sequence[Witness], layers: Sequence[Floats]) -> Signs:
    """Cells and bands differ more over four patches than over one. Noise does not."""
    sums = np.zeros((3, SECTORS, patches.count), np.float32)
    for sweep, dbz in zip(sweeps, layers, strict=True):
        rings = dbz.shape[1]
        is_level = (
            abs(np.diff(patches.heights(sweep.scan), prepend=0))[:rings]
            < _LEVEL_BEAM * patches.ring
        )
        across = np.pad(dbz, [(2, 2), (0, 0)], "wrap")
        along = np.pad(dbz, [(0, 0), (2, 2)], constant_values=np.nan)
        for near, far, counts in (
            (dbz - across[1:-3], across[4:] - across[:-4], True),
            (dbz - along[:, 1:-3], along[:, 4:] - along[:, :-4], is_level),
        ):
            is_pair = np.isfinite(near + far) & counts
            for total, term in zip(sums, (1, near, far), strict=True):
                total[:, :rings] += is_pair * np.fmin(np.abs(np.asarray(term)), _LARGEST_STEP)
    signs = {}
    for name, (sectors, metres) in _WINDOWS.items():
        pairs, near, far = (sum_around(one, sectors, patches.rings_in(metres)) for one in sums)
        force = pairs / (pairs + _HALF_EVIDENCE)
        signs[f"cells {name}"] = force * (
            2 * ramp((far - near) / np.maximum(pairs, 1), (0.3, 2)) - 1
        )
    return signs | {
        "more than noise": force * (2 * ramp(far / np.maximum(near, 1), (1.2, 1.8)) - 1)
    }


def _wind(
    patches: Patches, layers: Sequence[Floats], velocities: Sequence[Floats | None]
) -> Floats:
    """Drops move with the wind, while each bird has a velocity of its own."""
    pairs, jumps = np.zeros((2, SECTORS, patches.count), np.float32)
    for dbz, velocity in zip(layers, velocities, strict=True):
        if velocity is not None:
            own = velocity[:, : dbz.shape[1]] + 0 * dbz
            steps = abs(own - np.roll(own, 1, axis=0))
            pairs[:, : dbz.shape[1]] += np.isfinite(steps)
            jumps[:, : dbz.shape[1]] += steps > 2
    pairs, jumps = (sum_around(one, 20, patches.rings_in(20e3)) for one in (pairs, jumps))
    force = pairs / (pairs + _HALF_EVIDENCE)
    return force * ramp(jumps / np.maximum(pairs, 1), (0.1, 0.01))


def _outline(patches: Patches, lowest: Floats) -> Signs:
    """A swarm is alike in all directions, and fades away from the radar."""
    seen, level = np.isfinite(lowest), np.maximum(lowest, -15)
    count = np.maximum(seen.sum(axis=0), 1)
    median = np.sort(level, axis=0)[count // 2, np.arange(patches.count)]
    smooth = mean_around(level, seen, 3, 3)
    is_known = (patches.distances > 10e3) & (sum_around(seen, 3, 3) > 20)
    inward = np.minimum.accumulate(np.where(is_known, smooth, np.float32("inf")), axis=1)
    return {
        "ring": ramp(((lowest > UNDETECT).sum(axis=0) / count).astype(np.float32), (0.3, 0.9)),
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
        heights = patches.heights(sweep.scan)[: min(dbz.shape[1], layers[0].shape[1])]
        apart = heights - lowest[: heights.size]
        rings = np.flatnonzero((heights < top) & (apart > 300))
        steps = dbz[:, rings] - layers[0][:, rings]
        change += float(np.nansum(steps))
        rise += float(np.isfinite(steps).sum(axis=0) @ apart[rings]) / 1000
    return change / (rise + _HALF_EVIDENCE)


def _winter(time: np.datetime64, latitude: float) -> float:
    """Little flies within about 50 days of midwinter, beyond about 40° of latitude."""
    day = (time - time.astype("datetime64[Y]")) / np.timedelta64(1, "D") + 182.5 * (latitude < 0)
    from_midwinter = abs((day - 15 + 182.5) % 365 - 182.5)
    return float(ramp(from_midwinter, (60, 35)) * ramp(abs(latitude), (35, 45)))
