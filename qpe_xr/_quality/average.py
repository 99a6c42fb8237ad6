"""Paper 2.9: what was bad in the last scans is probably clutter."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from functools import partial
from typing import cast

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Times
from .._core.errors import InputError, require_number
from .._core.kernels import map_whole
from .._core.time import as_duration
from .._core.types import Duration, Volume, Volumes
from .._geometry.scan import Scan
from .._io.trees import Sweeps, each_scan, map_scans, map_volume
from .index import remove_echo, with_index
from .total import Names, chosen_indices, multiply, present_indices

DEFAULT_INDICES = ("cloud_type", "cloud_top")
_ELEVATION_TOLERANCE = 0.1
_Span = int | np.integer | str | timedelta | np.timedelta64
History = Volumes | int | Duration | None


def average(
    sweep: xr.Dataset, history: History = None, of: Names = None, remove_below: float | None = None
) -> xr.Dataset:
    """Add ``qi_average``: the mean, over the scans in ``history``, of the product of ``of``.

    Bins are matched by elevation, azimuth and range. Those that no scan has seen get 1.

    Parameters
    ----------
    history : DataTree, list, int or str, optional
        This radar's recent volumes or sweeps, with the indices on them. Include the current one if
        it should count. Sweeps that are stacked in time have their own history: give a number of
        scans, or a duration (default ``"1h"``). The current scan is then one of them.
    of : str or list of str, optional
        Default: cloud type × cloud top, or the one of them that is there.
    remove_below : float, optional
        Echo under this quality becomes no echo.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_average``, from 0 (bad) to 1 (good).

    References
    ----------
    Section 2 of Méri et al. (2018), ``meri2018`` in references.bib.
    """
    if history is None or isinstance(history, _Span):
        raise InputError(
            "a single scan has no history of its own; pass recent volumes of this radar, or stack "
            "the scans in time"
        )
    scan = Scan.of(sweep)
    volumes = _listed(history)
    if not volumes:
        raise InputError("history is empty; pass recent volumes of this radar")
    scans = [list(found.values()) for volume in volumes for found in each_scan(volume)]
    if isinstance(volumes[0], xr.Dataset) and not any(_at_elevation(one, scan) for one in scans):
        raise InputError(f"history has no sweep at {scan.elevation:g}° elevation")
    return _averaged(sweep, scans, of, remove_below)


def average_in_stack(
    stack: Volume, history: History = None, of: Names = None, remove_below: float | None = None
) -> Volume:
    if history is not None and not isinstance(history, _Span):
        given = _listed(history)
        return map_volume(
            lambda found: {p: average(s, given, of, remove_below) for p, s in found.items()}, stack
        )

    def rated(found: Sweeps, past: Sequence[Sweeps]) -> Sweeps:
        scans = [list(one.values()) for one in past]
        return {path: _averaged(sweep, scans, of, remove_below) for path, sweep in found.items()}

    if isinstance(history, int | np.integer) and not isinstance(history, np.timedelta64):
        return map_scans(rated, stack, partial(_last, int(require_number("history", history, 1))))
    return map_scans(rated, stack, partial(_within, as_duration("history", history or "1h")))


def _listed(history: Volumes) -> list[Volume]:
    if isinstance(history, xr.Dataset | xr.DataTree):
        return [history]
    given = history.values() if isinstance(history, Mapping) else history
    return list(cast(Iterable[Volume], given))


def _last(count: int, times: Times, number: int) -> list[int]:
    earlier = np.flatnonzero(times <= times[number])
    return earlier[np.argsort(times[earlier])][-count:].tolist()


def _within(duration: np.timedelta64, times: Times, number: int) -> list[int]:
    return np.flatnonzero((times <= times[number]) & (times > times[number] - duration)).tolist()


def _averaged(
    sweep: xr.Dataset, history: Sequence[list[xr.Dataset]], of: Names, remove_below: float | None
) -> xr.Dataset:
    scan = Scan.of(sweep)
    matches = [past for found in history for past in _at_elevation(found, scan)]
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


def _at_elevation(found: list[xr.Dataset], scan: Scan) -> list[xr.Dataset]:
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
