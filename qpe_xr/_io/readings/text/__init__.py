"""Tables as people and services write them.

``cells`` splits a file, and ``columns`` tells what each column holds. ``numbers``, ``dates`` and
``row_times`` read them, and ``statements`` what stands beside them. ``published`` applies the
services' ``layouts``.
"""

from . import published
from .cells import Spelling, read_cells
from .columns import TOTAL, commented_unit, find_columns, lacking, settle_columns, stated_unit
from .dates import looks_like_time, parse_times
from .layouts import Layout
from .numbers import parse_numbers
from .row_times import TIME_ROLES, with_times
from .statements import (
    named_interval,
    rows_of_rain,
    stated_position,
    stated_zone,
    unit_in_column,
    with_hemisphere,
)
