"""The one model of time.

``values`` parses and rounds, ``timeline`` tells which interval a value stands for, ``calendars``
where the wanted ones begin and end, and ``periods`` gathers the values into those.
"""

from .calendars import Calendar, Intervals, require_timezone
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
    interval_ends,
    is_interval_data,
    lengths_of,
    own_lengths,
    slot_of,
    step_of,
    time_text,
    usual_length,
    usual_step,
    was_resampled,
    with_time_bounds,
)
