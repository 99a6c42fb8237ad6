"""Telling false echo from precipitation, on plain arrays.

``speckle`` and ``residue`` look at one sweep. ``clutter`` and ``swarms`` compare the sweeps of a
volume, in ``patches``. ``volume`` applies all four. ``structure`` describes the echo that is left.
"""

from .clutter import STEEPEST
from .moments import VELOCITY_NAMES, Moments, moment_arrays
from .patches import Patches
from .residue import is_residue
from .speckle import unlike_rain, without_speckle
from .structure import overhang, variability
from .swarms import swarm_chance
from .volume import cleaned_sweeps
