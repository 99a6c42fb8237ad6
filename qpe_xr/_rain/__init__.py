"""``qx.rain``, and the other calls that take many scans.

``supply`` sorts any kind of input into slots, ``series`` has the executor make their maps, and
``rain`` takes those on to the result.
"""

from .clutter import clutter_map
from .explain import explain
from .rain import Gauges, Run, opened_networks, rain
from .series import Scans
