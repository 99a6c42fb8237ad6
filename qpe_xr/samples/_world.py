"""The simulated land and weather. It shares no code with what it serves to test."""

import numpy as np
import pyproj
from scipy import ndimage

CRS = "+proj=laea +lat_0=48.7 +lon_0=19.3 +datum=WGS84 +units=m"
TO_MAP = pyproj.Transformer.from_crs("EPSG:4326", CRS, always_xy=True)
FREEZING_LEVEL, MELTING_DEPTH = 2800.0, 600.0
WIND = (11.0, 5.0)  # m/s
LOSS_PER_DEGREE = 0.08  # two-way dB of attenuation for each degree of phase, at C band

# Centre, half-lengths along x and y, and height, all in metres.
_MOUNTAINS = (
    (-32e3, -5e3, 4e3, 16e3, 800),
    (30e3, 38e3, 22e3, 5e3, 1300),
    (25e3, -55e3, 7e3, 7e3, 600),
    (-60e3, 70e3, 25e3, 9e3, 900),
)
_PATTERN_CELLS, _PATTERN_CELL = 512, 1500.0
_RENEWAL = 5 * 3600.0  # seconds in which one pattern turns into the next


def terrain(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    ground = 200 + 40 * np.sin(x / 23e3) * np.cos(y / 31e3)
    for east, north, wide, long, height in _MOUNTAINS:
        ground = ground + height * np.exp(
            -0.5 * (((x - east) / wide) ** 2 + ((y - north) / long) ** 2)
        )
    return ground


def profile_db(height: np.ndarray) -> np.ndarray:
    """Reflectivity aloft against that at the ground: a bright band, then fading snow."""
    band = 5 * np.exp(-0.5 * ((height - FREEZING_LEVEL + 300) / 180) ** 2)
    return np.where(height < 8000, band - 4.5e-3 * np.maximum(height - FREEZING_LEVEL, 0), -99)


def birds(height_over_ground: np.ndarray) -> np.ndarray:
    """Z in mm⁶/m³ of a night's migration: 14 dBZ near the ground, and none over 3 km."""
    return 10 ** (1.4 - 0.6e-3 * height_over_ground) * (height_over_ground < 3000)


def specific_phase(rate: np.ndarray) -> np.ndarray:
    """KDP in °/km at C band, for rain in mm/h."""
    return (rate / 29.7) ** (1 / 0.85)


class Weather:
    """A random pattern that drifts with the wind and slowly changes."""

    def __init__(self, random: np.random.Generator) -> None:
        waves = np.hypot(*np.meshgrid(*[np.fft.fftfreq(_PATTERN_CELLS, _PATTERN_CELL)] * 2))
        spectrum = (waves + 1 / 150e3) ** -1.7 * np.exp(-((waves * 5e3) ** 2)) * (waves > 0)
        noise = random.normal(size=(2, *waves.shape))
        patterns = np.fft.ifft2(np.fft.fft2(noise) * spectrum).real
        self._patterns = patterns / patterns.std(axis=(1, 2), keepdims=True)

    def _pattern(self, x: np.ndarray, y: np.ndarray, seconds: float) -> np.ndarray:
        turn = np.pi / 2 * seconds / _RENEWAL
        pattern = np.cos(turn) * self._patterns[0] + np.sin(turn) * self._patterns[1]
        at = np.array([y - WIND[1] * seconds, x - WIND[0] * seconds]) / _PATTERN_CELL
        return ndimage.map_coordinates(pattern, at, order=1, mode="grid-wrap")

    def rain_rate(self, x: np.ndarray, y: np.ndarray, seconds: float) -> np.ndarray:
        """mm/h at the ground."""
        excess = np.maximum(self._pattern(x, y, seconds) - 0.15, 0)
        return np.minimum(1.6 * np.expm1(1.3 * excess), 90)

    def cloud_top(self, x: np.ndarray, y: np.ndarray, seconds: float) -> np.ndarray:
        """Metres; 0 under a clear sky. Cloud reaches a little beyond its rain."""
        return np.interp(self._pattern(x, y, seconds), [-0.21, -0.2, 0.1], [0, 2000, 9000])
