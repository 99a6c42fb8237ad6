"""Telling false echo from precipitation, on plain arrays.

A volume is summed up in ``patches``. ``sweep_signs`` and ``column_signs`` hold the evidence,
``decision`` weighs it, and ``structure`` describes the echo that is left.
"""

from .decision import CLASSES, cleaned_sweeps, judge
from .moments import VELOCITY_NAMES, Moments, moment_arrays
from .patches import Patches
from .structure import overhang, variability
from .sweep_signs import SpokeShape
