"""Fast map coordinates for the millions of bins around a radar."""

from functools import lru_cache
from typing import Any

import numpy as np
import pyproj

from .._core.arrays import Doubles
from .._core.kernels import kernel
from .._core.sweeps import Site

ELLIPSOID = pyproj.Geod(ellps="WGS84")
LONLAT = "EPSG:4326"
_SPACING = 5000.0  # interpolation errs by about a metre


@lru_cache(maxsize=64)
def transformer(source: str, target: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def unwrap(longitudes: np.ndarray | float, centre: float, turn: float | None = 360) -> Any:
    """Longitudes, or any x that repeats after ``turn``, within half a turn of ``centre``."""
    if turn is None:
        return longitudes
    with np.errstate(invalid="ignore"):  # points off the globe
        return longitudes - turn * np.floor((longitudes - centre) / turn + 0.5)


@lru_cache(maxsize=64)
def turn_of(crs: str) -> float | None:
    """The x of one turn around the Earth, for degrees and for maps such as Mercator's."""
    if pyproj.CRS(crs).is_geographic:
        return 360.0
    lon, lat = np.meshgrid(np.arange(-175.0, 180, 10), [-40.0, 50.0])
    with np.errstate(invalid="ignore"):
        steps = np.diff(transformer(LONLAT, crs).transform(lon, lat)[0])
        usual = np.median(steps)
        is_even = np.isclose(steps, usual, rtol=1e-4).mean() > 0.9
    return float(36 * abs(usual)) if is_even and np.isfinite(usual) else None


def bearings(site: Site, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Azimuth and distance of points, from their chords through the ellipsoid.

    Within radar range this is a geodesic to a metre, at a tenth of the cost.
    """
    turn, lat, home = np.radians(lon - site.longitude), np.radians(lat), np.radians(site.latitude)
    normal, own = (ELLIPSOID.a / np.sqrt(1 - ELLIPSOID.es * np.sin(x) ** 2) for x in (lat, home))
    parallel = normal * np.cos(lat)
    east, out = parallel * np.sin(turn), parallel * np.cos(turn) - own * np.cos(home)
    along_axis = (1 - ELLIPSOID.es) * (normal * np.sin(lat) - own * np.sin(home))
    north = along_axis * np.cos(home) - out * np.sin(home)
    chord = np.sqrt(east**2 + out**2 + along_axis**2)
    return np.degrees(np.arctan2(east, north)), 2 * own * np.arcsin(np.minimum(chord / own / 2, 1))


class Mesh:
    """A projection, exact on a coarse square mesh around a site and interpolated between.

    Azimuths are from true north and distances run along the ellipsoid. Where x repeats
    around the Earth, it is kept near ``central_x``, so that the date line is no edge.
    """

    def __init__(self, site: Site, reach: float, crs: str, central_x: float) -> None:
        self._nodes, self._centre, self._turn = _nodes(site, reach, crs), central_x, turn_of(crs)

    def project(self, azimuths: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and y on (azimuth, distance)."""
        x, y = _interpolate(self._nodes, np.radians(azimuths), distances / _SPACING)
        return unwrap(x, self._centre, self._turn), y


@lru_cache(maxsize=32)
def _nodes(site: Site, reach: float, crs: str) -> np.ndarray:
    half = int(reach // _SPACING) + 2
    east, north = np.meshgrid(*[np.arange(-half, half + 1) * _SPACING] * 2)
    lon, lat, _ = ELLIPSOID.fwd(
        np.full(east.shape, site.longitude),
        np.full(east.shape, site.latitude),
        np.degrees(np.arctan2(east, north)),
        np.hypot(east, north),
    )
    x, y = transformer(LONLAT, crs).transform(lon, lat)
    return np.stack([unwrap(x, x[half, half], turn_of(crs)), y], axis=-1)


@kernel
def _interpolate(nodes: Doubles, azimuths: Doubles, distances: Doubles) -> Any:
    half = nodes.shape[0] // 2
    out = np.empty((2, azimuths.size, distances.size))
    for ray in range(azimuths.size):
        sine, cosine = np.sin(azimuths[ray]), np.cos(azimuths[ray])
        for gate in range(distances.size):
            east, north = half + distances[gate] * sine, half + distances[gate] * cosine
            i, j = min(max(int(north), 0), 2 * half - 1), min(max(int(east), 0), 2 * half - 1)
            u, v = east - j, north - i
            for axis in range(2):
                lower = nodes[i, j, axis] * (1 - u) + nodes[i, j + 1, axis] * u
                upper = nodes[i + 1, j, axis] * (1 - u) + nodes[i + 1, j + 1, axis] * u
                out[axis, ray, gate] = lower * (1 - v) + upper * v
    return out[0], out[1]
