"""Radar data that arrives as xarray objects, from any library.

``gate`` gives their sweeps the checks that files get, and ``misreads`` knows where xradar errs.
``stack`` takes the scans out of sweeps that are stacked in time, ``mapping`` works on each of them,
and ``graph`` makes that lazy.
"""

from .gate import checked_sweeps_of
from .graph import Place, lazy_arrays
from .mapping import map_scans, map_volume
from .stack import Block, Stack, Sweeps, each_scan, is_stacked, stacks_of
