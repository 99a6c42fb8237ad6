"""Rain gauges.

``reader`` leads. ``table`` and ``opensense`` turn a file into rows of readings, and ``series`` and
``irregular`` turn those into one series for each gauge. The other modules serve ``table``.
"""

from .reader import open_gauges
