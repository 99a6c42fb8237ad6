"""A volume in patches of 1° by about 1 km, so that its sweeps can be compared over one place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Doubles, Floats, Integers
from ..._core.kernels import kernel, plain
from ..._core.reflectivity import UNDETECT
from ..._geometry.scan import Scan
from ..neighbourhood import echo_end
from .windows import SECTORS

_RING = 1000.0  # metres, unless the gates are longer
_ROUGHEST = np.float32(10)  # dB


class Summary(NamedTuple):
    """Of the bins in each patch. All three are NaN where none was measured."""

    mean: Floats  # dBZ of the bins with echo
    peak: Floats  # dBZ
    cover: Floats  # the share of the bins that have echo


class _Layout(NamedTuple):
    rays: Integers  # those in each sector, padded with -1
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

    def summary(self, scan: Scan, dbz: Floats) -> Summary:
        layout = _layout(self, scan)
        return Summary(*_summarise(plain(dbz), layout.rays, layout.firsts, layout.lasts))

    def roughness(self, scan: Scan, dbz: Floats) -> Floats:
        """The mean dB by which a bin with echo lies over or under both of its neighbours in range.

        A slope counts as 0, so the gradient of a storm is not rough. Echo under 0 dBZ counts as 0.
        """
        layout = _layout(self, scan)
        return _roughness(plain(dbz), layout.rays[:, 0].copy(), layout.firsts, layout.lasts)

    def samples(self, scan: Scan, values: np.ndarray) -> Floats:
        """The value in the middle of each patch."""
        layout = _layout(self, scan)
        gates = np.minimum((layout.firsts + layout.lasts) // 2, values.shape[1] - 1)
        found = values.take(gates, axis=1)[layout.rays[:, 0]].astype(np.float32, copy=False)
        found[layout.rays[:, 0] < 0], found[:, layout.firsts == layout.lasts] = np.nan, np.nan
        return found

    def at_bins(self, scan: Scan, values: np.ndarray) -> np.ndarray:
        """Each bin's value of its patch."""
        layout = _layout(self, scan)
        return values.take(layout.rings, axis=1, mode="clip")[layout.sectors]

    def places(self, scan: Scan) -> tuple[Integers, Integers]:
        """The sector of each ray, and the ring of each gate."""
        layout = _layout(self, scan)
        return layout.sectors, layout.rings


@lru_cache(maxsize=4096)
def _layout(patches: Patches, scan: Scan) -> _Layout:
    sectors = scan.rays.azimuths.astype(np.int64) % SECTORS
    numbers = np.arange(len(scan.rays))
    places = numbers - np.searchsorted(sectors, sectors)
    # A sector or a ring that is narrower than a bin takes the bin over it.
    rays = np.full((SECTORS, places.max() + 1), -1)
    rays[:, 0] = scan.rays.covering(np.arange(SECTORS) + 0.5)
    rays[sectors, places] = numbers
    borders = np.searchsorted(scan.distances, np.arange(patches.count + 1) * patches.ring)
    over = scan.gates_over(patches.distances)
    borrows = (borders[1:] == borders[:-1]) & (over >= 0)
    heights = np.interp(patches.distances, scan.distances, scan.heights) - scan.site.altitude
    return _Layout(
        np.where(rays < 0, -1, scan.rays.sort(numbers)[rays]),
        np.where(borrows, over, borders[:-1]),
        np.where(borrows, over + 1, borders[1:]),
        scan.rays.unsort(sectors),
        np.clip(scan.distances // patches.ring, 0, patches.count - 1).astype(np.int64),
        heights.astype(np.float32),
    )


@kernel
def _summarise(dbz: Floats, rays: Integers, firsts: Integers, lasts: Integers) -> Floats:
    found, dry = np.empty((3, SECTORS, firsts.size), np.float32), np.float32(UNDETECT)
    zero, one = np.float32(0), np.float32(1)
    sums, echoes, seen = np.empty((3, firsts.size), np.float32)
    for sector in range(SECTORS):
        means, peaks, covers = found[0, sector], found[1, sector], found[2, sector]
        for ring in range(firsts.size):
            sums[ring], echoes[ring], seen[ring], peaks[ring] = zero, zero, zero, dry
        for ray in rays[sector]:
            if ray < 0:
                continue
            own, end = dbz[ray], echo_end(dbz[ray])
            for ring in range(firsts.size):
                if firsts[ring] >= end:
                    seen[ring] += np.float32(lasts[ring] - firsts[ring])
                    continue
                total, count, measured, peak = sums[ring], echoes[ring], seen[ring], peaks[ring]
                for gate in range(np.uint64(firsts[ring]), np.uint64(lasts[ring])):
                    value = own[gate]
                    total += value if value > dry else zero
                    count += one if value > dry else zero
                    measured += one if value == value else zero
                    peak = value if value > peak else peak
                sums[ring], echoes[ring], seen[ring], peaks[ring] = total, count, measured, peak
        for ring in range(firsts.size):
            covers[ring] = echoes[ring] / seen[ring]
            peaks[ring] += zero * covers[ring]
            means[ring] = sums[ring] / echoes[ring] if echoes[ring] else peaks[ring]
    return found


@kernel
def _roughness(dbz: Floats, rays: Integers, firsts: Integers, lasts: Integers) -> Floats:
    found, zero = np.zeros((SECTORS, firsts.size), np.float32), np.float32(0)
    for sector, ray in enumerate(rays):
        own = dbz[ray]
        end = min(echo_end(own), own.size - 1) if ray >= 0 else 0
        for ring in range(firsts.size):
            total, count = zero, 0
            for gate in range(max(firsts[ring], 1), min(lasts[ring], end)):
                if own[gate] > 0:
                    before = own[gate] - (own[gate - 1] if own[gate - 1] > 0 else zero)
                    after = own[gate] - (own[gate + 1] if own[gate + 1] > 0 else zero)
                    total += min(abs(before), abs(after), _ROUGHEST) * (before * after > 0)
                    count += 1
            found[sector, ring] = total / max(count, 1)
    return found
