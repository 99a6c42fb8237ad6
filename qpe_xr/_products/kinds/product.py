"""What the products have in common: sweeps go, one by one, into a column over each cell."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._core.arrays import Floats, Indices
from ..._core.errors import require_choice
from ..._core.kernels import inner_loop, kernel, loop
from ..._core.reflectivity import settle_no_echo, to_dbz
from ..._core.settings import recorded
from ..._geometry.grid import Grid
from ..._geometry.scan import Scan, levels_of
from ..._geometry.tables import footprint, table
from ..._io.grids import open_terrain
from ..._quality.total import Names
from ..radar import Bins, Radar
from ..variables import VARIABLES
from .gather import BLOCK, cell_means, room_for

AVERAGES = ("linear", "dbz")
NO_SETTINGS = ("dem", "freezing_level", "correction_limits")


@dataclass(frozen=True, kw_only=True)
class Product(ABC):
    """A way to reduce one radar's sweeps to the cells of its footprint."""

    indices: Names = None
    average: str = "linear"
    variable: str = "DBZH"
    name: ClassVar[str]
    title: ClassVar[str]
    unsuited_indices: ClassVar[tuple[str, ...]] = ()
    needs_high_gates: ClassVar[bool] = True  # those over the ceiling

    def __post_init__(self) -> None:
        require_choice("average", self.average, AVERAGES)
        require_choice("variable", self.variable, VARIABLES)

    def parameters(self) -> dict[str, Any]:
        """The arguments, as a product's attributes record them."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        if given.get("dem") is not None:
            given["dem"] = open_terrain(given["dem"]).name
        return given | {"variable": None if self.variable == "DBZH" else self.variable}

    def steps(self) -> list[dict[str, Any]]:
        """As a chain records it. The terrain and the freezing level are inputs, and no settings."""
        names = [one.name for one in fields(self) if one.name not in NO_SETTINGS]
        settings = {name: recorded(getattr(self, name)) for name in names}
        return [{"name": "product", "use": self.name, "settings": settings}]

    def forecasts_error(self, have_errors: bool) -> bool:
        """Whether its quality is on the error scale, if all radars ``have_errors`` or not."""
        return False

    def for_workers(self) -> "Product":
        """Without the arguments that ``select`` has used up, which need not travel."""
        return self

    def sweep_details(self, selected: Sequence[Bins], grid: Grid) -> dict[str, np.ndarray]:
        """More columns for ``explain``, each on (sweep, footprint cell)."""
        return {}

    @property
    def heights(self) -> np.ndarray | None:
        """The ``z`` axis, for a product with several levels."""
        return None

    @property
    def needs_upper_sweeps(self) -> bool:
        """Whether it reads any sweep over the radar's lowest elevation."""
        return True

    def sweep_numbers(self, radar: Radar) -> Sequence[int]:
        return range(len(radar.sweeps))

    def indices_of(self, radar: Radar, number: int) -> tuple[str, ...]:
        return radar.indices(number, self.indices, self.unsuited_indices)

    def select(self, radar: Radar) -> list[Bins]:
        """The sweeps that take part, with their quality (equation 3.1). Lazy if they are."""
        return [
            radar.bins(n, self.indices_of(radar, n), self.variable)
            for n in self.sweep_numbers(radar)
        ]

    @abstractmethod
    def reduce(self, selected: Sequence[Bins], grid: Grid) -> np.ndarray:
        """Reflectivity and quality, on (2, level, footprint cell).

        A third row is the radar's weight, if the ``selected`` have weights beside their errors.
        """

    @abstractmethod
    def sweep_weights(self, selected: Sequence[Bins], grid: Grid, level: int) -> np.ndarray:
        """Each sweep's part in the value of each footprint cell, not normalised."""


class Share(NamedTuple):
    """A sweep's weights over a run of footprint cells. A fallback fills only empty cells."""

    sweep: int
    first: int
    weights: np.ndarray
    fallback: bool = False


@dataclass(frozen=True, kw_only=True)
class MeanProduct(Product):
    """A mean over sweeps, weighted by quality and by each sweep's share in the cell."""

    missing_lowers_quality: ClassVar[bool] = False

    @abstractmethod
    def shares(self, selected: Sequence[Bins], grid: Grid, level: int) -> Iterator[Share]: ...

    def reduce(self, selected: Sequence[Bins], grid: Grid) -> np.ndarray:
        levels = 1 if self.heights is None else self.heights.size
        result = np.empty((levels, 2, footprint_size(selected, grid)), np.float32)
        for level in range(levels):
            sums = np.zeros((3, result.shape[-1]), np.float32)
            for share in self.shares(selected, grid, level):
                self._add(selected[share.sweep], share, grid, sums)
            values, weights, shares = sums
            if self.missing_lowers_quality:
                shares[:] = 1
            finish_means(values, weights, weights, shares, self.average == "linear", result[level])
        return result.swapaxes(0, 1)

    def sweep_weights(self, selected: Sequence[Bins], grid: Grid, level: int) -> np.ndarray:
        sums = np.zeros((3, footprint_size(selected, grid)), np.float32)
        weights = np.zeros((len(selected), sums.shape[1]))
        for share in self.shares(selected, grid, level):
            weights[share.sweep] -= sums[1]
            self._add(selected[share.sweep], share, grid, sums)
            weights[share.sweep] += sums[1]
        return weights

    def _add(self, bins: Bins, share: Share, grid: Grid, sums: np.ndarray) -> None:
        if share.weights.size:
            starts, members = table(bins.scan, grid)
            run = starts[share.first :], members, share.weights, *sums[:, share.first :]
            _accumulate(
                *bins.flat(), *run, self.average == "linear", share.fallback, room_for(members)
            )


def footprint_size(selected: Sequence[Bins], grid: Grid) -> int:
    return footprint(selected[0].scan.site, selected[0].scan.reach, grid).cells.size


def coverage(scan: Scan, grid: Grid, size: int) -> np.ndarray:
    """Whether a sweep has bins for each of the first ``size`` footprint cells."""
    covered = np.zeros(size, bool)
    counts = np.diff(table(scan, grid).starts[: size + 1])
    covered[: counts.size] = counts > 0
    return covered


def equal_shares(scans: Sequence[Scan], grid: Grid, size: int) -> Iterator[Share]:
    """One vote to each elevation, split among the sweeps that repeat it."""
    for level in levels_of(scans):
        weights = np.ones(size, np.float32)
        if len(level) > 1:
            weights /= np.maximum(sum(coverage(scans[n], grid, size) for n in level), 1)
        weights.flags.writeable = False
        for number in level:
            yield Share(number, 0, weights)


@kernel
def _accumulate(
    dbz: Floats, quality: Floats, starts: Indices, bins: Indices, shares: Floats,
    value_sums: Floats, quality_sums: Floats, share_sums: Floats, linear: bool, fallback: bool,
    means: Floats,
) -> None:  # fmt: skip
    """Add to each cell's sums of share × quality × value, share × quality, and share."""
    size = min(shares.size, starts.size - 1)
    for first in range(0, size, BLOCK):
        last = min(first + BLOCK, size)
        own = shares[first:last].copy()
        if fallback:
            own *= quality_sums[first:last] == 0
        if own.any():
            cell_means(dbz, quality, starts[first : last + 1], bins, linear, means)
            _add_shares(value_sums[first:], own, means[0])
            _add_shares(quality_sums[first:], own, means[1])
            _add_shares(share_sums[first:], own, means[2])


@inner_loop
def _add_shares(sums: Floats, shares: Floats, means: Floats) -> None:
    for cell in range(shares.size):
        sums[cell] += shares[cell] * means[cell]


@loop
def finish_means(
    value_sums: Floats,
    weights: Floats,
    quality_sums: Floats,
    divisors: Floats,
    linear: bool,
    result: Floats,
) -> None:
    """Put each cell's mean value and its quality into the two rows of ``result``."""
    dbz, quality = result[0], result[1]
    for cell in range(weights.size):
        mean = value_sums[cell] / weights[cell]
        value = to_dbz(mean) if linear else settle_no_echo(mean)
        dbz[cell] = value if weights[cell] > 0 else np.float32(np.nan)
    for cell in range(weights.size):
        share = min(quality_sums[cell] / divisors[cell], np.float32(1))
        quality[cell] = share if weights[cell] > 0 else np.float32(0)
