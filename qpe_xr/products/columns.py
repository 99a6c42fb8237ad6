"""A volume thinned to columns: each sweep's value over a coarse polar grid around the radar."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..geometry.scan import Scan
from .product import levels_of
from .radar import Bins

SECTOR, RING = 2.0, 2e3  # degrees, metres
AZIMUTHS = np.arange(SECTOR / 2, 360, SECTOR)
# A bin takes part if its quality is this share of the best in its ring. That leaves out blocked
# sectors and false echo, whatever the indices that fall with range.
_LEAST_QUALITY = 0.5


class Columns(NamedTuple):
    """Values on (elevation, azimuth, ring), and where the beams are, on (elevation, ring)."""

    distances: np.ndarray
    heights: np.ndarray
    widths: np.ndarray  # the half-power width of the beam, in metres
    dbz: np.ndarray
    rhohv: np.ndarray | None


def columns_of(selected: Sequence[Bins]) -> Columns:
    distances = np.arange(RING / 2, selected[0].scan.reach, RING)
    chosen = [selected[level[0]] for level in levels_of([bins.scan for bins in selected])]
    dbz = np.full((len(chosen), AZIMUTHS.size, distances.size), np.nan, np.float32)
    rhohv = dbz.copy() if any("RHOHV" in bins.aids for bins in chosen) else None
    heights, widths = np.full((2, len(chosen), distances.size), np.nan)
    for number, bins in enumerate(chosen):
        scan = bins.scan
        rays, gates = scan.rays.covering(AZIMUTHS), scan.gates_over(distances)
        rows = rays if scan.rays.order is None else scan.rays.order[rays]
        quality = np.nan_to_num(bins.quality[rows][:, gates])
        usable = (rays >= 0)[:, None] & (gates >= 0)
        usable &= quality > _LEAST_QUALITY * np.max(quality * usable, axis=0)
        dbz[number] = np.where(usable, bins.aids.get("DBZH", bins.dbz)[rows][:, gates], np.nan)
        if rhohv is not None and "RHOHV" in bins.aids:
            rhohv[number] = bins.aids["RHOHV"][rows][:, gates]
        heights[number], widths[number] = beam_over(scan, distances)
    return Columns(distances, heights, widths, dbz, rhohv)


def beam_over(scan: Scan, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The height and the width of a sweep's beam over these ground distances."""
    slant = np.interp(distances, scan.distances, scan.ranges)
    return np.interp(slant, scan.ranges, scan.heights), slant * np.radians(scan.beam_width)


def beam_power(levels: np.ndarray, heights: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The share of each beam's two-way power at each level, on (beam, level)."""
    return _beam_power(*(np.asarray(a, float).tobytes() for a in (levels, heights, widths)))


@lru_cache(maxsize=256)
def _beam_power(*arrays: bytes) -> np.ndarray:
    from scipy.special import ndtr

    levels, heights, widths = map(np.frombuffer, arrays)
    borders = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf]
    sigma = np.maximum(widths, 1) / np.sqrt(16 * np.log(2))
    power = np.diff(ndtr((borders - heights[:, None]) / sigma[:, None]), axis=1)
    return np.where(power > 1e-9, power, 0).astype(np.float32)
