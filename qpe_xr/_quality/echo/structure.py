"""How much the rain changes from patch to patch, and with height.

Both are bounded: a storm's own gradient must not make its rain look unknown.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..._core.arrays import Floats
from .windows import sum_around

_LEAST_RAIN = np.float32(7)  # dBZ, or 0.1 mm/h; steps under this do not matter
_LARGEST_STEP, _LARGEST_OVERHANG = 3.0, 6.0  # dB


def variability(means: Floats) -> Floats:
    """The root mean square of the dB between neighbouring patches, over 3 × 3 patches."""
    rain = np.maximum(means, _LEAST_RAIN)
    steps = np.stack([rain - np.roll(rain, 1, axis=0), np.diff(rain, prepend=rain[:, :1])])
    squares = sum_around(np.nan_to_num(steps * steps).mean(axis=0), 1, 1) / 9
    return np.sqrt(np.clip(squares, 0, _LARGEST_STEP**2))


def overhang(means: Sequence[Floats]) -> Floats:
    """The mean dB by which the strongest sweep exceeds the lowest, over 3 × 3 patches."""
    excess = np.nan_to_num(reduce(np.fmax, means) - np.maximum(means[0], _LEAST_RAIN))
    return sum_around(np.clip(excess / 9, 0, _LARGEST_OVERHANG / 9), 1, 1)
