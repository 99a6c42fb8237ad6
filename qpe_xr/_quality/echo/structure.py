"""How much the rain changes from patch to patch, and with height.

Both are bounded: a storm's own gradient must not make its rain look unknown.
"""

from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Floats
from .windows import bordered, sum_around

_LEAST_RAIN = np.float32(7)  # dBZ, or 0.1 mm/h; steps under this do not matter
_LARGEST_STEP, _LARGEST_OVERHANG = 3.0, 6.0  # dB


def variability(means: Floats) -> Floats:
    """The root mean square of the dB between neighbouring patches, over 3 × 3 patches."""
    rain = bordered(means.clip(_LEAST_RAIN, np.inf))
    steps = rain[1:-1, 1:-1] - rain[1:-1, :-2], rain[1:-1, 1:-1] - rain[:-2, 1:-1]
    across, along = (sum_around(step * step, 1, 1) for step in steps)
    return np.sqrt(np.clip((across + along) / 18, 0, _LARGEST_STEP**2))


def overhang(means: Sequence[Floats]) -> Floats:
    """The mean dB by which the strongest sweep exceeds the lowest, over 3 × 3 patches."""
    strongest = means[0].copy()
    for one in means[1:]:
        both = np.s_[: min(len(one), len(strongest))]
        np.fmax(strongest[both], one[both], out=strongest[both])
    excess = strongest - means[0].clip(_LEAST_RAIN, np.inf)
    return sum_around(excess.clip(0, _LARGEST_OVERHANG), 1, 1) / np.float32(9)
