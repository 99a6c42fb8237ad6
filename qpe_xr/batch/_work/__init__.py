"""Doing what the plan says.

``running`` hands out the ``tasks`` that make ``composites`` and ``rain``. ``lazy`` stores nothing.
"""

from .composites import Composer
from .lazy import lazy_products
from .running import SKIPPED, Summary, run
