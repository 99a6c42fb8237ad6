"""A volume in patches of 1° by about 1 km, so that its sweeps can be compared over one place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Doubles, Floats, Integers, Mask
from ..._core.kernels import kernel, plain
from ..._core.reflectivity import UNDETECT
from ..._geometry.scan import Scan
from ..neighbourhood import echo_end

SECTORS = 360
_RING = 1000.0  # metres, unless the gates are longer
_SECTOR_ARC = 2 * np.pi / SECTORS
_COUNT_BITS, _COUNTS = 13, 2**13 - 1  # more than the gates in any ring
_STEPS_PER_DB, _MOST_DBZ = np.float32(2**16), np.float32(1000)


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
        return _means(plain(dbz), layout.rows, layout.firsts, layout.lasts)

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
        return values.take(layout.rings, axis=1, mode="clip")[layout.sectors]

    def exceeds(self, scan: Scan, dbz: Floats, limits: Floats) -> Mask:
        """The bins that are over their patch's limit."""
        return _exceeds(plain(dbz), limits, *self.places(scan))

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
    """One running sum of whole numbers holds the dBZ, the echoes and the bins that were seen."""
    means, dry = np.empty((rows.size, firsts.size), np.float32), np.float32(UNDETECT)
    running, sums = np.empty(dbz.shape[1] + 1, np.int64), np.empty(firsts.size, np.int64)
    running[0], terms, nothing = 0, running[1:], np.float32(np.nan)
    for sector in range(rows.size):
        own, found, rings = dbz[rows[sector]], means[sector], 0
        end = echo_end(own) if rows[sector] >= 0 else 0
        for ring in range(firsts.size):
            found[ring] = dry if (lasts[ring] > firsts[ring]) & (rows[sector] >= 0) else nothing
            rings += firsts[ring] < end
        gates = lasts[rings - 1] if rings else 0
        for gate in range(gates):
            value = own[gate]
            steps = np.int32(min(value, _MOST_DBZ) * _STEPS_PER_DB) if value > dry else np.int32(0)
            counts = np.int32(value > dry) << _COUNT_BITS | np.int32(value == value)
            terms[gate] = np.int64(steps) << 2 * _COUNT_BITS | counts
        total = 0
        for gate in range(gates):
            total += terms[gate]
            terms[gate] = total
        for ring in range(rings):
            sums[ring] = running[np.uint64(lasts[ring])] - running[np.uint64(firsts[ring])]
        for ring in range(rings):
            seen, echoes = sums[ring] & _COUNTS, sums[ring] >> _COUNT_BITS & _COUNTS
            mean = np.float32(sums[ring] >> 2 * _COUNT_BITS) / (np.float32(echoes) * _STEPS_PER_DB)
            found[ring] = (mean if 2 * echoes >= seen else dry) if seen else nothing
    return means


@kernel
def _exceeds(dbz: Floats, limits: Floats, sectors: Integers, rings: Integers) -> Mask:
    found, gates = np.empty(dbz.shape, np.bool_), dbz.shape[1]
    for ray in range(dbz.shape[0]):
        own, of_ring, over = dbz[ray], limits[sectors[ray]], found[ray]
        for gate in range(gates):
            over[gate] = own[gate] > of_ring[np.uint64(rings[gate])]
    return found


@kernel
def window_sums(values: Floats, sectors: int, rings: int) -> Floats:
    """The sum over so many sectors and rings to either side of each patch."""
    count, width = values.shape[1], 2 * rings + 1
    sums, padded = np.empty(values.shape, np.float32), np.zeros(count + width)
    across, running = padded[rings + 1 :], np.zeros(count + width)
    for sector in range(-sectors - 1, sectors):
        entering = values[sector % SECTORS]
        for ring in range(count):
            across[ring] += entering[ring]
    for sector in range(SECTORS):
        entering, leaving = values[(sector + sectors) % SECTORS], values[sector - sectors - 1]
        for ring in range(count):
            across[ring] += np.float64(entering[ring]) - leaving[ring]
        found, total = sums[sector], 0.0
        if rings <= 2:  # a running sum must wait for each of its terms
            first, second, third, fourth = padded[1:], padded[2:], padded[3:], padded[width - 1 :]
            last, is_wide = padded[width:], np.float64(rings == 2)
            for ring in range(count):
                near = first[ring] + second[ring] + third[ring]
                found[ring] = near + is_wide * (fourth[ring] + last[ring])
            continue
        for ring in range(count + width):
            total += padded[ring]
            running[ring] = total
        last = running[width:]
        for ring in range(count):
            found[ring] = last[ring] - running[ring]
    return sums


@kernel
def highest_around(values: Floats, reach: float) -> Floats:
    """The highest value within ``reach`` ring lengths of each patch; -inf where all are missing."""
    count, rings, lowest = values.shape[1], int(reach + 0.5), np.float32(-np.inf)
    along, highest = np.empty(values.shape, np.float32), np.empty(values.shape, np.float32)
    line = np.empty(max(count + 2 * rings, 2 * SECTORS), np.float32)
    spare = np.empty(line.size, np.float32)
    for sector in range(SECTORS):
        own, inner = values[sector], line[rings:]
        for ring in range(rings):
            line[ring], inner[count + ring] = lowest, lowest
        for ring in range(count):
            inner[ring] = own[ring] if own[ring] > lowest else lowest
        _slide_highest(line, spare, 2 * rings + 1, along[sector], count)
    for sector in range(SECTORS):
        left, own, right = along[sector - 1], along[sector], along[(sector + 1) % SECTORS]
        for ring in range(count):
            highest[sector, ring] = max(own[ring], max(left[ring], right[ring]))
    # Near the radar, many sectors lie within reach.
    around = np.empty(SECTORS, np.float32)
    for ring in range(min(int(reach / (1.5 * _SECTOR_ARC)), count)):
        apart = min(int(reach / ((ring + 1) * _SECTOR_ARC) + 0.5), SECTORS // 8 - 1)
        inner = line[apart:]
        for sector in range(SECTORS):
            inner[sector] = along[sector, ring]
        for sector in range(apart):
            line[sector], inner[SECTORS + sector] = line[SECTORS + sector], inner[sector]
        _slide_highest(line, spare, 2 * apart + 1, around, around.size)
        for sector in range(SECTORS):
            highest[sector, ring] = around[sector]
    return highest


@kernel
def _slide_highest(line: Floats, spare: Floats, width: int, found: Floats, size: int) -> None:
    """The highest in each window of ``width``. Each pass doubles them, and spoils ``line``."""
    done = 1
    while 2 * done < width:
        later = line[done:]
        for n in range(size + width - 2 * done):
            spare[n] = max(line[n], later[n])
        line, spare, done = spare, line, 2 * done
    later = line[width - done :]
    for n in range(size):
        found[n] = max(line[n], later[n])


def count_around(mask: np.ndarray, sectors: int, rings: int) -> Floats:
    return window_sums(mask.astype(np.float32), sectors, rings)
