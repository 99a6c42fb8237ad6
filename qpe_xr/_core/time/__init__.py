"""The one model of time.

``values`` parses and rounds, ``timeline`` tells which interval a value stands for, and ``periods``
gathers values into sums.
"""

from .periods import Periods
from .timeline import (
    SCAN_DELAY,
    SLOWEST_CADENCE,
    Timeline,
    delay_from_last_ray,
    first_boundary,
    scan_delay,
    scan_delay_of,
    timeline_of,
    was_reduced_in_time,
)
from .values import (
    AS_MADE,
    EPOCH,
    HOUR,
    MINUTE,
    SECOND,
    TIME_ENCODING,
    as_duration,
    as_last_time,
    as_time,
    bounded_time,
    ceil_time,
    duration_text,
    floor_time,
    is_interval_data,
    slot_of,
    step_of,
    time_text,
    usual_step,
    was_resampled,
    with_time_bounds,
)
