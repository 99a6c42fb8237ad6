"""The chain from sweeps to rain, as an object.

A ``chain`` is a list of ``step``s, each of which uses a method of the ``library``. The ``executor``
takes the scans of a slot through the ``polar`` steps to a map, and ``adjusting`` takes a series of
such maps to rain. ``storing`` has the chain's forms in files, and ``describing`` in words.
``needs`` tells what a step reads.
"""

from .adjusting import calibration_by, rain_of, with_motion
from .chain import Chain, ChainLike, as_chain
from .describing import methods
from .executor import Branch, Executor, Scan, branch_of
from .library import Bands, is_built_in, require_bands
from .needs import USED_MOMENTS, Needs
from .polar import Given, Sweeps, needs_of, polar_steps, preparation, with_band
from .step import Step
from .storing import chain_from_table
