"""Counts and sums of each sweep's echo. Their size does not grow with the number of scans."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ..._core import sweeps
from ..._core.arrays import Doubles, Floats
from ..._core.reflectivity import dbz_to_rate, reflectivity_name
from ..._core.time import EPOCH, HOUR
from ..._geometry.locate import cartesian
from ..blockage import CORRECTED_UP_TO

STEEPEST = 4.0  # degrees; higher sweeps meet no ground
SECTORS = 360
THRESHOLDS = np.array([7, 15, 22, 30, 37, 45], np.float32)  # dBZ; the rain triples at each
RING = 5e3  # metres
GROUPS = 8  # days are dealt into so many groups, each an independent look at the rays
_STRONGEST = np.float32(45)  # dBZ; so that no single core makes a ray's sum
_SAME_SITE, _SAME_ELEVATION = 300.0, 0.15  # metres, degrees


def sectors_of(sweep: xr.Dataset) -> np.ndarray:
    """The whole degree in which each ray lies."""
    return np.floor(np.nan_to_num(sweep["azimuth"].values) + 1e-3).astype(int) % SECTORS


def mismatch(sweep: xr.Dataset, lon: Doubles, lat: Doubles, elevation: Doubles) -> Doubles:
    """Degrees from the sweep to those at these places; infinite if they are other sweeps."""
    site = sweeps.site_of(sweep)
    apart = np.linalg.norm(cartesian(lon, lat) - cartesian(*np.array(site[:2])), axis=-1)
    turned = np.abs(elevation - sweeps.elevation_of(sweep))
    return np.where((apart < _SAME_SITE) & (turned < _SAME_ELEVATION), turned, np.inf)


def nearest_gates(ranges: Doubles, of: Doubles) -> np.ndarray:
    """For each range the nearest gate ``of`` another sweep; -1 beyond its ends."""
    edges = np.r_[1.5 * of[0] - 0.5 * of[1], (of[1:] + of[:-1]) / 2, 1.5 * of[-1] - 0.5 * of[-2]]
    gates = np.searchsorted(edges, ranges) - 1
    return np.where(gates < of.size, gates, -1)


class Tally:
    """One elevation of one radar, on whole degrees and the gates of its first scan."""

    def __init__(self, sweep: xr.Dataset, radar: str) -> None:
        self.radar, self.site = radar, sweeps.site_of(sweep)
        self.elevation, self.ranges = sweeps.elevation_of(sweep), sweeps.ranges_of(sweep)
        self.knows_terrain = CORRECTED_UP_TO in sweep[reflectivity_name(sweep)].attrs
        self.rings = (np.maximum(self.ranges, 0) // RING).astype(int)
        self.scans, self.hours = 0, set[int]()
        self.seen = np.zeros((SECTORS, self.ranges.size), np.int32)
        self.over = np.zeros((THRESHOLDS.size, *self.seen.shape), np.int32)
        # The sum of the rates in mm/h, and the number of values in it.
        self.rain = np.zeros((2, GROUPS, SECTORS, self.rings[-1] + 1))

    def add(self, sweep: xr.Dataset) -> None:
        dbz = self._on_own_bins(sweep)
        known, hour = ~np.isnan(dbz), int((sweeps.nominal_time(sweep) - EPOCH) // HOUR)
        self.scans += 1
        self.hours.add(hour)
        self.seen += known
        self.over += dbz > THRESHOLDS[:, None, None]
        rates = np.where(known, dbz_to_rate(np.minimum(dbz, _STRONGEST)), 0)
        rings, starts = np.unique(self.rings, return_index=True)
        for sums, values in zip(self.rain[:, hour // 24 % GROUPS], (rates, known), strict=True):
            sums[:, rings] += np.add.reduceat(values, starts, axis=1, dtype=float)

    def _on_own_bins(self, sweep: xr.Dataset) -> Floats:
        """The strongest of the rays in each degree. A wide ray fills the degree beside it too."""
        gates = nearest_gates(self.ranges, sweeps.ranges_of(sweep))
        dbz = np.where(gates >= 0, np.asarray(sweeps.reflectivity(sweep))[:, gates], np.nan)
        sectors = sectors_of(sweep)
        order = np.argsort(sectors, kind="stable")
        filled, starts = np.unique(sectors[order], return_index=True)
        result = np.full(self.seen.shape, np.nan, np.float32)
        result[filled] = np.fmax.reduceat(dbz[order], starts)
        empty = np.setdiff1d(np.arange(SECTORS), filled)
        result[empty] = result[empty - 1]
        return result


@dataclass
class Tallies:
    """Those of all sweeps that are low enough to meet the ground."""

    found: list[Tally] = field(default_factory=list)

    def add(self, volume: Iterable[xr.Dataset], radar: str) -> None:
        for sweep in volume:
            if sweeps.elevation_of(sweep) <= STEEPEST:
                self._tally_of(sweep, radar).add(sweep)

    def _tally_of(self, sweep: xr.Dataset, radar: str) -> Tally:
        places = np.reshape([(*one.site[:2], one.elevation) for one in self.found], (-1, 3))
        apart = mismatch(sweep, *places.T)
        if np.isfinite(apart).any():
            return self.found[int(apart.argmin())]
        self.found.append(Tally(sweep, radar))
        return self.found[-1]
