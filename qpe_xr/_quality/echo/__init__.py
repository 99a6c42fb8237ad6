"""Telling false echo from precipitation, on plain arrays.

A volume is summed up in ``patches``. ``sweep_signs`` and ``column_signs`` hold the evidence,
``decision`` weighs it, ``removal`` acts on it, and ``structure`` describes the echo that is left.
"""

from .decision import CLASSES, judge
from .moments import VELOCITY_NAMES, Moments, moment_arrays
from .patches import Patches
from .removal import cleaned_sweeps
from .structure import overhang, variability
from .sweep_signs import SpokeShape
