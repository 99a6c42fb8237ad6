"""A volume in patches of 1° by about 1 km, so that its sweeps can be compared over one place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Doubles, Floats, Integers
from ..._core.kernels import kernel
from ..._core.reflectivity import UNDETECT
from ..._geometry.scan import Scan

SECTORS = 360
_RING = 1000.0  # metres, unless the gates are longer


class _Layout(NamedTuple):
    rows: Integers  # the ray over each sector, or -1
    firsts: Integers  # each ring has the gates from its first to before its last
    lasts: Integers
    sectors: Integers  # of each ray
    rings: Integers  # of each gate
    heights: Floats  # of the beam over the antenna, in each ring


@dataclass(frozen=True)
class Patches:
    """Sectors of 1° and rings of ``ring`` metres around one radar."""

    ring: float
    count: int

    @classmethod
    def of(cls, scans: Sequence[Scan]) -> "Patches":
        ring = max(_RING, round(float(np.median(np.diff(scans[0].ranges)))))
        return cls(ring, int(np.ceil(max(scan.distances[-1] for scan in scans) / ring)))

    @property
    def distances(self) -> Doubles:
        return (np.arange(self.count) + 0.5) * self.ring

    def rings_in(self, length: float) -> int:
        return max(round(length / self.ring), 1)

    def heights(self, scan: Scan) -> Floats:
        """Metres of the beam's axis over the antenna, in each ring."""
        return _layout(self, scan).heights

    def widths(self, scan: Scan) -> Floats:
        """Metres across the beam, in each ring."""
        return (self.distances * np.radians(scan.beam_width)).astype(np.float32)

    def means(self, scan: Scan, dbz: Floats) -> Floats:
        """The mean dBZ of the echo, where half of a patch has any; else no echo, or missing."""
        layout = _layout(self, scan)
        return _means(dbz, layout.rows, layout.firsts, layout.lasts)

    def samples(self, scan: Scan, values: np.ndarray) -> Floats:
        """The value in the middle of each patch."""
        layout = _layout(self, scan)
        gates = np.minimum((layout.firsts + layout.lasts) // 2, values.shape[1] - 1)
        found = values[layout.rows][:, gates].astype(np.float32)
        found[layout.rows < 0], found[:, layout.firsts == layout.lasts] = np.nan, np.nan
        return found

    def at_bins(self, scan: Scan, values: np.ndarray) -> np.ndarray:
        """Each bin's value of its patch."""
        layout = _layout(self, scan)
        return values.take(layout.rings, axis=1).take(layout.sectors, axis=0)

    def places(self, scan: Scan) -> tuple[Integers, Integers]:
        """The sector of each ray, and the ring of each gate."""
        layout = _layout(self, scan)
        return layout.sectors, layout.rings


@lru_cache(maxsize=4096)
def _layout(patches: Patches, scan: Scan) -> _Layout:
    rays = scan.rays.covering(np.arange(SECTORS) + 0.5)
    rows = rays if scan.rays.order is None else np.where(rays < 0, -1, scan.rays.order[rays])
    borders = np.searchsorted(scan.distances, np.arange(patches.count + 1) * patches.ring)
    # A ring that is shorter than a gate takes the gate over it.
    over = scan.gates_over(patches.distances)
    borrows = (borders[1:] == borders[:-1]) & (over >= 0)
    return _Layout(
        rows,
        np.where(borrows, over, borders[:-1]),
        np.where(borrows, over + 1, borders[1:]),
        scan.rays.unsort(scan.rays.azimuths).astype(np.int64) % SECTORS,
        np.clip(scan.distances // patches.ring, 0, patches.count - 1).astype(np.int64),
        (np.interp(patches.distances, scan.distances, scan.heights) - scan.site.altitude).astype(
            np.float32
        ),
    )


@kernel
def _means(dbz: Floats, rows: Integers, firsts: Integers, lasts: Integers) -> Floats:
    means, dry = np.full((rows.size, firsts.size), np.nan, np.float32), np.float32(UNDETECT)
    for sector in range(rows.size):
        for ring in range(firsts.size if rows[sector] >= 0 else 0):
            total, echoes, seen = np.float32(0), 0, 0
            for gate in range(firsts[ring], lasts[ring]):
                value = dbz[rows[sector], np.uint64(gate)]
                total += value if value > dry else np.float32(0)
                echoes += value > dry
                seen += value == value
            if seen:
                means[sector, ring] = total / np.float32(echoes) if 2 * echoes >= seen else dry
    return means


@kernel
def window_sums(values: Floats, sectors: int, rings: int) -> Floats:
    """The sum over so many sectors and rings to either side of each patch."""
    count = values.shape[1]
    sums, across, running = np.empty_like(values), np.zeros(count), np.zeros(count + 1)
    for sector in range(-sectors - 1, sectors):
        across += values[sector % SECTORS]
    for sector in range(SECTORS):
        entering, leaving = values[(sector + sectors) % SECTORS], values[sector - sectors - 1]
        for ring in range(count):
            across[ring] += np.float64(entering[ring]) - leaving[ring]
        for ring in range(count):
            running[ring + 1] = running[ring] + across[ring]
        for ring in range(count):
            sums[sector, ring] = (
                running[min(ring + rings + 1, count)] - running[max(ring - rings, 0)]
            )
    return sums


@kernel
def highest_around(values: Floats, reach: float) -> Floats:
    """The highest value within ``reach`` ring lengths of each patch; -inf where all are missing."""
    count, rings = values.shape[1], int(reach + 0.5)
    along = np.full((SECTORS, count), -np.inf, np.float32)
    for sector in range(SECTORS):
        for shift in range(-rings, rings + 1):
            source, target = values[sector, max(shift, 0) :], along[sector, max(-shift, 0) :]
            for ring in range(count - abs(shift)):
                target[ring] = np.fmax(target[ring], source[ring])
    highest = along.copy()
    for apart in range(1, SECTORS // 8):
        # Near the radar, many sectors lie within reach.
        near = count if apart == 1 else min(int(reach / np.radians(apart - 0.5)), count)
        for sector in range(SECTORS):
            left, right = along[sector - apart], along[(sector + apart) % SECTORS]
            target = highest[sector]
            for ring in range(near):
                target[ring] = np.fmax(target[ring], np.fmax(left[ring], right[ring]))
    return highest


def count_around(mask: np.ndarray, sectors: int, rings: int) -> Floats:
    return window_sums(mask.astype(np.float32), sectors, rings)
