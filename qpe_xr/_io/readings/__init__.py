"""Readings at the ground: rain gauges, and microwave ``links``.

For gauges, ``reader`` leads. ``table`` and ``opensense`` turn a file into rows of readings, the
first by way of ``text``. ``stations`` places them, and ``series`` and ``irregular`` turn them into
one series for each gauge.
"""

from .links import open_links
from .reader import open_gauges
from .table import read_events
