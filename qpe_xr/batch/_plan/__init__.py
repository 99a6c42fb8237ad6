"""What is there, and what is to do.

The ``catalogue`` reads the ``headers`` of files, and sorts them into ``slots``. ``planning``
then orders the ``composites`` and the ``rain`` that the archive lacks. ``intervals`` tells what
each interval of rain is made from, ``sources`` has its readings and further fields, and ``sums``
follow it.
"""

from .catalogue import (
    SUSPECT,
    Entry,
    catalogue_once,
    cause_of,
    has_settled,
    ledger_kind,
    local_versions,
)
from .composites import CompositePlan, Order, with_settings
from .headers import FAILED, RADAR
from .planning import NothingYet, Plan, make_plan, plan
from .rain import RainOrder, RainPlanner, reference_of, stations_at
from .slots import Slot, radar_names, sort_into_slots
from .sums import DAY, SumOrder, SumPlanner
from .wording import kept_lines, problem_lines, shortened, silent_radars
