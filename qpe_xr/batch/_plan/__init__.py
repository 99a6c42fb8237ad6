"""What is there, and what is to do.

The ``catalogue`` reads the ``headers`` of files, and sorts them into ``slots``. ``planning``
then orders the ``composites`` and the ``rain`` that the archive lacks.
"""

from .catalogue import SUSPECT, Entry, cause_of, ledger_kind
from .composites import CompositePlan, Order, with_settings
from .headers import FAILED, RADAR
from .planning import Plan, make_plan, plan
from .rain import RainOrder, RainPlanner, SumOrder, stations_at
from .slots import Slot
from .wording import kept_lines, problem_lines, shortened
