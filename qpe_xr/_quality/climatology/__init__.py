"""What many scans tell of a radar's bins.

A ``tally`` counts the echo of one sweep, ``faults`` finds hot bins and weak rays in it, and
``maps`` holds them as a Dataset. ``index`` applies them to a sweep.
"""

from .index import clutter_map, with_clutter_map
from .maps import Clutter, clutter_dataset, open_clutter_map
from .tally import Tallies
