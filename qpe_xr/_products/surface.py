"""Reflectivity at the ground: each sweep corrected by the vertical profile, then averaged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from .._core.kernels import inlined, kernel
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
from .gather import BLOCK, cell_means
from .product import Product, finish_means, levels_of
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
# The sweeps over a cell err alike, and more so with height. So a mean of several is no better than
# the best one, and weights are raised to a power, which hands over from sweep to sweep smoothly.
_PREFERRED_HEIGHT = 500.0  # metres over the ground, at which a sweep's lowness is one half
_NEGLIGIBLE = 0.02  # of the weight that lower sweeps have given a cell
_NODE = 1e3  # metres between the distances at which beams and ground are looked up
_SUM, _WEIGHT, _QUALITY = range(3)
_ZERO, _ONE = np.float32(0), np.float32(1)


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
        values, weights, qualities = self._sums(selected, grid)[0]
        result = np.empty((2, weights.size), np.float32)
        finish_means(values, weights, qualities, weights, self.average == "linear", result)
        return result[:, None]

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
        cells = _look_up(around.azimuths, around.distances, ground, ground_db, stratiform)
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
        sums = np.zeros((3, around.cells.size), np.float32)
        details = np.zeros((len(selected), 3, around.cells.size * explained), np.float32)
        for level in levels_of([bins.scan for bins in selected]):
            for number in level:
                bins = selected[number]
                heights, widths = beam_over(bins.scan, nodes)
                seen = profile.as_seen(heights, widths)
                beam = np.array([heights, seen, _highest_weights(heights, seen, *bounds)], "f4")
                starts, members = table(bins.scan, grid)
                settings = (
                    *np.array([power, *limits, 1 / len(level)], "f4"),
                    self.average == "linear",
                )
                _add_sweep(
                    *bins.flat(), starts, members, cells, beam, *settings, sums, details[number]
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
    """For each footprint cell: its distance in nodes, its ground, the profile there, and how
    stratiform its rain is."""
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


@inlined
def _decisive(merit: Any) -> Any:
    return (merit * merit) * (merit * merit)


@inlined
def _certainty_and_weight(needed: Any, height: Any) -> tuple[Any, Any]:
    """For a correction in dB, of a beam this many metres over the ground."""
    of_correction = np.float32(_ERROR_PER_DB / _REFERENCE_ERROR) * needed
    of_height = np.float32(_ERROR_PER_METRE / _REFERENCE_ERROR) * height
    certainty = _ONE / (_ONE + of_correction * of_correction + of_height * of_height)
    lowness = _ONE / (_ONE + max(height, _ZERO) * np.float32(1 / _PREFERRED_HEIGHT))
    return certainty, certainty**3 * _decisive(lowness**3)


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
    dbz: Any, quality: Any, starts: Any, bins: Any, cells: Any, beam: Any,
    power: Any, floor: Any, ceiling: Any, share: Any, linear: bool, sums: Any, details: Any,
) -> None:  # fmt: skip
    """``cells`` is from ``_look_up``. ``beam`` holds the height, the profile as it is seen, and the
    highest weight at each node."""
    explained, size = details.shape[1] > 0, min(cells.shape[1], starts.size - 1)
    for first in range(0, size, BLOCK):
        block = slice(first, min(first + BLOCK, size))
        nodes, earlier = cells[0][block], sums[_WEIGHT][block]
        if not (explained or _may_count(nodes, beam[2], share, earlier)):
            continue
        needed, certainty, weights = _rate_beam(
            nodes, cells[1][block], cells[2][block], beam, share, earlier
        )
        if explained:
            details[2][block] = certainty
        if not weights.any():
            continue
        means = cell_means(dbz, quality, starts[first : block.stop + 1], bins, linear)
        values, qualities = means[0], means[1]
        corrections = _correct(
            values, qualities, needed, cells[3][block], power, floor, ceiling, linear
        )
        value_sums, quality_sums = sums[_SUM][block], sums[_QUALITY][block]
        for cell in range(nodes.size):
            weights[cell] *= _decisive(qualities[cell])
            earlier[cell] += weights[cell]
        for cell in range(nodes.size):
            value_sums[cell] += weights[cell] * values[cell]
            quality_sums[cell] += weights[cell] * certainty[cell] * qualities[cell]
        if explained:
            details[0][block], details[1][block] = weights, corrections * (weights > 0)


@kernel
def _may_count(nodes: Any, highest: Any, share: Any, earlier: Any) -> bool:
    for cell in range(nodes.size):
        if share * highest[np.uint32(nodes[cell])] >= np.float32(_NEGLIGIBLE) * earlier[cell]:
            return True
    return False


@kernel
def _rate_beam(nodes: Any, ground: Any, ground_db: Any, beam: Any, share: Any, earlier: Any) -> Any:
    """Each cell's needed correction, its certainty, and the sweep's weight; 0 if negligible."""
    found, heights, seen_db = np.empty((3, nodes.size), np.float32), beam[0], beam[1]
    needed, certainty, weights = found[0], found[1], found[2]
    for cell in range(nodes.size):
        node = np.uint32(nodes[cell])
        part, following = nodes[cell] - np.float32(node), node + np.uint32(1)
        weights[cell] = heights[node] + part * (heights[following] - heights[node])
        needed[cell] = seen_db[node] + part * (seen_db[following] - seen_db[node])
    for cell in range(nodes.size):
        needed[cell] = ground_db[cell] - needed[cell]
        certainty[cell], weight = _certainty_and_weight(needed[cell], weights[cell] - ground[cell])
        counts = share * weight >= np.float32(_NEGLIGIBLE) * earlier[cell]
        weights[cell] = share * weight if counts else _ZERO
    return needed, certainty, weights


@kernel
def _correct(
    values: Any, qualities: Any, needed: Any, stratiform: Any,
    power: Any, floor: Any, ceiling: Any, linear: bool,
) -> Any:  # fmt: skip
    """Turn each mean of quality × value into the value at the ground. Give the corrections."""
    corrections, dry = np.empty(values.size, np.float32), np.float32(UNDETECT)
    per_db = _ONE / (np.float32(_FADE) * power)
    for cell in range(values.size):
        mean = values[cell] / qualities[cell] if qualities[cell] > 0 else _ZERO
        values[cell] = to_dbz(mean) if linear else settle_no_echo(mean)
    for cell in range(values.size):
        value = values[cell]
        bounded = min(max(needed[cell], np.float32(_LOWEST)), np.float32(_HIGHEST))
        fade = (ceiling - value if bounded > 0 else value - floor) * per_db
        correction = power * stratiform[cell] * bounded * min(max(fade, _ZERO), _ONE)
        corrections[cell] = correction if value > dry else _ZERO
    for cell in range(values.size):
        value = values[cell] + corrections[cell]
        values[cell] = to_linear(value) if linear else max(value, dry)
    return corrections
