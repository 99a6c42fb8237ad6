"""A volume in patches of 1° by about 1 km, so that its sweeps can be compared over one place.

Arrays of patches are on (ring, sector), and end with the last ring of their sweep.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Doubles, Floats, Indices, Integers, Mask
from ..._core.kernels import at_least, at_most, inlined, loop, turned
from ..._core.reflectivity import UNDETECT
from ..._geometry.scan import Scan
from ..neighbourhood import gate_length
from .windows import SECTORS

_RING = 1000.0  # metres, unless the gates are longer
_ROUGHEST = np.float32(10)  # dB
_DRY = np.float32(UNDETECT)


class Summary(NamedTuple):
    """Of the bins in each patch. The first three are NaN where none was measured."""

    mean: Floats  # dBZ of the bins with echo
    peak: Floats  # dBZ
    cover: Floats  # the share of the bins that have echo
    roughness: Floats  # the mean ``bump`` of the bins over 0 dBZ along one ray, if asked for


class _Layout(NamedTuple):
    rays: Integers  # on (number within the sector, sector), padded with -1
    firsts: Integers  # each ring has the gates from its first to before its last
    lasts: Integers
    sectors: Integers  # of each ray
    rings: Indices  # of each gate
    heights: Floats  # of the beam over the antenna, in each ring


@dataclass(frozen=True)
class Patches:
    """Sectors of 1° and rings of ``ring`` metres around one radar."""

    ring: float
    count: int

    @classmethod
    def of(cls, scans: Sequence[Scan]) -> "Patches":
        ring = max(_RING, round(gate_length(scans[0].ranges)))
        return cls(ring, int(np.ceil(max(scan.distances[-1] for scan in scans) / ring)))

    @cached_property
    def distances(self) -> Doubles:
        return (np.arange(self.count) + 0.5) * self.ring

    def rings_in(self, length: float) -> int:
        return max(round(length / self.ring), 1)

    def size_of(self, scan: Scan) -> int:
        """The number of rings that a sweep reaches."""
        return _layout(self, scan).firsts.size

    def heights(self, scan: Scan) -> Floats:
        """Metres of the beam's axis over the antenna, in each ring."""
        return _layout(self, scan).heights

    def widths(self, scan: Scan) -> Floats:
        """Metres across the beam, in each ring."""
        return (self.distances * np.radians(scan.beam_width)).astype(np.float32)

    def summary(self, scan: Scan, dbz: Floats, with_roughness: bool = False) -> Summary:
        layout = _layout(self, scan)
        found = Summary(*np.empty((4, layout.firsts.size, SECTORS), np.float32))
        bins = turned(dbz, layout.rays.ravel()).reshape(-1, *layout.rays.shape)
        _summarise(bins, layout.firsts, layout.lasts, *found)
        if with_roughness:
            _roughness(bins, layout.firsts, layout.lasts, found.roughness, np.empty(SECTORS, "f4"))
        return found

    def samples(self, scan: Scan, values: np.ndarray) -> Floats:
        """The value in the middle of each patch."""
        layout = _layout(self, scan)
        gates = np.minimum((layout.firsts + layout.lasts) // 2, scan.ranges.size - 1)
        found = values.take(gates, axis=1).T.take(layout.rays[0], axis=1).astype("f4", copy=False)
        found[:, layout.rays[0] < 0], found[layout.firsts == layout.lasts] = np.nan, np.nan
        return found

    def at_bins(self, scan: Scan, values: Floats) -> Floats:
        """Each bin's value of its patch. The last ring stands for all beyond it."""
        layout = _layout(self, scan)
        found = np.empty((layout.sectors.size, layout.rings.size), np.float32)
        _spread(turned(values), layout.sectors, np.minimum(layout.rings, len(values) - 1), found)
        return found

    def places(self, scan: Scan) -> tuple[Integers, Integers]:
        """The sector of each ray, and the first gate of each ring and of none."""
        layout = _layout(self, scan)
        return layout.sectors, np.searchsorted(layout.rings, np.arange(layout.firsts.size + 1))

    def whole(self, values: Floats, count: int | None = None) -> Floats:
        """With so many rings, by default all of the volume. The added ones are missing."""
        count = self.count if count is None else count
        if len(values) >= count:
            return values[:count]
        return np.concatenate([values, np.full((count - len(values), SECTORS), np.nan, "f4")])


def missing_unless(is_kept: Mask, values: Floats) -> Floats:
    """NaN elsewhere. ``np.where`` takes several times as long."""
    with np.errstate(invalid="ignore"):
        return values + np.float32(0) / is_kept.astype(np.float32)


@lru_cache(maxsize=4096)
def _layout(patches: Patches, scan: Scan) -> _Layout:
    sectors = scan.rays.azimuths.astype(np.int64) % SECTORS
    numbers = np.arange(len(scan.rays))
    places = numbers - np.searchsorted(sectors, sectors)
    # A sector or a ring that is narrower than a bin takes the bin over it.
    rays = np.full((places.max() + 1, SECTORS), -1)
    rays[0] = scan.rays.covering(np.arange(SECTORS) + 0.5)
    rays[places, sectors] = numbers
    count = int(np.clip(np.ceil(scan.edge_distances[-1] / patches.ring), 1, patches.count))
    borders = np.searchsorted(scan.distances, np.arange(count + 1) * patches.ring)
    over = scan.gates_over(patches.distances[:count])
    borrows = (borders[1:] == borders[:-1]) & (over >= 0)
    heights = np.interp(patches.distances, scan.distances, scan.heights) - scan.site.altitude
    return _Layout(
        np.where(rays < 0, -1, scan.rays.sort(numbers)[rays]),
        np.where(borrows, over, borders[:-1]),
        np.where(borrows, over + 1, borders[1:]),
        scan.rays.unsort(sectors),
        np.clip(scan.distances // patches.ring, 0, count - 1).astype(np.uint32),
        heights.astype(np.float32),
    )


@inlined
def bump(before: np.float32, own: np.float32, after: np.float32) -> Any:
    """The dB by which a value lies over both of its neighbours or, if negative, under both.

    A slope counts as 0, so the gradient of a storm is not rough. So does a missing value.
    """
    rise, fall = own - before, own - after
    return (rise if abs(rise) < abs(fall) else fall) if rise * fall > 0.0 else 0.0


@loop
def _summarise(
    bins: Floats, firsts: Integers, lasts: Integers,
    mean: Floats, peak: Floats, cover: Floats, spare: Floats,
) -> None:  # fmt: skip
    """``bins`` are on (gate, number within the sector, sector)."""
    size, seen = bins.shape[2], spare[0]
    for ring in range(firsts.size):
        sums, peaks, echoes = mean[ring], peak[ring], cover[ring]
        for n in range(size):
            sums[n], echoes[n], seen[n], peaks[n] = 0.0, 0.0, 0.0, _DRY
        for gate in range(firsts[ring], lasts[ring]):
            for ray in range(bins.shape[1]):
                values = bins[gate, ray]
                for n in range(size):
                    value, highest = values[n], peaks[n]
                    sums[n] += value if value > _DRY else 0.0
                    echoes[n] += 1.0 if value > _DRY else 0.0
                    seen[n] += 1.0 if value == value else 0.0
                    peaks[n] = value if value > highest else highest
        for n in range(size):
            share = echoes[n] / seen[n]
            highest, average = peaks[n] + 0.0 * share, sums[n] / echoes[n]
            sums[n], peaks[n], echoes[n] = average if share > 0.0 else highest, highest, share


@loop
def _roughness(
    bins: Floats, firsts: Integers, lasts: Integers, roughness: Floats, counts: Floats
) -> None:
    """Echo under 0 dBZ counts as 0."""
    for ring in range(firsts.size):
        sums = roughness[ring]
        for n in range(counts.size):
            sums[n], counts[n] = 0.0, 0.0
        for gate in range(firsts[ring], lasts[ring]):
            if 0 < gate < bins.shape[0] - 1:
                before, own, after = bins[gate - 1, 0], bins[gate, 0], bins[gate + 1, 0]
                for n in range(counts.size):
                    height = abs(bump(at_least(before[n], 0.0), own[n], at_least(after[n], 0.0)))
                    sums[n] += at_most(height, _ROUGHEST) if own[n] > 0.0 else 0.0
                    counts[n] += 1.0 if own[n] > 0.0 else 0.0
        for n in range(counts.size):
            sums[n] /= at_least(counts[n], 1.0)


@loop
def _spread(by_sector: Floats, sectors: Integers, rings: Indices, found: Floats) -> None:
    for ray in range(sectors.size):
        own, line = by_sector[sectors[ray]], found[ray]
        for gate in range(rings.size):
            line[gate] = own[rings[gate]]
