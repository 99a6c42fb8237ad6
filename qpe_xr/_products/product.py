"""What the products have in common: sweeps go, one by one, into a column over each cell."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._core.errors import require_choice
from .._core.kernels import kernel
from .._core.reflectivity import UNDETECT, settle_no_echo, to_dbz, to_linear
from .._geometry.grid import Grid
from .._geometry.scan import SAME_ELEVATION, Scan
from .._geometry.tables import footprint, table
from .._io.terrain import open_terrain
from .._quality.total import Names
from .radar import Bins, Radar
from .variables import VARIABLES

AVERAGES = ("linear", "dbz")


@dataclass(frozen=True, kw_only=True)
class Product(ABC):
    """A way to reduce one radar's sweeps to the cells of its footprint."""

    indices: Names = None
    average: str = "linear"
    variable: str = "DBZH"
    name: ClassVar[str]
    title: ClassVar[str]
    unsuited_indices: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        require_choice("average", self.average, AVERAGES)
        require_choice("variable", self.variable, VARIABLES)

    def parameters(self) -> dict[str, Any]:
        """The arguments, as a product's attributes record them."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        if given.get("dem") is not None:
            given["dem"] = open_terrain(given["dem"]).name
        return given | {"variable": None if self.variable == "DBZH" else self.variable}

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
        """Reflectivity and quality, on (2, level, footprint cell)."""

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
        result = np.empty((2, levels, footprint_size(selected, grid)), np.float32)
        for level in range(levels):
            sums = np.zeros((result.shape[-1], 3), np.float32)
            for share in self.shares(selected, grid, level):
                self._add(selected[share.sweep], share, grid, sums)
            linear = self.average == "linear"
            _finish(sums, linear, not self.missing_lowers_quality, *result[:, level])
        return result

    def sweep_weights(self, selected: Sequence[Bins], grid: Grid, level: int) -> np.ndarray:
        sums = np.zeros((footprint_size(selected, grid), 3), np.float32)
        weights = np.zeros((len(selected), len(sums)))
        for share in self.shares(selected, grid, level):
            weights[share.sweep] -= sums[:, 1]
            self._add(selected[share.sweep], share, grid, sums)
            weights[share.sweep] += sums[:, 1]
        return weights

    def _add(self, bins: Bins, share: Share, grid: Grid, sums: np.ndarray) -> None:
        if share.weights.size:
            starts, members = table(bins.scan, grid)
            run = starts[share.first :], members, share.weights, sums[share.first :]
            _accumulate(*bins.flat(), *run, self.average == "linear", share.fallback)


def footprint_size(selected: Sequence[Bins], grid: Grid) -> int:
    return footprint(selected[0].scan.site, selected[0].scan.reach, grid).cells.size


def levels_of(scans: Sequence[Scan]) -> list[list[int]]:
    """Numbers of the sweeps at each distinct elevation, given sweeps in rising order."""
    levels: list[list[int]] = []
    for number, scan in enumerate(scans):
        if levels and scan.elevation - scans[levels[-1][0]].elevation <= SAME_ELEVATION + 1e-6:
            levels[-1].append(number)
        else:
            levels.append([number])
    return levels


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
    dbz: Any,
    quality: Any,
    starts: Any,
    bins: Any,
    weights: Any,
    sums: Any,
    linear: bool,
    fallback: bool,
) -> None:
    """Add to each cell's sums of weight × quality × value, weight × quality, and weight."""
    for cell in range(min(weights.size, starts.size - 1)):
        if weights[cell] == 0 or (fallback and sums[cell, 1] > 0):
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
        if count:
            scale = weights[cell] / count
            sums[cell, 0] += scale * weighted
            sums[cell, 1] += scale * total
            sums[cell, 2] += weights[cell]


@kernel
def _finish(sums: Any, linear: bool, normalise: bool, dbz: Any, quality: Any) -> None:
    for cell in range(sums.shape[0]):
        if sums[cell, 1] > 0:
            mean = sums[cell, 0] / sums[cell, 1]
            dbz[cell] = to_dbz(mean) if linear else settle_no_echo(mean)
            quality[cell] = min(sums[cell, 1] / sums[cell, 2] if normalise else sums[cell, 1], 1)
        else:
            dbz[cell], quality[cell] = np.nan, 0
