"""The recommended removal of false echo."""

from functools import partial

import xarray as xr

from .._core import sweeps
from .._core.kernels import map_whole
from .._geometry.scan import rays_of
from .echo.speckle import without_false_echo
from .index import with_index
from .polarimetric import polarimetric

_REMOVED_QUALITY = 0.5  # removed echo may have hidden weak rain


def clean(sweep: xr.Dataset, remove: bool = True) -> xr.Dataset:
    """Remove clutter, speckle, clear-air echo and spokes.

    It needs only the reflectivity, uses RHOHV and PHIDP where present, and has no settings that
    depend on the radar.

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
    inputs = [sweeps.reflectivity(sweep)]
    if "RHOHV" in sweep.variables:
        inputs.append(sweeps.polar_values(sweep, polarimetric(sweep).variables["qi_polarimetric"]))
    find = partial(
        without_false_echo, rays_of(sweep), sweeps.ranges_of(sweep), _REMOVED_QUALITY * remove
    )
    dbz, quality = map_whole(find, *inputs, layers=2)
    if remove:
        sweep = sweeps.with_reflectivity(sweep, dbz, clean_removed_below=1)
    return with_index(sweep, "clean", quality, "false echo", remove=remove)
