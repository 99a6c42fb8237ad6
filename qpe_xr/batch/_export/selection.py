"""The times and cells of an output folder that an export holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from ..._core.errors import InputError
from ..._core.types import Crs
from ..._geometry.cache import digest
from ..._geometry.grid import Grid, crs_text, spatial_dims
from ..._geometry.mesh import transformer
from ..._io.transport import version_of
from .._archive import Results, file_name, read_maps, series_of


@dataclass(frozen=True)
class Selection:
    """``results`` is all that the folder holds, and ``times`` what is asked for."""

    directory: Path
    folder: str
    results: Results
    times: np.ndarray
    rows: slice
    columns: slice

    def at(self, times: np.ndarray) -> "Selection":
        return replace(self, times=times)

    def series(self) -> xr.Dataset:
        whole = series_of(self.directory, self.folder, {t: self.results[t] for t in self.times})
        return whole.isel(dict(zip(spatial_dims(whole), (self.rows, self.columns), strict=True)))

    def values(self, name: str) -> np.ndarray:
        maps = (read_maps(self.directory, self.folder, time, name) for time in self.times)
        return np.concatenate([one[..., self.rows, self.columns].copy() for one in maps])

    def versions(self) -> list[str]:
        return [version_of(f"{self.directory}/{file_name(self.folder, t)}") for t in self.times]

    def subject(self) -> str:
        """Differs for another product or region."""
        first = self.at(self.times[:1]).series()
        return digest(self.folder, *(first[dim].values for dim in spatial_dims(first)))


def window(grid: Grid, bounds: Sequence[float] | None, crs: Crs | None) -> tuple[slice, slice]:
    """The rows and columns whose centres lie within the bounds."""
    if bounds is None:
        if crs is not None:
            raise InputError("crs is that of the bounds; give them too")
        return slice(None), slice(None)
    if len(bounds) != 4 or not (bounds[0] < bounds[2] and bounds[1] < bounds[3]):
        raise InputError(f"bounds must be x0 y0 x1 y1, from low to high, not {bounds}")
    if crs is not None:
        x0, y0, x1, y1 = bounds
        bounds = transformer(crs_text(crs), grid.crs).transform_bounds(x0, y0, x1, y1)
    rows = np.flatnonzero((grid.y >= bounds[1]) & (grid.y <= bounds[3]))
    columns = np.flatnonzero((grid.x >= bounds[0]) & (grid.x <= bounds[2]))
    if not (rows.size and columns.size):
        raise InputError(
            f"the bounds hold no cell; the grid has x from {grid.x.min():g} to {grid.x.max():g} "
            f"and y from {grid.y.min():g} to {grid.y.max():g}. For degrees, give crs='EPSG:4326'"
        )
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
