"""How alike the radar's errors are at two places: over a short range, and over a long one.

The rain itself is alike over a third, wide range.
"""

import numpy as np

from ...._core.arrays import Floats
from ...._core.kernels import kernel

LONG_RANGE = 32e3  # metres; the short range is a quarter of it, and the wide one four times it
_POINTS_AT_ONCE = 128


@kernel
def _fill(points: Floats, gauges: Floats, short: Floats, long: Floats, wide: Floats) -> None:
    """(1 − d/16L)¹⁶ is close to exp(−d/L), is a valid covariance, and needs no exponential."""
    real = short.dtype.type
    one, zero, slope, least = real(1), real(0), real(1 / (16 * LONG_RANGE)), real(0.01)
    for i in range(points.shape[0]):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for j in range(gauges.shape[1]):
            dx, dy, dz = gauges[0, j] - x, gauges[1, j] - y, gauges[2, j] - z
            value = max(one - np.sqrt(dx * dx + dy * dy + dz * dz) * slope, zero)
            value *= value
            value *= value
            wide[i, j] = value
            # Tiny numbers are slow, and do not matter.
            value = max(value, least)
            value *= value
            value *= value
            square = value * value if value > least else zero
            long[i, j], short[i, j] = value, square * square


def correlations(points: np.ndarray, gauges: np.ndarray) -> np.ndarray:
    """Short, long and wide, on (3, point, gauge). Positions are Cartesian metres."""
    ranges = np.empty((3, len(points), len(gauges)), points.dtype)
    _fill(np.ascontiguousarray(points), np.array(gauges.T, points.dtype, order="C"), *ranges)
    return ranges


def weighted_sums(
    points: np.ndarray, gauges: np.ndarray, values: np.ndarray, wide_values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Σ correlation × value at each point, for ``values`` on (short or long, gauge, column)."""
    wide_sums, wide_values = np.empty(len(points), np.float32), wide_values.astype(np.float32)
    sums = np.empty((2, len(points), values.shape[-1]), np.float32)
    centre = gauges.mean(axis=0)  # keeps single precision good to centimetres
    near, sites = (points - centre).astype(np.float32), (gauges - centre).astype(np.float32)
    values = np.where(np.abs(values) < 1e-12, 0, values).astype(np.float32)
    together = _POINTS_AT_ONCE * max(1, 1000 // len(gauges))
    for first in range(0, len(points), together):
        part = slice(first, first + together)
        alike = correlations(near[part], sites)
        np.matmul(alike[:2], values, out=sums[:, part])
        wide_sums[part] = alike[2] @ wide_values
    return sums, wide_sums
