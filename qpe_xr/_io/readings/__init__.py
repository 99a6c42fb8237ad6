"""Readings at the ground: rain gauges, and microwave ``links``.

For gauges, ``reader`` leads. ``table`` and ``opensense`` turn a file into rows of readings, and
``series`` and ``irregular`` turn those into one series for each gauge. The others serve ``table``.
"""

from .links import open_links
from .reader import open_gauges
from .table import read_events
