"""Radar files to volumes.

``opening`` leads. For each of the ``files`` from ``finding``, ``detect`` names the format, a reader
in ``formats`` gives raw sweeps, ``gate`` checks them, and ``sweep_builder`` labels them;
``deferred`` does so without their values. ``volumes`` joins the sweeps of one scan.
"""

from .detect import detect_format
from .files import library_lock, raw_sweeps, read_file
from .finding import listed_radar_files, radar_file_places, radar_files, radar_files_among
from .formats import (
    MOMENT_NAMES,
    REFLECTIVITIES,
    decode,
    gain_and_offset,
    knmi_time,
    numbered,
    odim_time,
    read_outline,
    scanned_gates,
    wavelength_of,
)
from .gate import ANY_SITE, SiteLike, as_site, beam_facts
from .opening import open_groups, open_volume, open_volumes, read_sweeps
from .sweep_builder import build_sweep
from .volumes import Identity, Outline, as_tree, assemble, volume_starts
