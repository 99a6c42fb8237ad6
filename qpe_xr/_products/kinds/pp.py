"""SHMÚ's precipitation potential: mean reflectivity in a layer over the terrain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core import sweeps
from ..._core.arrays import Floats
from ..._core.errors import require_positive
from ..._core.kernels import kernel, map_whole
from ..._geometry.grid import Grid
from ..._geometry.tables import footprint
from ..._quality.height import height
from ..radar import Bins, Radar
from .product import MeanProduct, Share, equal_shares


@dataclass(frozen=True, kw_only=True)
class PrecipitationPotential(MeanProduct):
    thickness: float = 2000.0
    dem: Any = None

    name = "pp"
    title = "precipitation potential"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive("thickness", self.thickness)

    def for_workers(self) -> "PrecipitationPotential":
        return replace(self, dem=None)

    def indices_of(self, radar: Radar, number: int) -> tuple[str, ...]:
        return tuple(sorted({*super().indices_of(radar, number), "height"}))

    def select(self, radar: Radar) -> list[Bins]:
        return [self._in_layer(radar, number) for number in self.sweep_numbers(radar)]

    def _in_layer(self, radar: Radar, number: int) -> Bins:
        sweep = radar.sweeps[number]
        if "qi_height" not in sweep.variables:
            sweep = height(sweep, self.dem, self.thickness)
        index = sweep.variables["qi_height"]
        # The index falls linearly with height, so it also tells which bins are in the layer.
        least = np.float32(1 - self.thickness / index.attrs.get("h_max", self.thickness))
        others = tuple(name for name in self.indices_of(radar, number) if name != "height")
        bins = radar.bins(number, others, self.variable)
        quality = map_whole(_weigh_layer, bins.quality, sweeps.polar_values(sweep, index), least)
        return bins._replace(quality=quality)

    def shares(self, selected: Sequence[Bins], grid: Grid, level: int) -> Iterator[Share]:
        scans = [bins.scan for bins in selected]
        around = footprint(scans[0].site, scans[0].reach, grid)
        for share in equal_shares(scans, grid, around.cells.size):
            # Most of a high sweep is over the layer, and need not be visited.
            gates = _gates_in_layer(selected[share.sweep].quality)
            far = scans[share.sweep].edge_distances[gates] + 3 * grid.cell_size
            yield share._replace(weights=share.weights[: around.leading(far)])


@kernel
def _weigh_layer(quality: Floats, height_index: Floats, least: np.float32) -> Any:
    weighted = np.empty(quality.shape, np.float32)
    limit = least.item()
    for ray in range(quality.shape[0]):
        for gate in range(quality.shape[1]):
            index = height_index[ray, gate]
            product = quality[ray, gate] * index
            weighted[ray, gate] = product if (index > 0) & (index >= limit) else np.float32(np.nan)
    return weighted


@kernel
def _gates_in_layer(quality: Floats) -> int:
    end = np.int32(0)
    for ray in range(quality.shape[0]):
        for gate in range(quality.shape[1]):
            is_known = quality[ray, gate] == quality[ray, gate]
            end = max(end, np.int32(gate + 1) if is_known else np.int32(0))
    return int(end)
