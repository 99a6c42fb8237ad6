"""Reflectivity at the ground: each sweep corrected by the vertical profile, then averaged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._core.kernels import kernel
from .._core.options import get_option
from .._core.reflectivity import (
    MARSHALL_PALMER,
    UNDETECT,
    dbz_to_rate,
    settle_no_echo,
    to_dbz,
    to_linear,
)
from .._geometry import horizon
from .._geometry.cache import cached
from .._geometry.grid import Grid
from .._geometry.scan import Scan
from .._geometry.tables import footprint, table
from .._io.terrain import open_terrain
from .._quality.freezing_level import FreezingLevel, level_at_radar
from .columns import RING, SECTOR, beam_over, columns_of
from .product import Product, levels_of
from .profile import read_profile
from .profile_fit import convective_share, fit_profile
from .radar import Bins, Radar
from .variables import rate_to_db

_LOWEST, _HIGHEST = -10.0, 12.0  # dB, the bounds of a correction
# Weak echo has no bright band, and strong echo aloft is no thin snow. So a correction lowers no
# echo under the first of these, raises none over the second, and fades out over _FADE dB to each.
_DRIZZLE_DBZ, _STRATIFORM_DBZ, _FADE = 16.0, 40.0, 16.0
# The error of a corrected sweep, in dB: a share of the correction, and a part that grows with the
# beam's height over the ground. At the reference error the sweep's quality is halved.
_ERROR_PER_DB, _ERROR_PER_METRE, _REFERENCE_ERROR = 0.5, 1.2e-3, 3.0
# The sweeps over a cell err alike, so the most certain and lowest should dominate their mean.
_PREFERRED_HEIGHT = 500.0  # metres over the ground, at which a sweep keeps a quarter of its weight
_NEGLIGIBLE = 0.02  # of the weight that lower sweeps have given a cell
_NODE = 1e3  # metres between the distances at which beams and ground are looked up
_SUM, _WEIGHT, _QUALITY = range(3)


class _Cells(NamedTuple):
    """What the correction needs to know of each footprint cell."""

    node: np.ndarray  # distance from the radar, in nodes
    ground: np.ndarray  # metres above sea level
    ground_db: np.ndarray  # the profile there
    stratiform: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Surface(Product):
    dem: Any = None
    profile: xr.Dataset | None = None
    freezing_level: FreezingLevel | None = None

    name = "surface"
    title = "at the ground"
    unsuited_indices = ("height",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dem is None:
            object.__setattr__(self, "dem", get_option("dem"))
        if self.profile is not None:
            read_profile(self.profile)

    def parameters(self) -> dict[str, Any]:
        level = self.freezing_level
        return super().parameters() | {
            "profile": "each radar's own" if self.profile is None else "given",
            "freezing_level": "field" if isinstance(level, xr.DataArray | xr.Dataset) else level,
            "corrected_to": "the lowest level of the profile"
            if self.dem is None
            else "the terrain",
        }

    def for_workers(self) -> "Surface":
        return replace(self, dem=None, freezing_level=None)

    def select(self, radar: Radar) -> list[Bins]:
        names = ["RHOHV"] if self.variable == "DBZH" else ["RHOHV", "DBZH"]
        first, *others = (
            bins._replace(aids=radar.moments(number, names))
            for number, bins in enumerate(super().select(radar))
        )
        aids = {"freezing_level": np.array(level_at_radar(self.freezing_level, radar.sweeps[0]))}
        if self.dem is not None:
            aids["ground"] = _ground_around(self.dem, first.scan)
        return [first._replace(aids={**first.aids, **aids}), *others]

    def reduce(self, selected: Sequence[Bins], grid: Grid) -> np.ndarray:
        return _finish(self._sums(selected, grid)[0], self.average == "linear")[:, None]

    def sweep_weights(self, selected: Sequence[Bins], grid: Grid, level: int) -> np.ndarray:
        return self._sums(selected, grid, explained=True)[1][:, 0]

    def sweep_details(self, selected: Sequence[Bins], grid: Grid) -> dict[str, np.ndarray]:
        details = self._sums(selected, grid, explained=True)[1]
        return {"correction": details[:, 1], "certainty": details[:, 2]}

    def _sums(
        self, selected: Sequence[Bins], grid: Grid, explained: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sums for each cell; and each sweep's weight, correction and certainty, if explained."""
        scan, aids = selected[0].scan, selected[0].aids
        columns, around = columns_of(selected), footprint(scan.site, scan.reach, grid)
        if self.profile is None:
            profile = fit_profile([columns], scan.site.altitude, float(aids["freezing_level"]))
        else:
            profile = read_profile(self.profile)
        ground = aids.get("ground", np.full((1, 1), profile.levels[0], np.float32))
        # Ground that reaches into the band gets no more rain than the valleys.
        ground_db = np.interp(ground, profile.levels, np.minimum(profile.db, 0))
        stratiform = 1 - convective_share(columns, profile.freezing_level)
        cells = _Cells(*_look_up(around.azimuths, around.distances, ground, ground_db, stratiform))
        # The profile is one of Z, and rain changes less than Z does.
        power = 1.0 if self.variable == "DBZH" else 1 / MARSHALL_PALMER[1]
        limits = np.array([_DRIZZLE_DBZ, _STRATIFORM_DBZ])
        limits = limits if self.variable == "DBZH" else rate_to_db(dbz_to_rate(limits))
        nodes = np.arange(0, around.distances.max(initial=0) + 2 * _NODE, _NODE)
        steps = np.minimum(np.arange(nodes.size), ground.shape[1] - 1)
        bounds = (
            ground.max(axis=0)[steps],
            ground_db.min(axis=0)[steps],
            ground_db.max(axis=0)[steps],
        )
        sums = np.zeros((around.cells.size, 3), np.float32)
        details = np.zeros((len(selected), 3, around.cells.size * explained), np.float32)
        for level in levels_of([bins.scan for bins in selected]):
            for number in level:
                bins = selected[number]
                heights, widths = beam_over(bins.scan, nodes)
                seen = profile.as_seen(heights, widths)
                beam = heights, seen, _highest_weights(heights, seen, *bounds)
                starts, members = table(bins.scan, grid)
                settings = power, *limits, 1 / len(level), self.average == "linear"
                _add_sweep(
                    *bins.flat(), starts, members, *cells, *beam, *settings, sums, details[number]
                )
        return sums, details


def _ground_around(dem: Any, scan: Scan) -> np.ndarray:
    """Terrain heights on (degree of azimuth, node)."""
    terrain = open_terrain(dem)

    def compute() -> dict[str, np.ndarray]:
        view = horizon.survey(terrain, scan)
        places = np.arange(0.5, 360), np.arange(_NODE / 2, scan.reach, _NODE)
        return {"ground": horizon.ground_at(view, *places), "known": view.known}

    stored = cached("ground", (terrain.key, scan.site, scan.reach), compute)
    horizon.check_terrain(terrain, scan, stored["known"])
    return stored["ground"]


@kernel
def _look_up(azimuths: Any, distances: Any, ground: Any, ground_db: Any, stratiform: Any) -> Any:
    found = np.empty((4, distances.size), np.float32)
    for cell in range(distances.size):
        node = distances[cell] / _NODE
        ray = min(int(azimuths[cell]), ground.shape[0] - 1)
        step = min(int(node), ground.shape[1] - 1)
        sector = min(int(azimuths[cell] / SECTOR), stratiform.shape[0] - 1)
        ring = min(int(distances[cell] / RING), stratiform.shape[1] - 1)
        found[0, cell], found[1, cell] = node, ground[ray, step]
        found[2, cell], found[3, cell] = ground_db[ray, step], stratiform[sector, ring]
    return found


@kernel
def _certainty_and_weight(needed: float, height: float) -> tuple[float, float]:
    """For a correction in dB, of a beam this many metres over the ground."""
    variance = (_ERROR_PER_DB * needed) ** 2 + (_ERROR_PER_METRE * height) ** 2
    certainty = _REFERENCE_ERROR**2 / (_REFERENCE_ERROR**2 + variance)
    lowness = _PREFERRED_HEIGHT / (_PREFERRED_HEIGHT + max(height, 0.0))
    return certainty, certainty * (certainty * lowness) ** 2


@kernel
def _highest_weights(heights: Any, seen_db: Any, top: Any, least_db: Any, most_db: Any) -> Any:
    """The most that a sweep can weigh after each node, so that most cells can pass it by."""
    weights = np.ones(heights.size)
    for node in range(heights.size - 1):
        low, high = min(seen_db[node], seen_db[node + 1]), max(seen_db[node], seen_db[node + 1])
        needed = max(least_db[node] - high, low - most_db[node], 0.0)
        height = max(min(heights[node], heights[node + 1]) - top[node], 0.0)
        weights[node] = _certainty_and_weight(needed, height)[1]
    return weights


@kernel
def _add_sweep(
    dbz: Any, quality: Any, starts: Any, bins: Any, nodes: Any, ground: Any, ground_db: Any,
    stratiform: Any, heights: Any, seen_db: Any, highest: Any,
    power: float, floor: float, ceiling: float,
    share: float, linear: bool, sums: Any, details: Any,
) -> None:  # fmt: skip
    explained, width = details.shape[1] > 0, _FADE * power
    for cell in range(min(nodes.size, starts.size - 1)):
        node = np.uint32(nodes[cell])
        if share * highest[node] < _NEGLIGIBLE * sums[cell, _WEIGHT] and not explained:
            continue
        part = nodes[cell] - node
        height = heights[node] + part * (heights[node + 1] - heights[node]) - ground[cell]
        needed = ground_db[cell] - seen_db[node] - part * (seen_db[node + 1] - seen_db[node])
        certainty, weight = _certainty_and_weight(needed, height)
        weight *= share
        if explained:
            details[2, cell] = certainty
        if weight < _NEGLIGIBLE * sums[cell, _WEIGHT]:
            continue
        weighted, total, count = 0.0, 0.0, 0
        for k in range(starts[cell], starts[cell + 1]):
            value, q = dbz[bins[k]], quality[bins[k]]
            if value == value and q >= 0:
                if not linear:
                    weighted += q * value
                elif value > UNDETECT:
                    weighted += q * to_linear(value)
                total += q
                count += 1
        if total == 0:
            continue
        mean, correction = weighted / total, 0.0
        if mean > (0 if linear else UNDETECT + 1e-3):
            value = to_dbz(mean) if linear else mean
            correction = power * stratiform[cell] * min(max(needed, _LOWEST), _HIGHEST)
            fade = (ceiling - value) / width if correction > 0 else (value - floor) / width
            correction *= min(max(fade, 0.0), 1.0)
            mean = to_linear(value + correction) if linear else max(value + correction, UNDETECT)
        weight *= total / count
        sums[cell, _SUM] += weight * mean
        sums[cell, _WEIGHT] += weight
        sums[cell, _QUALITY] += weight * certainty * total / count
        if explained:
            details[0, cell], details[1, cell] = weight, correction


@kernel
def _finish(sums: Any, linear: bool) -> Any:
    result = np.zeros((2, sums.shape[0]), np.float32)
    for cell in range(sums.shape[0]):
        weight = sums[cell, _WEIGHT]
        if weight > 0:
            mean = sums[cell, _SUM] / weight
            result[0, cell] = to_dbz(mean) if linear else settle_no_echo(mean)
            result[1, cell] = min(sums[cell, _QUALITY] / weight, 1)
        else:
            result[0, cell] = np.nan
    return result
