"""Tiles of the Copernicus GLO-90 elevation model, from its public bucket."""

import os
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.options import cache_directory
from ..._core.sweeps import Site
from ..._geometry.mesh import LONLAT, Mesh
from ..transport import download

NAME = "Copernicus GLO-90"
CELL_SIZE = 90.0
_BUCKET = "https://copernicus-dem-90m.s3.amazonaws.com"
_PREFIX = "Copernicus_DSM_COG_30"  # 30 tenths of an arc second
_TIFF_MARKS = (b"II", b"MM")


def tile_name(south: int, west: int) -> str:
    """The name of the one-degree tile with this south-west corner."""
    west = (west + 180) % 360 - 180
    latitude = f"{'N' if south >= 0 else 'S'}{abs(south):02d}"
    longitude = f"{'E' if west >= 0 else 'W'}{abs(west):03d}"
    return f"{_PREFIX}_{latitude}_00_{longitude}_00_DEM"


def fetch_tiles(site: Site, reach: float) -> list[Path]:
    """The land tiles within reach. The bucket's own list tells sea from a failed download."""
    published = _fetch("tileList.txt", (_PREFIX.encode(),)).read_text().replace("/", "").split()
    mesh = Mesh(site, reach, LONLAT, site.longitude)
    lon, lat = mesh.project(np.arange(0, 360, 0.25), np.linspace(0, reach, 200))
    corners = np.unique(np.floor([lat.ravel(), lon.ravel()]).astype(int), axis=1)
    names = {tile_name(south, west) for south, west in corners.T.tolist()}
    return [_fetch(f"{name}/{name}.tif", _TIFF_MARKS) for name in sorted(names & set(published))]


def _fetch(name: str, marks: tuple[bytes, ...]) -> Path:
    url = f"{os.environ.get('QPE_XR_COPERNICUS_URL', _BUCKET).rstrip('/')}/{name}"
    path = download(url, cache_directory("copernicus") / Path(name).name)
    with path.open("rb") as file:
        genuine = file.read(64).startswith(marks)
    if not genuine:  # a proxy's error page must not stay in the cache
        path.unlink()
        raise InputError(f"{url}: the server sent something else; check the connection")
    return path
