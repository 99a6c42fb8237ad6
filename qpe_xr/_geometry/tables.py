"""Which bins belong to which grid cell.

A cell takes all bins whose centres fall in it, or else the bin over its centre. A radar's cells
are listed ring by ring, so each sweep covers a leading run of them and all share one list; and
sector by sector within a ring, so that neighbours in the list are neighbours in memory.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Integers
from .._core.kernels import loop
from .._core.sweeps import Site
from .cache import Arrays, cached
from .grid import Grid
from .mesh import Mesh, bearings
from .scan import Scan

_RING, _SECTOR = 16e3, 1.0  # metres, degrees


class Footprint(NamedTuple):
    """Flat numbers of the cells around a radar, and where they lie from it."""

    cells: np.ndarray
    distances: np.ndarray
    azimuths: np.ndarray

    def leading(self, distance: float) -> int:
        """The length of a leading run that holds all cells within ``distance``."""
        return int(np.searchsorted(self.distances, np.float32((distance // _RING + 1) * _RING)))


class Table(NamedTuple):
    """Footprint cell ``i`` takes the flat, clockwise bins ``bins[starts[i]:starts[i + 1]]``.

    Both are unsigned, which indexes faster.
    """

    starts: np.ndarray
    bins: np.ndarray


def footprint(site: Site, reach: float, grid: Grid) -> Footprint:
    return Footprint(
        **cached("footprint", (site, reach, grid), lambda: _footprint(site, reach, grid))
    )


class Runs(NamedTuple):
    """Run ``i`` is the grid's cells from ``firsts[i]`` on, which lie side by side in a row.

    They are the footprint's cells ``places[starts[i]:starts[i + 1]]``.
    """

    firsts: np.ndarray
    starts: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, cells: np.ndarray) -> "Runs":
        places = np.argsort(cells, kind="stable")
        starts = np.flatnonzero(np.diff(cells[places], prepend=-2) != 1)
        parts = cells[places][starts], np.r_[starts, cells.size], places
        return cls(*(part.astype("u4") for part in parts))


def runs(site: Site, reach: float, grid: Grid) -> Runs:
    """A footprint in the grid's own order, in which a composite is quickest to fill."""

    def compute() -> Arrays:
        return Runs.of(footprint(site, reach, grid).cells)._asdict()

    return Runs(**cached("runs", (site, reach, grid), compute))


def table(scan: Scan, grid: Grid) -> Table:
    return Table(**cached("table", (scan.key, grid), lambda: _table(scan, grid)))


def owners(scan: Scan, grid: Grid) -> np.ndarray:
    """The footprint cell of each entry of the table's ``bins``."""

    def compute() -> Arrays:
        counts = np.diff(table(scan, grid).starts)
        return {"owners": np.repeat(np.arange(counts.size, dtype="u4"), counts)}

    return cached("owners", (scan.key, grid), compute)["owners"]


def _footprint(site: Site, reach: float, grid: Grid) -> Arrays:
    mesh = Mesh(site, reach, grid.crs, grid.middle_x)
    outline = grid.position(*mesh.project(np.arange(0, 360, 0.25), np.array([0, reach])))
    spans = []
    for positions, size in zip(outline, grid.shape, strict=True):
        finite = positions[np.isfinite(positions)]
        low, high = (finite.min() - 1, finite.max() + 2) if finite.size else (0, 0)
        spans.append(np.arange(int(np.clip(low, 0, size)), int(np.clip(high, 0, size))))
    rows, columns = (axis.ravel() for axis in np.meshgrid(*spans, indexing="ij"))
    with np.errstate(invalid="ignore"):  # cells off the globe
        azimuths, distances = bearings(site, *grid.lonlat(rows, columns))
    near = np.flatnonzero(distances <= reach + 1.5 * grid.cell_size)
    sector = (distances[near] // _RING) * 360 + azimuths[near] % 360 // _SECTOR
    near = near[np.argsort(sector.astype(np.int32), kind="stable")]
    return {
        "cells": (rows * grid.shape[1] + columns)[near].astype(np.int32),
        "distances": distances[near].astype(np.float32),
        "azimuths": (azimuths[near] % 360).astype(np.float32),
    }


def _table(scan: Scan, grid: Grid) -> Arrays:
    around = footprint(scan.site, scan.reach, grid)
    if around.cells.size == 0:
        return {"starts": np.zeros(1, "u4"), "bins": np.zeros(0, "u4")}
    mesh = Mesh(scan.site, scan.reach, grid.crs, grid.middle_x)
    cell_of_bin = grid.cells(*mesh.project(scan.rays.azimuths, scan.distances))
    cell_of_bin[:, scan.ranges < 0] = -1
    key = (scan.site, scan.reach, grid, scan.rays.azimuths)
    rays = cached("rays", key, lambda: {"rays": scan.rays.covering(around.azimuths)})["rays"]
    gates = scan.gates_over(around.distances)
    overhead = np.where((rays >= 0) & (gates >= 0), rays * scan.ranges.size + gates, -1)
    starts, bins = _group_bins(cell_of_bin.ravel(), around.cells, overhead)
    covered = np.searchsorted(starts, starts[-1])
    return {"starts": starts[: covered + 1].astype("u4"), "bins": bins.view("u4")}


def _group_bins(cell_of_bin: Integers, cells: Integers, overhead: Integers) -> Any:
    first = int(cells.min())
    place = np.full(cells.max() - first + 2, -1, np.int32)  # the last stands for any other cell
    place[cells - first] = np.arange(cells.size)
    owner = place[np.clip(cell_of_bin - first, -1, place.size - 1)]
    counts = np.bincount(owner + 1, minlength=cells.size + 1)[1:]
    starts = np.r_[0, np.cumsum(np.maximum(counts, overhead >= 0))].astype(np.int32)
    bins, borrows = np.empty(starts[-1], np.int32), (counts == 0) & (overhead >= 0)
    bins[starts[:-1][borrows]] = overhead[borrows]
    _deal(owner, starts.copy(), bins)
    return starts, bins


@loop
def _deal(owner: np.ndarray, following: np.ndarray, bins: np.ndarray) -> None:
    for b in range(owner.size):
        if owner[b] >= 0:
            bins[following[owner[b]]] = b
            following[owner[b]] += 1
