"""Plan position indicator: one elevation on the map."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..._core.errors import InputError, require_number
from ..._geometry.grid import Grid
from ..._geometry.scan import levels_of
from ..radar import Bins, Radar
from .product import MeanProduct, Share, equal_shares, footprint_size

_TOLERANCE = 0.3  # degrees


@dataclass(frozen=True, kw_only=True)
class Ppi(MeanProduct):
    elevation: float | None = None

    name = "ppi"
    title = "plan position indicator"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.elevation is not None:
            require_number("elevation", self.elevation, -10, 90)

    @property
    def needs_upper_sweeps(self) -> bool:
        return self.elevation is not None

    def sweep_numbers(self, radar: Radar) -> Sequence[int]:
        levels = levels_of(radar.scans)
        if self.elevation is None:
            return levels[0]
        angles = [radar.scans[level[0]].elevation for level in levels]
        misses = [abs(angle - self.elevation) for angle in angles]
        if min(misses) > _TOLERANCE + 1e-6:
            raise InputError(
                f"radar {radar.name} has no sweep within {_TOLERANCE}° of elevation="
                f"{self.elevation}; it has {', '.join(f'{angle:g}' for angle in angles)}"
            )
        return levels[misses.index(min(misses))]

    def shares(self, selected: Sequence[Bins], grid: Grid, level: int) -> Iterator[Share]:
        return equal_shares([bins.scan for bins in selected], grid, footprint_size(selected, grid))
