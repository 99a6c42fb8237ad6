"""A clutter map applied to one sweep."""

import numpy as np
import xarray as xr

from ..._core import sweeps
from ..._core.arrays import Floats, Mask
from ..._core.error_scale import quality_of
from ..._core.errors import warn
from ..._core.kernels import map_whole
from ..._core.reflectivity import UNDETECT, dbz_to_rate, rate_to_dbz, reflectivity_name
from ..._core.types import Dem
from ..._geometry.scan import Scan
from ..._io.grids import Terrain, open_terrain
from ..blockage import BLOCK_MAX, CORRECTED_UP_TO
from ..error_sources import CORRECTION_ERROR, terrain_blockage
from ..index import with_index
from .maps import Clutter, Faults, faults_of, open_clutter_map

_CORRECTED = "clutter_map_corrected"
_MOST_GAIN = np.float32(-10 * np.log10(1 - BLOCK_MAX))  # dB, as for terrain
_FILL_ERROR = 2.0  # dB, 1 km from a clear bin; it grows with the root of the distance


def clutter_map(
    sweep: xr.Dataset, clutter: Clutter, correct: bool = False, dem: Dem | None = None
) -> xr.Dataset:
    """Add ``qi_clutter_map``: low in the hot bins and weak rays that many scans have shown.

    Parameters
    ----------
    clutter : Dataset or path
        From ``qx.clutter_map``, or its NetCDF file.
    correct : bool, default False
        Lower each hot bin to the rain of the clear bins before and behind it, and give weak rays
        back up to 5 dB. The index then tells the error that is left. It is never done twice.
    dem : path, list or DataArray, optional
        The terrain with which you correct ``blockage``. Its shadows are then left to that method.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_clutter_map``, from 0 (bad) to 1 (good).

    Examples
    --------
    >>> cleared = volume.qi.clutter_map(qx.clutter_map(volumes), correct=True)
    """
    terrain = None if dem is None else open_terrain(dem)
    return with_clutter_map(sweep, open_clutter_map(clutter), correct, terrain)


def with_clutter_map(
    sweep: xr.Dataset, clutter: xr.Dataset, correct: bool, terrain: Terrain | None, **facts: object
) -> xr.Dataset:
    faults, quality = faults_of(clutter, sweep), np.ones((1, 1), np.float32)
    was_corrected = _CORRECTED in sweep.variables[reflectivity_name(sweep)].attrs
    if faults is not None:
        loss = _loss_beside_terrain(faults, sweep, terrain)
        if correct or was_corrected:
            gain, km = np.minimum(loss, _MOST_GAIN), sweeps.ranges_of(sweep) / 1000
            before, behind = _clear_gates(faults.hot)
            apart = np.minimum(*(np.abs(km[gates] - km) for gates in (before, behind)))
            left = np.hypot(CORRECTION_ERROR * gain + loss - gain, _FILL_ERROR * np.sqrt(apart))
            quality = quality_of(left) * ~faults.hot.all(axis=1, keepdims=True)
        else:
            quality = quality_of(loss) * ~faults.hot
        if correct and not was_corrected:
            dbz = map_whole(_corrected, sweeps.reflectivity(sweep), faults.hot, gain)
            sweep = sweeps.with_reflectivity(sweep, dbz, **{_CORRECTED: "true"})
    return with_index(
        sweep, "clutter_map", quality, "clutter map", correct=correct or was_corrected, **facts
    )


def _loss_beside_terrain(faults: Faults, sweep: xr.Dataset, terrain: Terrain | None) -> Floats:
    if faults.knows_terrain or not faults.loss.any():
        return faults.loss
    if terrain is not None:
        scan = Scan.of(sweep)
        given = scan.rays.unsort(terrain_blockage(terrain, scan)["given"])
        return np.maximum(faults.loss - given, 0)
    if CORRECTED_UP_TO in sweep.variables[reflectivity_name(sweep)].attrs:
        warn(
            "the sweep is corrected for blockage; pass the same dem= to clutter_map, or it is twice"
        )
    return faults.loss


def _clear_gates(hot: Mask) -> tuple[np.ndarray, np.ndarray]:
    """The nearest clear gate before each bin, and behind it. At a ray's ends they are one."""
    gates, count = np.arange(hot.shape[1]), hot.shape[1]
    before = np.maximum.accumulate(np.where(hot, -1, gates), axis=1)
    behind = np.minimum.accumulate(np.where(hot, count, gates)[:, ::-1], axis=1)[:, ::-1]
    before, behind = np.where(before < 0, behind, before), np.where(behind == count, before, behind)
    return before % count, behind % count


def _corrected(dbz: Floats, hot: Mask, gain: Floats) -> Floats:
    """Clutter only adds echo, so no bin is raised by its fill."""
    dbz = np.where(dbz > UNDETECT, dbz + gain, dbz).astype(np.float32)
    rays, gates = np.nonzero(hot & (dbz > UNDETECT))
    before, behind = (ends[rays, gates] for ends in _clear_gates(hot))
    first, last = dbz_to_rate(dbz[rays, before]), dbz_to_rate(dbz[rays, behind])
    first, last = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
    share = np.clip((gates - before) / np.maximum(behind - before, 1), 0, 1)
    dbz[rays, gates] = np.minimum(dbz[rays, gates], rate_to_dbz(first + share * (last - first)))
    return dbz
