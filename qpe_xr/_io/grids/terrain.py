"""Terrain models: one raster or many tiles, in any coordinate system, read by window."""

import glob
import hashlib
import os
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._core.arrays import Doubles, Floats
from ..._core.errors import InputError, reading, warn
from ..._core.kernels import loop
from ..._core.options import get_option
from ..._core.sweeps import Site
from ..._core.types import Crs, Dem
from ..._core.units import require_length
from ..._geometry.cache import cached, digest
from ..._geometry.grid import Grid, crs_of, crs_text, require_size, spatial_dims
from ..._geometry.mesh import LONLAT, Mesh, transformer, turn_of
from ..transport import is_url
from . import copernicus

_SUFFIXES = (".tif", ".tiff", ".hgt", ".zip", ".vrt", ".asc", ".img")
_LOWEST, _HIGHEST = -12_000, 9_000  # beyond these a value is an undeclared void
_BLOCK_CACHE = 200_000_000  # bytes; GDAL would keep up to 5% of the machine's memory
Sampler = Callable[[np.ndarray, np.ndarray], np.ndarray]


class _Tile:
    def __init__(self, raster: xr.DataArray, name: str, crs: Crs | None) -> None:
        raster = raster.squeeze([d for d in raster.dims if d not in spatial_dims(raster)][:1])
        if raster.ndim != 2:
            raise InputError("a terrain model must have one band of heights")
        self.name, self.raster = name, raster.transpose(*spatial_dims(raster))
        if crs is not None or crs_of(raster) is None:
            stated = crs_text(crs) if crs is not None else self._assumed_crs()
            raster = raster.reset_coords(drop=True).assign_coords(crs=((), 0, {"crs_wkt": stated}))
        self.grid = Grid.of(raster, by_window=True)
        self.metres = require_length("its height", raster.attrs.get("units"))

    def _assumed_crs(self) -> str:
        y, x = (np.abs(self.raster[dim].values).max() for dim in self.raster.dims)
        if x > 360 or y > 90:
            raise InputError("it has no coordinate system; use qx.open_terrain(path, crs=...)")
        warn(
            f"{self.name} has no coordinate system; its coordinates are taken as longitude and "
            "latitude. Use qx.open_terrain(path, crs=...) to state one"
        )
        return crs_text(LONLAT)

    def window(self, x: np.ndarray, y: np.ndarray) -> tuple[slice, slice] | None:
        """The rows and columns under the box around these points, if any."""
        corners = self.grid.position(np.array([x.min(), x.max()]), np.array([y.min(), y.max()]))
        if not np.isfinite(corners).all():
            return None
        rows, columns = (
            slice(
                max(int(np.floor(ends.min() + 0.5)), 0), min(int(np.floor(ends.max() + 1.5)), size)
            )
            for ends, size in zip(corners, self.grid.shape, strict=True)
        )
        return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None

    def fill(self, heights: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
        import rasterio

        window = self.window(x, y)
        if window is None:
            return
        with reading(self.name, "a terrain model"), rasterio.Env(GDAL_CACHEMAX=_BLOCK_CACHE):
            require_size([part.stop - part.start for part in window])
            block = self.raster.variable[window].values.astype(np.float32)
        block[block == self.raster.attrs.get("_FillValue", np.nan)] = np.nan
        block *= self.metres
        block[(block < _LOWEST) | (block > _HIGHEST) | (block == -9999)] = np.nan
        rows, columns = self.grid.position(x, y)
        _fill_nearest(heights, block, rows - window[0].start, columns - window[1].start)


@loop
def _fill_nearest(heights: Floats, block: np.ndarray, rows: Doubles, columns: Doubles) -> None:
    for i in range(heights.shape[0]):
        for j in range(heights.shape[1]):
            row, column = rows[i, j] + 0.5, columns[i, j] + 0.5
            inside = 0 <= row < block.shape[0] and 0 <= column < block.shape[1]
            if inside and np.isnan(heights[i, j]):
                heights[i, j] = block[int(row), int(column)]


class Terrain:
    """A terrain model, as ``open_terrain`` gives it. Heights are read when they are needed."""

    def __init__(self, sources: Sequence[Path | xr.DataArray], crs: Crs | None, name: str) -> None:
        self._sources, self._crs, self.name = sources, crs, name

    @cached_property
    def key(self) -> str:
        """A digest of the content."""
        return digest(str(self._crs), *map(_content_key, self._sources))

    def around(self, site: Site, reach: float) -> tuple[float, Sampler]:
        tiles = [self._open(source) for source in self._sources]
        sampler = _TileSampler(tiles, site, reach)
        if not sampler.holds_site():
            raise InputError(
                f"{self.name} does not cover the radar at {site.latitude:.3f} N, "
                f"{site.longitude:.3f} E; use a terrain model that does, or check its crs"
            )
        return sampler.cell_size, sampler

    def _open(self, source: Path | xr.DataArray) -> _Tile:
        import rasterio
        import rioxarray

        if isinstance(source, xr.DataArray):
            with reading(self.name, "a terrain model"):
                return _Tile(source, self.name, self._crs)
        with reading(source, "a terrain model"):
            with warnings.catch_warnings():
                warnings.simplefilter("error", rasterio.errors.NotGeoreferencedWarning)
                raster = rioxarray.open_rasterio(source, mask_and_scale=True, cache=False)
            if not isinstance(raster, xr.DataArray):
                raise InputError("it holds several variables; pass the heights as a DataArray")
            return _Tile(raster, str(source), self._crs)

    def __repr__(self) -> str:
        return f"Terrain({self.name!r})"


class _Copernicus(Terrain):
    """Fetches the tiles around each radar. Where none is published there is sea."""

    @cached_property
    def key(self) -> str:
        return self.name

    def around(self, site: Site, reach: float) -> tuple[float, Sampler]:
        tiles = [self._open(path) for path in copernicus.fetch_tiles(site, reach)]
        sampler = _TileSampler(tiles, site, reach)
        return copernicus.CELL_SIZE, lambda *polar: np.nan_to_num(sampler(*polar))


class _TileSampler:
    """Heights around one site. Where tiles overlap, the finest wins."""

    def __init__(self, tiles: list[_Tile], site: Site, reach: float) -> None:
        self._groups: dict[tuple[str, int], tuple[Mesh, list[_Tile]]] = {}
        for tile in sorted(tiles, key=lambda tile: tile.grid.cell_size):
            # A tile may count its longitudes a whole turn from the radar's, and a tile of the
            # whole Earth holds the two sides of the date line at its two ends.
            crs, turn = tile.grid.crs, turn_of(tile.grid.crs)
            home = transformer(LONLAT, crs).transform(*site[:2])[0] if turn else 0.0
            edges = tile.grid.x0, 2 * tile.grid.middle_x - tile.grid.x0
            for turns in sorted(
                {round((x - home) / turn) if turn else 0 for x in (*edges, tile.grid.middle_x)}
            ):
                if (crs, turns) not in self._groups:
                    self._groups[crs, turns] = (
                        Mesh(site, reach, crs, home + turns * (turn or 0)),
                        [],
                    )
                self._groups[crs, turns][1].append(tile)
        self.cell_size = min((tile.grid.cell_size for tile in tiles), default=np.inf)

    def holds_site(self) -> bool:
        origin = np.zeros(1)
        return any(
            tile.window(*mesh.project(origin, origin))
            for mesh, tiles in self._groups.values()
            for tile in tiles
        )

    def __call__(self, azimuths: np.ndarray, distances: np.ndarray) -> np.ndarray:
        heights = np.full((azimuths.size, distances.size), np.nan, np.float32)
        for mesh, tiles in self._groups.values():
            x, y = mesh.project(azimuths, distances)
            box = np.array([x.min(), x.max()]), np.array([y.min(), y.max()])
            for tile in tiles:
                if tile.window(*box):
                    tile.fill(heights, x, y)
        return heights


def open_terrain(dem: Dem | None = None, crs: Crs | None = None) -> Terrain:
    """Open a terrain model of heights in metres above sea level.

    Parameters
    ----------
    dem : path, list or DataArray, optional
        A raster file, a glob pattern, a directory of tiles, a list of those, a georeferenced
        DataArray, or ``"copernicus"`` to download Copernicus GLO-90. Default: the ``dem`` option.
    crs : str, int or CRS, optional
        Replaces the coordinate system that the files state or lack.

    Returns
    -------
    Terrain
        A model that any ``dem`` argument takes. It is read only where it is needed.
    """
    dem = get_option("dem") if dem is None else dem
    if dem is None:
        raise InputError(
            "no terrain model is set; pass dem='terrain.tif', call qx.set_options(dem=...), or "
            "set QPE_XR_DEM. dem='copernicus' downloads a public one"
        )
    if isinstance(dem, Terrain):
        return dem
    if isinstance(dem, xr.Dataset) and len(dem.data_vars) == 1:
        dem = next(iter(dem.data_vars.values()))
    if isinstance(dem, xr.DataArray):
        return Terrain([dem], crs, "the terrain array")
    if isinstance(dem, str) and dem == "copernicus":
        return _Copernicus([], None, copernicus.NAME)
    named = dem if isinstance(dem, list | tuple) else [dem]
    if not named or not all(isinstance(item, str | os.PathLike) for item in named):
        raise InputError(f"dem must be a path, a list of paths or a DataArray, not {dem!r}")
    paths = sorted({path for item in named for path in _expand(item)})
    more = f" and {len(paths) - 1} more tiles" if len(paths) > 1 else ""
    return Terrain(paths, crs, paths[0].name + more)


def _expand(item: Any) -> list[Path]:
    if is_url(item):
        raise InputError(f"{item}: a terrain model must be a local file; download it first")
    path = Path(item).expanduser()
    if path.is_file():
        return [path]
    if path.is_dir():
        found = [tile for tile in path.rglob("*") if tile.suffix.lower() in _SUFFIXES]
    else:
        found = [Path(match) for match in glob.glob(str(path), recursive=True)]  # noqa: PTH207
    if not found:
        raise InputError(f"{item}: no such terrain file; check the path")
    return found


def _content_key(source: Path | xr.DataArray) -> str:
    if isinstance(source, xr.DataArray):
        from dask.base import tokenize

        return str(tokenize(source))
    status = source.stat()
    return _file_key(source.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=4096)
def _file_key(path: Path, *version: int) -> str:
    """Hash each version of a file once, as a country's model can take minutes to read."""

    def hash_file() -> dict[str, np.ndarray]:
        with reading(path, "a terrain model"), path.open("rb") as file:
            return {"sha256": np.array(hashlib.file_digest(file, "sha256").hexdigest())}

    # An SRTM tile is placed by its name alone.
    name = path.name if ".hgt" in path.name.lower() else ""
    return name + str(cached("file", (str(path), version), hash_file)["sha256"])


def terrain_if_any(dem: Dem | None) -> Terrain | None:
    """The given terrain, or else that of the ``dem`` option, or else None."""
    return None if dem is None and get_option("dem") is None else open_terrain(dem)
