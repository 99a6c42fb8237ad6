"""How much the rain changes from patch to patch, and with height."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..._core.arrays import Floats
from .patches import window_sums

_LEAST_RAIN = np.float32(7)  # dBZ, or 0.1 mm/h; steps under this do not matter
_LARGEST_OVERHANG = 20.0  # dB
_REACH = 1  # patches either way
_WINDOW = (2 * _REACH + 1) ** 2


def variability(means: Floats) -> Floats:
    """The root mean square of the dB between neighbouring patches, around each patch."""
    rain = np.maximum(means, _LEAST_RAIN)
    steps = np.stack([rain - np.roll(rain, 1, axis=0), np.diff(rain, prepend=rain[:, :1])])
    squares = np.nan_to_num(steps * steps).mean(axis=0)
    return np.sqrt(np.maximum(window_sums(squares, _REACH, _REACH), 0) / _WINDOW)


def overhang(means: Sequence[Floats]) -> Floats:
    """The mean dB by which the strongest sweep exceeds the lowest, around each patch."""
    excess = np.nan_to_num(reduce(np.fmax, means) - np.maximum(means[0], _LEAST_RAIN))
    return window_sums(np.clip(excess, 0, _LARGEST_OVERHANG), _REACH, _REACH) / _WINDOW
