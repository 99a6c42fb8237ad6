"""Constant altitude: reflectivity at given heights, between the sweeps around them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.errors import InputError, require_number
from ..._geometry.beam import elevation_towards
from ..._geometry.cache import Arrays, cached
from ..._geometry.grid import Grid
from ..._geometry.scan import Scan, levels_of
from ..._geometry.tables import footprint
from ..radar import Bins
from .product import MeanProduct, Share, coverage


@dataclass(frozen=True, kw_only=True)
class Cappi(MeanProduct):
    height: float | Sequence[float] = 2000.0
    pseudo: bool = False

    name = "cappi"
    title = "constant altitude plan position indicator"
    unsuited_indices = ("height",)
    missing_lowers_quality = True

    def __post_init__(self) -> None:
        super().__post_init__()
        listed = np.ravel(self.height).tolist()
        for height in listed:
            require_number("height", height, -500, 30e3)
        if not listed or len(set(listed)) < len(listed):
            raise InputError(f"height must be a number, or distinct numbers; not {self.height!r}")

    @property
    def heights(self) -> np.ndarray | None:
        return np.sort(np.asarray(self.height, float)) if np.ndim(self.height) else None

    def shares(self, selected: Sequence[Bins], grid: Grid, level: int) -> Iterator[Share]:
        scans = [bins.scan for bins in selected]
        height = float(np.sort(np.ravel(self.height))[level])
        key = (tuple(scan.key for scan in scans), grid, height, bool(self.pseudo))
        stored = cached("cappi", key, lambda: _weights(scans, grid, height, self.pseudo))
        for number, first in enumerate(stored["first"]):
            yield Share(number, int(first), stored[f"sweep{number}"])
        if self.pseudo:
            # Where the nearest sweep is blocked or missing, the lowest with data stands in.
            for number in range(len(scans)):
                yield Share(number, 0, stored["everywhere"], fallback=True)


def _weights(scans: list[Scan], grid: Grid, height: float, pseudo: bool) -> Arrays:
    """Linear interpolation in elevation; outside the sweeps, the nearest while its beam reaches."""
    distances = footprint(scans[0].site, scans[0].reach, grid).distances.astype(float)
    size = distances.size
    target = elevation_towards(distances, height, scans[0].site.altitude, scans[0].radius)
    covered = [coverage(scan, grid, size) for scan in scans]
    levels = [
        (scans[level[0]], level, sum(covered[n] for n in level)) for level in levels_of(scans)
    ]
    below, above = np.full(size, -np.inf), np.full(size, np.inf)
    for scan, _, repeats in levels:
        below[(repeats > 0) & (scan.elevation <= target)] = scan.elevation
        above[(repeats > 0) & (scan.elevation > target) & np.isinf(above)] = scan.elevation
    between = np.isfinite(below) & np.isfinite(above)
    stored: Arrays = {
        "first": np.zeros(len(scans), int),
        "everywhere": np.ones(size * pseudo, np.float32),
    }
    for scan, level, repeats in levels:
        miss = np.abs(target - scan.elevation)
        alone = pseudo | (miss <= scan.beam_width / 2)
        weight = np.where(between, 1 - miss / (above - below), alone)
        weight *= (below == scan.elevation) | (above == scan.elevation)
        for number in level:
            own = (weight * covered[number] / np.maximum(repeats, 1)).astype(np.float32)
            used = np.flatnonzero(own)
            first, last = (used[0], used[-1] + 1) if used.size else (0, 0)
            stored["first"][number], stored[f"sweep{number}"] = first, own[first:last].copy()
    return stored
