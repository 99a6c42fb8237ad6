"""The terrain as one radar sees it: ground heights and the rising horizon along narrow slices."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._core.arrays import Doubles, Floats, Integers
from .._core.errors import warn
from .._core.kernels import kernel, loop
from .._core.sweeps import Site
from .beam import gaussian_sigma
from .cache import Arrays, cached
from .scan import Scan

_SLICES = 3600
_SLICE_WIDTH = 360 / _SLICES
_SLICES_AT_ONCE = 120
_PATCH_LENGTH = 60e3  # with the above, bounds the window read from a fine model
_NODE_SPACING = 125.0  # of stored ground heights
_HEIGHT_UNIT = 0.25  # metres, so that heights fit 16 bits
_LONGEST_VOID = 5e3
_SITE_CELLS = 1.5  # a model cannot resolve the ground this close to the antenna
_NOTABLE_GAP = 0.01
_LOWEST_LAND = -450.0  # metres, at the Dead Sea; a model that goes deeper shows the sea floor
_UNDER_GROUND = 30.0  # metres by which a coarse model may put an antenna under the ground


class TerrainModel(Protocol):
    name: str

    @property
    def key(self) -> str: ...

    def around(
        self, site: Site, reach: float
    ) -> tuple[float, Callable[[np.ndarray, np.ndarray], np.ndarray]]:
        """Cell size, and heights on (azimuth, distance) with NaN where there are none."""


class Survey(NamedTuple):
    """In slice ``i``, the horizon rises to ``angles[k]`` at ``distances[k]``, for ``k`` from
    ``starts[i]`` to ``starts[i + 1]``. ``known`` is the share of the ground that the model had,
    and how far the antenna lies under it.
    """

    ground: np.ndarray
    starts: np.ndarray
    distances: np.ndarray
    angles: np.ndarray
    known: np.ndarray


def survey(terrain: TerrainModel, scan: Scan) -> Survey:
    key = (terrain.key, scan.site, scan.reach, scan.radius)
    return Survey(**cached("survey", key, lambda: _survey(terrain, scan)))


def check_terrain(terrain: TerrainModel, scan: Scan, facts: np.ndarray) -> None:
    """``facts`` are a survey's ``known``."""
    known, depth = facts
    if depth > _UNDER_GROUND:
        warn(
            f"the antenna at {scan.site.latitude:.2f} N, {scan.site.longitude:.2f} E is "
            f"{depth:.0f} m under the ground of {terrain.name}, so its beams count as blocked; "
            "give its true altitude with site=(lon, lat, altitude)"
        )
    if known < 1 - _NOTABLE_GAP:
        warn(
            f"{terrain.name} has no heights for {1 - known:.0%} of the ground in range of the "
            f"radar at {scan.site.latitude:.2f} N, {scan.site.longitude:.2f} E; "
            "it is taken as sea level"
        )


def ground_under(view: Survey, scan: Scan) -> np.ndarray:
    """Terrain height under each bin's centre."""
    return ground_at(view, scan.rays.azimuths, scan.distances)


def ground_at(view: Survey, azimuths: np.ndarray, distances: np.ndarray) -> np.ndarray:
    slices = (azimuths / _SLICE_WIDTH).astype(int) % _SLICES
    nodes = np.clip(distances // _NODE_SPACING, 0, view.ground.shape[1] - 1).astype(int)
    return view.ground[slices][:, nodes] * np.float32(_HEIGHT_UNIT) + np.float32(_LOWEST_LAND)


def highest_ground(view: Survey) -> float:
    return float(view.ground.max()) * _HEIGHT_UNIT + _LOWEST_LAND


def blocked_share(view: Survey, scan: Scan, two_way: bool = False) -> np.ndarray:
    """Share of a Gaussian beam's power that terrain has cut off by the end of each bin.

    The paper counts the power that is sent. Echo passes the antenna's pattern twice, so the share
    of the echo that is lost is that of the narrower ``two_way`` pattern.
    """
    return _blocked_share(
        view.starts,
        view.distances,
        view.angles,
        scan.rays.azimuths,
        scan.edge_distances[1:],
        scan.elevation,
        gaussian_sigma(scan.beam_width) / np.sqrt(1 + two_way),
    )


def _survey(terrain: TerrainModel, scan: Scan) -> Arrays:
    cell_size, sample = terrain.around(scan.site, scan.reach)
    # Two samples to a cell, so that a ridge one cell thick is met; an odd number to a node.
    per_node = min(math.ceil(2 * _NODE_SPACING / cell_size), 25) | 1
    step = _NODE_SPACING / per_node
    distances = (np.arange(math.ceil(scan.reach / _NODE_SPACING) * per_node) + 0.5) * step
    patches = np.array_split(distances, math.ceil(scan.reach / _PATCH_LENGTH))
    first = int(min(_SITE_CELLS * cell_size, 2e3) / step)
    ground, rises, known = [], [], 0.0
    around = sample(np.arange(0.0, 360, 30), np.linspace(0, min(2 * cell_size, 2e3), 5))
    lowest = float(np.fmin.reduce(around, axis=None))
    # Around a radar in a depression, ground that the model lacks must not rise to sea level.
    level = max(min(np.nan_to_num(lowest), 0), _LOWEST_LAND) if scan.site.altitude < 0 else 0
    for start in range(0, _SLICES, _SLICES_AT_ONCE):
        azimuths = (np.arange(start, start + _SLICES_AT_ONCE) + 0.5) * _SLICE_WIDTH
        heights = np.concatenate([sample(azimuths, patch) for patch in patches], axis=1)
        _bridge_voids(heights, int(_LONGEST_VOID / step))
        known += float(np.isfinite(heights).sum(axis=0) @ distances)
        heights = np.nan_to_num(heights, nan=level)
        if heights.min() < _LOWEST_LAND:
            heights = np.maximum(heights, level)
        nodes = heights[:, per_node // 2 :: per_node] - _LOWEST_LAND
        ground.append((nodes / _HEIGHT_UNIT).round().astype("u2"))
        rises.append(_trace(heights, distances, first, scan.site.altitude, scan.radius))
    counts, where, angles = (np.concatenate(part) for part in zip(*rises, strict=True))
    return {
        "ground": np.concatenate(ground),
        "starts": np.r_[0, np.cumsum(counts)],
        "distances": where,
        "angles": angles,
        "known": np.array([known / (_SLICES * distances.sum()), lowest - scan.site.altitude]),
    }


@loop
def _bridge_voids(heights: Floats, longest: int) -> None:
    for row in heights:
        last = -1
        for i in range(row.size):
            if np.isnan(row[i]):
                continue
            if last >= 0 and 1 < i - last <= longest:
                for k in range(last + 1, i):
                    row[k] = row[last] + (row[i] - row[last]) * (k - last) / (i - last)
            last = i


def _trace(heights: Floats, distances: Doubles, first: int, altitude: float, radius: float) -> Any:
    """Where along each row the ground rises above all nearer ground, and to which angle."""
    ground, turns = radius + heights[:, first:].astype(float), distances[first:] / radius
    slopes = (ground * np.cos(turns) - radius - altitude) / (ground * np.sin(turns))
    rises = np.ones(slopes.shape, bool)
    rises[:, 1:] = slopes[:, 1:] > np.maximum.accumulate(slopes, axis=1)[:, :-1]
    where = np.broadcast_to(distances[first:], rises.shape)[rises]
    return rises.sum(axis=1), where.astype("f4"), np.degrees(np.arctan(slopes[rises])).astype("f4")


@kernel
def _share_below(offset: float, sigma: float) -> float:
    return 0.5 * (1 + math.erf(offset / (sigma * math.sqrt(2))))


@kernel
def _blocked_share(
    starts: Integers,
    where: Floats,
    angles: Floats,
    azimuths: Doubles,
    ends: Doubles,
    elevation: float,
    sigma: float,
) -> Any:
    cut = np.zeros(angles.size)
    for k in range(angles.size):
        if angles[k] > elevation - 4.5 * sigma:
            cut[k] = _share_below(angles[k] - elevation, sigma)
    share = np.empty((azimuths.size, ends.size), np.float32)
    half = int(3.5 * sigma / _SLICE_WIDTH) + 1
    for ray in range(azimuths.size):
        added, total = np.zeros(ends.size), 0.0
        middle = int(azimuths[ray] / _SLICE_WIDTH)
        for number in range(middle - half, middle + half + 1):
            left = number * _SLICE_WIDTH - azimuths[ray]
            power = _share_below(left + _SLICE_WIDTH, sigma) - _share_below(left, sigma)
            total += power
            gate, before = 0, 0.0
            for k in range(starts[number % _SLICES], starts[number % _SLICES + 1]):
                if cut[k] > before:
                    while gate < ends.size and ends[gate] < where[k]:
                        gate += 1
                    if gate == ends.size:
                        break
                    added[gate] += power * (cut[k] - before)
                    before = cut[k]
        so_far = 0.0
        for gate in range(ends.size):
            so_far += added[gate]
            share[ray, gate] = min(so_far / total, 1.0)
    return share
