"""What the caller of ``qx.rain`` has said about the radars and the grid."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._core.types import Crs
from .._geometry.grid import Grid
from .._io.grids import Terrain
from .._io.radar import SiteLike
from .._prepare import Bands
from .._quality.freezing_level import FreezingLevel


@dataclass(frozen=True)
class Settings:
    grid: Grid | None
    resolution: float
    crs: Crs | None
    terrain: Terrain | None
    band: Bands
    freezing_level: FreezingLevel | None
    clutter: xr.Dataset | None
    step: np.timedelta64
    site: SiteLike
