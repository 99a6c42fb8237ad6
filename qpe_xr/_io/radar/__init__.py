"""Radar files to volumes.

``opening`` leads: ``detect`` names the format, its reader in ``formats`` gives raw sweeps, ``gate``
checks them, ``sweep_builder`` labels them, and ``volumes`` joins those of one scan.
"""

from .detect import detect_format
from .formats.knmi import gain_and_offset, knmi_time
from .formats.odim import decode
from .formats.odim_header import numbered, odim_time, read_outline
from .formats.raw import REFLECTIVITIES
from .gate import SiteLike, as_site, beam_facts
from .opening import library_lock, open_volume, open_volumes, raw_sweeps, read_file, read_sweeps
from .sweep_builder import build_sweep
from .volumes import Identity, as_tree, assemble, is_same_elevation
