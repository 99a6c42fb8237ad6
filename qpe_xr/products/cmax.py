"""Column maximum: the strongest credible echo over each cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.errors import require_number
from .._core.kernels import kernel
from ..geometry.grid import Grid
from ..geometry.tables import table
from .product import Product, footprint_size
from .radar import Bins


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
        best = np.zeros((2, footprint_size(selected, grid)), np.float32)
        best[0] = -np.inf
        for bins in selected:
            least = np.float32(self.min_quality)
            _raise_maximum(*bins.flat(), *table(bins.scan, grid), least, best[0], best[1])
        best[0, best[1] == 0] = np.nan
        return best[:, None]

    def sweep_weights(self, selected: Sequence[Bins], grid: Grid, level: int) -> np.ndarray:
        best = self.reduce(selected, grid)
        wins = np.array([(self.reduce([bins], grid) == best).all(axis=(0, 1)) for bins in selected])
        return (wins & (wins.cumsum(axis=0) == 1)).astype(float)


@kernel
def _raise_maximum(
    dbz: Any, quality: Any, starts: Any, bins: Any, least: Any, best: Any, best_quality: Any
) -> None:
    """Among equal values, such as no echo, the highest quality wins."""
    for cell in range(starts.size - 1):
        top, top_quality = best[cell], best_quality[cell]
        for k in range(starts[cell], starts[cell + 1]):
            value = dbz[bins[k]]
            if value >= top:
                q = quality[bins[k]]
                if q > least and (value > top or q > top_quality):
                    top, top_quality = value, q
        best[cell], best_quality[cell] = top, top_quality
