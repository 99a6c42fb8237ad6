"""Column maximum: the strongest credible echo over each cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Floats, Indices
from ..._core.errors import require_number
from ..._core.kernels import kernel
from ..._geometry.grid import Grid
from ..._geometry.tables import owners, table
from ..radar import Bins
from .product import Product, footprint_size

_NOTHING = np.iinfo(np.int64).min
_MAGNITUDE, _INFINITY = 0x7FFFFFFF, 0x7F800000  # bits of a float32; a NaN's exceed infinity's


@dataclass(frozen=True, kw_only=True)
class Cmax(Product):
    min_quality: float = 0.02  # above the 0.01 that the cloud indices give false echo

    name = "cmax"
    title = "column maximum"
    unsuited_indices = ("height",)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("min_quality", self.min_quality, 0, 1)

    def reduce(self, selected: Sequence[Bins], grid: Grid) -> np.ndarray:
        ranks = np.full(footprint_size(selected, grid), _NOTHING)
        for bins in selected:
            dbz, quality = bins.flat()
            bits = dbz.view(np.int32), quality.view(np.int32)
            least = np.float32(self.min_quality).view(np.int32)
            _raise_maximum(
                *bits, owners(bins.scan, grid), table(bins.scan, grid).bins, least, ranks
            )
        ordered = (ranks >> 32).astype(np.int32)
        dbz = (ordered ^ ((ordered >> 31) & _MAGNITUDE)).view(np.float32)
        quality = ranks.astype(np.int32).view(np.float32)
        return np.array([np.where(ranks == _NOTHING, np.float32("nan"), dbz), quality])[:, None]

    def sweep_weights(self, selected: Sequence[Bins], grid: Grid, level: int) -> np.ndarray:
        best = self.reduce(selected, grid)
        wins = np.array([(self.reduce([bins], grid) == best).all(axis=(0, 1)) for bins in selected])
        return (wins & (wins.cumsum(axis=0) == 1)).astype(float)


@kernel
def _raise_maximum(
    dbz: Floats, quality: Floats, cells: Indices, bins: Indices, least: np.float32, best: Floats
) -> None:
    """Rank bins by one integer, made of the bits of the value and then those of the quality.

    So among equal values, such as no echo, the highest quality wins; and the loops need no
    branches, whose misprediction would be most of their cost.
    """
    ranks = np.empty(dbz.size, np.int64)
    for i in range(dbz.size):
        value, q = dbz[i], quality[i]
        usable = ((value & _MAGNITUDE) <= _INFINITY) & (q > least) & (q <= _INFINITY)
        rank = (np.int64(value ^ ((value >> 31) & _MAGNITUDE)) << 32) | np.int64(q)
        ranks[i] = rank if usable else _NOTHING
    for k in range(bins.size):
        best[cells[k]] = max(best[cells[k]], ranks[bins[k]])
