"""A volume thinned to columns: each sweep's value over a coarse polar grid around the radar."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Floats, Integers
from ..._core.kernels import at_least, loop, plain
from ..._geometry.scan import Scan, levels_of
from ..radar import Bins

SECTOR, RING = 2, 2e3  # degrees, metres
AZIMUTHS = np.arange(SECTOR / 2, 360, SECTOR)
# A bin takes part if its quality is this share of the best in its ring. That leaves out blocked
# sectors and false echo, whatever the indices that fall with range.
_LEAST_QUALITY = np.float32(0.5)


class Columns(NamedTuple):
    """Values on (elevation, azimuth, ring), and where the beams are, on (elevation, ring)."""

    distances: np.ndarray
    heights: np.ndarray
    widths: np.ndarray  # the half-power width of the beam, in metres
    dbz: np.ndarray
    rhohv: np.ndarray | None


def columns_of(selected: Sequence[Bins]) -> Columns:
    distances = np.arange(RING / 2, max(bins.scan.reach for bins in selected), RING)
    chosen = [selected[level[0]] for level in levels_of([bins.scan for bins in selected])]
    dbz = np.full((len(chosen), AZIMUTHS.size, distances.size), np.nan, np.float32)
    rhohv = dbz.copy() if any("RHOHV" in bins.aids for bins in chosen) else None
    seen = np.empty(dbz.shape[1:], np.float32)
    heights, widths = np.full((2, len(chosen), distances.size), np.nan)
    for number, bins in enumerate(chosen):
        rows, gates, heights[number], widths[number] = _sampling(bins.scan, distances.size)
        values = bins.aids.get("DBZH", bins.dbz)
        best = np.zeros(gates.size, np.float32)
        _sample(plain(values), plain(bins.quality), rows, gates, seen, best, dbz[number])
        if rhohv is not None and "RHOHV" in bins.aids:
            rhohv[number] = bins.aids["RHOHV"][rows[:, None], gates]
    return Columns(distances, heights, widths, dbz, rhohv)


@lru_cache(maxsize=4096)
def _sampling(scan: Scan, rings: int) -> tuple[np.ndarray, ...]:
    """The ray and the gate of each column, or -1; and the beam's height and width there."""
    distances = (np.arange(rings) + 0.5) * RING
    rays = scan.rays.covering(AZIMUTHS)
    rows = rays if scan.rays.order is None else np.where(rays < 0, -1, scan.rays.order[rays])
    return rows, scan.gates_over(distances), *beam_over(scan, distances)


@loop
def _sample(
    dbz: Floats, quality: Floats, rows: Integers, gates: Integers,
    seen: Floats, best: Floats, sampled: Floats,
) -> None:  # fmt: skip
    """``seen`` takes the quality of each column, and ``best`` the highest in each ring."""
    rings = gates.size
    while rings and gates[rings - 1] < 0:
        rings -= 1
    for sector in range(rows.size):
        row = np.uint64(rows[sector])
        for ring in range(rings):
            gate, is_seen = np.uint64(gates[ring]), (rows[sector] >= 0) & (gates[ring] >= 0)
            sampled[sector, ring] = dbz[row, gate] if is_seen else 0.0
            seen[sector, ring] = quality[row, gate] if is_seen else 0.0
            best[ring] = at_least(seen[sector, ring], best[ring])
    for sector in range(rows.size):
        for ring in range(rings):
            is_good = seen[sector, ring] > _LEAST_QUALITY * best[ring]
            sampled[sector, ring] = sampled[sector, ring] if is_good else np.float32(np.nan)


def beam_over(scan: Scan, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The height and the width of a sweep's beam over these ground distances."""
    slant = np.interp(distances, scan.distances, scan.ranges)
    return np.interp(slant, scan.ranges, scan.heights), slant * np.radians(scan.beam_width)


def beam_power(levels: np.ndarray, heights: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The share of each beam's two-way power at each level, on (beam, level)."""
    return _beam_power(*(np.asarray(a, float).tobytes() for a in (levels, heights, widths)))


@lru_cache(maxsize=2048)
def _beam_power(*arrays: bytes) -> np.ndarray:
    from scipy.special import ndtr

    levels, heights, widths = map(np.frombuffer, arrays)
    borders = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf]
    sigma = np.maximum(widths, 1) / np.sqrt(16 * np.log(2))
    power = np.diff(ndtr((borders - heights[:, None]) / sigma[:, None]), axis=1)
    return np.where(power > 1e-9, power, 0).astype(np.float32)
