"""Reflectivity at the ground: each sweep corrected by the vertical profile, then averaged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._core.arrays import Floats
from ..._core.error_scale import quality_of
from ..._core.errors import InputError, require_number, warn
from ..._core.kernels import one_blas_thread, plain
from ..._core.options import get_option
from ..._core.types import Dem
from ..._geometry import horizon
from ..._geometry.cache import Arrays, cached
from ..._geometry.grid import Grid
from ..._geometry.scan import Scan
from ..._geometry.tables import footprint, table
from ..._io.grids import open_terrain
from ..._quality.echo import Patches
from ..._quality.error_sources import CORRECTION_ERROR, SHARED_INDICES, assumed_ground, height_error
from ..._quality.freezing_level import LEVEL, FreezingLevel, level_at_radar
from ..._quality.index import is_error
from ..profile import (
    RING,
    SECTOR,
    Columns,
    Profile,
    beam_over,
    columns_of,
    convective_share,
    fit_profile,
    precipitation_columns,
    profile_aids,
    read_profile,
)
from ..radar import Bins, Radar
from ..variables import rate_to_db
from . import surface_kernels as kernels
from .gather import room_for
from .product import Product
from .surface_kernels import NODE

# Weak echo has no bright band, and strong echo aloft is no thin snow. So a correction lowers no
# echo under the first of these, and raises none over the second.
_DRIZZLE_DBZ, _STRATIFORM_DBZ = 20.0, 40.0
_WEAK_DBZ, _STRONG_DBZ = 7.0, 35.0
CORRECTION_LIMITS = (-10.0, 12.0)  # dB; with both at 0 there is no profile
WEIGHT = "weight"  # the aid that holds the product of the indices that are no errors
_LEAST_WEIGHT = 0.01  # so that a weight never blanks rain
# A volume whose lowest sweep is steeper than this shows neither the ground nor its own profile.
_STEEPEST_LOWEST = 5.0  # degrees


class _Merged(NamedTuple):
    result: Floats  # value and quality, on (2, cell)
    details: Floats  # on (sweep, kernels.DETAILS, cell), if explained
    overshoot: Floats  # each cell's factor on the error from height


@dataclass(frozen=True, kw_only=True)
class Surface(Product):
    dem: Dem | None = None
    profile: xr.Dataset | None = None
    freezing_level: FreezingLevel | None = None
    correction_limits: tuple[float, float] = CORRECTION_LIMITS

    name = "surface"
    title = "at the ground"
    unsuited_indices = ("height",)
    needs_high_gates = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dem is None:
            object.__setattr__(self, "dem", get_option("dem"))
        if self.profile is not None:
            read_profile(self.profile)
        if np.shape(self.correction_limits) != (2,):
            raise InputError(
                "correction_limits must be the lowest and the highest dB, as (-10, 12)"
            )
        require_number("the lowest correction", self.correction_limits[0], -30, 0)
        require_number("the highest correction", self.correction_limits[1], 0, 30)

    def parameters(self) -> dict[str, Any]:
        level, own = (
            self.freezing_level,
            "each radar's own" if any(self.correction_limits) else "none",
        )
        return super().parameters() | {
            "profile": own if self.profile is None else "given",
            "freezing_level": "field" if isinstance(level, xr.DataArray | xr.Dataset) else level,
            "corrected_to": "the lowest level of the profile"
            if self.dem is None
            else "the terrain",
        }

    def steps(self) -> list[dict[str, Any]]:
        limits = dict(zip(("lowest", "highest"), self.correction_limits, strict=True))
        profile = {"name": "profile", "use": "vertical_profile", "settings": limits}
        return [profile] * any(self.correction_limits) + super().steps()

    def forecasts_error(self, have_errors: bool) -> bool:
        return have_errors

    def for_workers(self) -> "Surface":
        return replace(self, dem=None, freezing_level=None)

    def select(self, radar: Radar) -> list[Bins]:
        first, *others = (self._bins(radar, number) for number in range(len(radar.sweeps)))
        if self._is_too_steep(first.scan):
            warn(
                f"radar {radar.name} has a volume whose lowest sweep is at "
                f"{first.scan.elevation:g}°, which shows no rain at the ground; it is left out"
            )
        aids = {LEVEL: np.array(level_at_radar(self.freezing_level, radar.sweeps[0]))}
        if self.freezing_level is None and LEVEL in radar.sweeps[0].variables:
            aids[LEVEL] = radar.moments(0, [LEVEL])[LEVEL][0, :1]
        # An error that is common to all sweeps over a cell must not decide between them.
        if shared := tuple(name for name in self._errors(radar, 0) if name in SHARED_INDICES):
            aids["shared"] = radar.quality(0, shared)
        if self.variable == "RATE":
            aids["relation"] = np.array(radar.relation)
        if self.dem is not None:
            aids["ground"] = _ground_around(self.dem, first.scan)
        return [first._replace(aids={**first.aids, **aids}), *others]

    def _errors(self, radar: Radar, number: int) -> list[str]:
        """The indices that make the quality. Beside errors, the others are only weights."""
        names, sweep = self.indices_of(radar, number), radar.sweeps[number]
        return [
            n for n in names if not radar.has_errors or n == "malfunction" or is_error(sweep, n)
        ]

    def _bins(self, radar: Radar, number: int) -> Bins:
        errors = self._errors(radar, number)
        aids = profile_aids(radar, number, with_dbzh=self.variable != "DBZH")
        if weights := tuple(name for name in self.indices_of(radar, number) if name not in errors):
            aids[WEIGHT] = radar.quality(number, weights)
        own = tuple(name for name in errors if name not in SHARED_INDICES)
        return radar.bins(number, own, self.variable)._replace(aids=aids).under_ceiling()

    def reduce(self, selected: Sequence[Bins], grid: Grid) -> np.ndarray:
        return self._merged(selected, grid).result[:, None]

    def sweep_weights(self, selected: Sequence[Bins], grid: Grid, level: int) -> np.ndarray:
        shares = self._merged(selected, grid, explained=True).details[:, kernels.SHARE]
        # Each sweep takes its share from all that came before it.
        left = np.cumprod(np.r_[np.ones_like(shares[:1]), 1 - shares[:0:-1]], axis=0)[::-1]
        return shares * left

    def sweep_details(self, selected: Sequence[Bins], grid: Grid) -> dict[str, np.ndarray]:
        _, details, overshoot = self._merged(selected, grid, explained=True)
        is_known = details[:, kernels.OF_BEAM] > 0
        return {
            "correction": details[:, kernels.CORRECTION],
            "certainty": quality_of(np.sqrt(details[:, kernels.OF_BEAM])) * is_known,
            "error_height": np.sqrt(details[:, kernels.OF_HEIGHT]) * overshoot,
            "error_profile": CORRECTION_ERROR * abs(details[:, kernels.NEEDED]),
        }

    def _is_too_steep(self, lowest: Scan) -> bool:
        return self.profile is None and lowest.elevation > _STEEPEST_LOWEST

    @one_blas_thread()
    def _merged(self, selected: Sequence[Bins], grid: Grid, explained: bool = False) -> _Merged:
        scan, aids = selected[0].scan, selected[0].aids
        around = footprint(scan.site, scan.reach, grid)
        if not any(self.correction_limits):
            columns, profile = columns_of(selected), fit_profile([], scan.site.altitude, np.nan)
        elif self.profile is None:
            columns = precipitation_columns(selected)
            profile = fit_profile([columns], scan.site.altitude, aids[LEVEL].item())
        else:
            columns, profile = columns_of(selected), read_profile(self.profile)
        ground = aids.get("ground", np.full((1, 1), assumed_ground(scan), np.float32))
        nodes = np.arange(0, scan.reach + 1.5 * grid.cell_size + 2 * NODE, NODE)
        ground, places = ground.take(np.arange(nodes.size), 1, mode="clip"), _places(scan, grid)
        cells = _under_cells(ground, profile, columns, places)
        state, room = kernels.empty_state(around.cells.size), np.ones((6, kernels.BLOCK), "f4")
        details = np.zeros((len(selected), kernels.DETAILS, around.cells.size * explained), "f4")
        settings, highest_ground = self._settings(aids.get("relation")), ground.max(axis=0)
        distances = around.distances / np.float32(NODE)
        for number, bins in enumerate([] if self._is_too_steep(scan) else selected):
            sweep = kernels.Sweep(*bins.flat(), *table(bins.scan, grid), _weights(bins, grid))
            beam = _beam(bins.scan, nodes, profile, highest_ground)
            work = details[number], room_for(sweep.bins), room
            kernels.add_sweep(sweep, distances, cells, beam, settings, state, *work)
        result = np.empty_like(state[:3])
        kernels.finish(state, _shared_quality(selected[0], places), settings, result)
        overshoot, result[2] = result[2].copy(), state[3]
        return _Merged(result[: 2 + has_weights(selected)], details, overshoot)

    def _settings(self, relation: np.ndarray | None) -> kernels.Settings:
        """The profile is one of Z, and a rate changes by the power that its relation gives."""
        power, limits = 1.0, np.array([_DRIZZLE_DBZ, _STRATIFORM_DBZ, _WEAK_DBZ, _STRONG_DBZ])
        if relation is not None:
            power = 1 / relation[1]
            limits = rate_to_db((10 ** (limits / 10) / relation[0]) ** power)
        exponent, floor, ceiling, weak, strong = np.array([power, *limits], np.float32)
        lowest, highest = np.array(self.correction_limits, np.float32)
        is_linear = self.average == "linear"
        return kernels.Settings(
            exponent, floor, ceiling, (weak, strong), is_linear, (lowest, highest)
        )


def has_weights(selected: Sequence[Bins]) -> bool:
    return any(WEIGHT in bins.aids for bins in selected)


def _under_cells(ground: Floats, profile: Profile, columns: Columns, places: Arrays) -> Floats:
    """Each cell's ground, the profile there, and how stratiform its rain is."""
    # Ground that reaches into the band gets no more rain than the valleys.
    ground_db = np.interp(ground, profile.levels, np.minimum(profile.db, 0))
    rings = (np.arange(ground.shape[1]) * NODE // RING).astype(int)
    convective = convective_share(columns, profile.freezing_level).take(rings, 1, mode="clip")
    stratiform = 1 - convective.repeat(SECTOR, axis=0)
    maps = (
        plain(np.broadcast_to(one, stratiform.shape)) for one in (ground, ground_db, stratiform)
    )
    cells = np.empty((3, places["nodes"].size), np.float32)
    kernels.look_up(places["degrees"], places["nodes"], *maps, cells)
    return cells


def _beam(scan: Scan, nodes: np.ndarray, profile: Profile, highest_ground: Floats) -> Floats:
    """At each node: the beam's height, the profile as it sees it, and its least variance."""
    heights, widths = beam_over(scan, nodes)
    lowest = np.minimum(heights, np.append(heights[1:], np.inf)) - highest_ground
    least_variance = kernels.NOISE**2 + height_error(lowest) ** 2
    least_variance[lowest >= kernels.HIGHEST_BEAM] = np.inf
    return np.array([heights, profile.as_seen(heights, widths), least_variance], np.float32)


def _weights(bins: Bins, grid: Grid) -> Floats:
    """The mean weight of a sweep's bins in each cell; empty if it has no weights."""
    if WEIGHT not in bins.aids:
        return np.zeros(0, np.float32)
    starts, members = table(bins.scan, grid)
    weights = np.nan_to_num(bins._replace(quality=bins.aids[WEIGHT]).flat()[1][members])
    means = np.diff(np.r_[0, weights.cumsum(dtype=float)][starts]) / np.maximum(np.diff(starts), 1)
    return np.maximum(means, _LEAST_WEIGHT).astype(np.float32)


def _places(scan: Scan, grid: Grid) -> Arrays:
    """For each footprint cell: its whole degrees of azimuth, its node, and its patch."""

    def compute() -> Arrays:
        around, patches = footprint(scan.site, scan.reach, grid), Patches.of([scan])
        rings = np.minimum(around.distances // patches.ring, patches.size_of(scan) - 1)
        degrees = around.azimuths.astype("u4") % 360
        nodes = (around.distances // NODE).astype("u4")
        return {"degrees": degrees, "nodes": nodes, "patches": rings.astype(int) * 360 + degrees}

    return cached("places", (scan.key, grid), compute)


def _shared_quality(lowest: Bins, places: Arrays) -> Floats:
    if "shared" not in lowest.aids:
        return np.ones(places["patches"].size, np.float32)
    quality = Patches.of([lowest.scan]).samples(lowest.scan, lowest.aids["shared"])
    quality[np.isnan(quality)] = 1
    return quality.take(places["patches"], mode="clip")


def _ground_around(dem: Dem, scan: Scan) -> np.ndarray:
    """Terrain heights on (degree of azimuth, node)."""
    terrain = open_terrain(dem)

    def compute() -> dict[str, np.ndarray]:
        view = horizon.survey(terrain, scan)
        places = np.arange(0.5, 360), np.arange(NODE / 2, scan.reach, NODE)
        return {"ground": horizon.ground_at(view, *places), "known": view.known}

    stored = cached("ground", (terrain.key, scan.site, scan.reach), compute)
    horizon.check_terrain(terrain, scan, stored["known"])
    return stored["ground"]
