"""The path of a beam over an Earth of effective radius (Doviak and Zrnić's 4/3 model).

Lengths are metres and angles degrees. ``radius`` is the effective radius.
"""

from typing import Any

import numpy as np

EARTH_RADIUS = 6_371_000.0


def beam_height(
    slant_range: np.ndarray | float, elevation: float, altitude: float, radius: float
) -> Any:
    """Height of the beam's axis above sea level."""
    centre = radius + altitude
    rise = 2 * slant_range * centre * np.sin(np.radians(elevation))
    return np.sqrt(slant_range**2 + centre**2 + rise) - radius


def ground_distance(
    slant_range: np.ndarray | float, elevation: float, altitude: float, radius: float
) -> Any:
    """Distance from the radar, at sea level, to the point under the beam."""
    angle = np.radians(elevation)
    up = radius + altitude + slant_range * np.sin(angle)
    return radius * np.arctan2(slant_range * np.cos(angle), up)


def elevation_towards(
    distance: np.ndarray | float, height: np.ndarray | float, altitude: float, radius: float
) -> Any:
    """Elevation of the ray that passes through a point."""
    arc = distance / radius
    up = (radius + height) * np.cos(arc) - (radius + altitude)
    return np.degrees(np.arctan2(up, (radius + height) * np.sin(arc)))


def gaussian_sigma(beam_width: float) -> float:
    """Standard deviation of a Gaussian beam's one-way power, from its half-power width."""
    return beam_width / np.sqrt(8 * np.log(2))
