"""Removing the false echo that one sweep shows by itself."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Doubles, Floats
from .._core.kernels import map_sweeps
from .._core.reflectivity import UNDETECT
from .._geometry.rays import Rays
from .._geometry.scan import rays_of
from .echo import is_residue, moment_arrays, unlike_rain, without_speckle
from .index import with_index

_REMOVED_QUALITY = 0.5  # removed echo may have hidden weak rain


def clean(sweep: xr.Dataset, remove: bool = True) -> xr.Dataset:
    """Remove clutter, speckle, clear-air echo and spokes, from each sweep by itself.

    It needs only the reflectivity, uses TH, RHOHV and PHIDP where present, and has no settings that
    depend on the radar. ``prepare`` also compares the sweeps, and so finds birds and more clutter.

    Parameters
    ----------
    remove : bool, default True
        True turns false echo into no echo, with quality 0.5, as it may have hidden weak rain. False
        leaves it, with quality 0.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_clean``, from 0 (bad) to 1 (good).

    Examples
    --------
    >>> cleaned = volume.qi.clean()
    """
    find = partial(_cleaned, rays_of(sweep), sweeps.ranges_of(sweep), _REMOVED_QUALITY * remove)
    ((dbz, quality),) = map_sweeps(find, [moment_arrays(sweep)], layers=2)
    if remove:
        sweep = sweeps.with_reflectivity(sweep, dbz, clean_removed_below=1)
    return with_index(sweep, "clean", quality, "false echo", remove=remove)


def _cleaned(
    rays: Rays, ranges: Doubles, false_quality: float, sweep: Sequence[Mapping[str, Floats]]
) -> list[list[Floats]]:
    (moments,) = sweep
    unlike = unlike_rain(rays, ranges, moments["dbz"], moments.get("rhohv"), moments.get("phase"))
    dbz = without_speckle(rays, ranges, moments["dbz"], unlike)
    is_false = dbz < moments["dbz"]
    if "unfiltered" in moments:
        is_false |= is_residue(rays, ranges, moments["dbz"], moments["unfiltered"])
        dbz[is_false] = UNDETECT
    return [[dbz, np.where(is_false, np.float32(false_quality), np.float32(1))]]
