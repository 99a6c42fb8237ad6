"""Doing what the plan says.

``running`` hands out the ``tasks`` that make ``composites`` and ``rain``, learns the ``clutter``
and writes the tables of ``catchments``. ``watching`` repeats it, and ``lazy`` stores nothing.
"""

from .composites import Composer, first_readable
from .lazy import lazy_products
from .running import SKIPPED, Summary, run
from .watching import watch
