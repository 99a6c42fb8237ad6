"""Where a cloud really is, given where a geostationary satellite sees it."""

import numpy as np

from .beam import EARTH_RADIUS
from .locate import cartesian

_ORBIT_RADIUS = 42_164_000.0


def true_position(
    lon: np.ndarray, lat: np.ndarray, height: np.ndarray, satellite_longitude: float
) -> tuple[np.ndarray, np.ndarray]:
    """Follow the line of sight from the apparent ground point back up to the cloud's height."""
    ground = cartesian(lon, lat)
    satellite = cartesian(np.array(satellite_longitude), np.array(0.0)) * (
        _ORBIT_RADIUS / EARTH_RADIUS
    )
    sight = satellite - ground
    sight /= np.linalg.norm(sight, axis=-1, keepdims=True)
    along = (ground * sight).sum(axis=-1)
    length = np.sqrt(along**2 + height * (height + 2 * EARTH_RADIUS)) - along
    x, y, z = np.moveaxis(ground + sight * length[..., None], -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
