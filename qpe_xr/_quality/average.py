"""Paper 2.9: what was bad in the last scans is probably clutter."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError
from .._core.kernels import map_whole
from .._core.types import Volumes
from .._geometry.scan import Scan
from .index import remove_echo, with_index
from .total import Names, chosen_indices, multiply, present_indices

DEFAULT_INDICES = ("cloud_type", "cloud_top")
_ELEVATION_TOLERANCE = 0.1


def average(
    sweep: xr.Dataset, history: Volumes, of: Names = None, remove_below: float | None = None
) -> xr.Dataset:
    """Add ``qi_average``: the mean, over the scans in ``history``, of the product of ``of``.

    Bins are matched by elevation, azimuth and range. Those that no scan has seen get 1.

    Parameters
    ----------
    history : DataTree, or a list or dict of them
        This radar's recent volumes or sweeps, with the indices on them. Include the current one if
        it should count.
    of : str or list of str, optional
        Default: cloud type × cloud top, or the one of them that is there.
    remove_below : float, optional
        Echo under this quality becomes no echo.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_average``, from 0 (bad) to 1 (good).
    """
    scan = Scan.of(sweep)
    volumes = [history] if isinstance(history, xr.Dataset | xr.DataTree) else list(history)
    if not volumes:
        raise InputError("history is empty; pass recent volumes of this radar")
    matches = [past for volume in volumes for past in _at_elevation(volume, scan)]
    if not matches and isinstance(volumes[0], xr.Dataset):
        raise InputError(f"history has no sweep at {scan.elevation:g}° elevation")
    names = [_indices(past, of) for past in matches]
    dbz = sweeps.reflectivity(sweep)
    qualities = [
        np.where(np.isnan(sweeps.reflectivity(past)), np.float32("nan"), multiply(past, used))
        for past, used in zip(matches, names, strict=True)
    ]
    mean = map_whole(partial(_mean, scan, [Scan.of(past) for past in matches]), dbz, *qualities)
    used = " ".join(sorted({name for some in names for name in some}))
    averaged = with_index(sweep, "average", mean, "recent average", of=used, scans=len(matches))
    return remove_echo(averaged, "average", remove_below)


def _at_elevation(volume: Any, scan: Scan) -> Iterable[xr.Dataset]:
    found = list(sweeps.sweeps_of(volume).values())
    if not np.allclose(sweeps.site_of(found[0])[:2], scan.site[:2], rtol=0, atol=0.005):
        raise InputError(f"history holds another radar, {sweeps.radar_name(found[0])}")
    misses = [abs(sweeps.elevation_of(past) - scan.elevation) for past in found]
    nearest = min(range(len(found)), key=lambda i: (round(misses[i], 2), -found[i]["range"].size))
    return [found[nearest]] if misses[nearest] <= _ELEVATION_TOLERANCE else []


def _indices(past: xr.Dataset, of: Names) -> list[str]:
    if of is None:
        of = [name for name in DEFAULT_INDICES if name in present_indices(past)]
        if not of:
            raise InputError(
                "history has neither qi_cloud_type nor qi_cloud_top; add one, or name the "
                "indices to average with of="
            )
    return chosen_indices(past, of)


def _mean(
    scan: Scan, past_scans: list[Scan], dbz: np.ndarray, *qualities: np.ndarray
) -> np.ndarray:
    sums, counts = np.zeros(dbz.shape), np.zeros(dbz.shape)
    for past, quality in zip(past_scans, qualities, strict=True):
        rays, gates = past.rays.covering(scan.rays.azimuths), past.gates_over(scan.distances)
        matched = past.rays.sort(quality)[rays][:, gates]
        seen = (rays >= 0)[:, None] & (gates >= 0) & ~np.isnan(matched)
        sums += np.where(seen, matched, 0)
        counts += seen
    mean = np.divide(sums, counts, out=np.ones(dbz.shape), where=counts > 0)
    return scan.rays.unsort(mean.astype(np.float32))
