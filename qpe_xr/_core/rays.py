"""What a sweep's rays tell: its true elevation and times, and whether it is one scan at all."""

from typing import NamedTuple

import numpy as np

from .arrays import Doubles, Mask, Times
from .errors import InputError, warn
from .time import SECOND

_FIXED_ANGLE_ERROR = 0.3  # degrees by which a sweep's rays may miss its stated elevation
_STRAY_RAY = 0.75  # degrees; a ray further from its sweep's elevation is on its way to another
_LONGEST_SWEEP = np.timedelta64(1, "h")
_FIRST_RADAR_DATA = np.datetime64("1971")  # a clock that was never set reads 1970
_PAUSE = 20 * SECOND  # an antenna that stops for so long has ended its scan
_SLOWEST_TURN = 240 * SECOND
_LEAST_RAYS = 10  # fewer are rays with a wrong clock, and no scan


class Angles(NamedTuple):
    """In degrees. ``moving`` marks the rays that are on their way to another elevation."""

    fixed: float
    elevation: Doubles
    moving: Mask


def signed(angles: np.ndarray | float) -> np.ndarray:
    """A tilt below the horizon is often stored as 360° less the tilt."""
    return np.where(angles > 180, angles - 360, angles)


def turns(azimuth: Doubles, elevation: Doubles) -> bool:
    """False for an RHI that calls itself a PPI, and for a sweep without rays."""
    known = np.isfinite(azimuth)
    if not known.any():
        return False
    turn = np.ptp((azimuth[known] - azimuth[known][0] + 180) % 360)
    tilts = signed(elevation[known])
    if not np.ptp(tilts) > max(turn, 2):
        return True
    return not np.ptp(_without_extremes(np.sort(tilts))) > max(turn, 2)


def _without_extremes(ordered: np.ndarray) -> np.ndarray:
    odd = ordered.size // 20
    return ordered[odd : ordered.size - odd]


def true_angles(stated: float, elevation: Doubles, in_transition: Mask | None) -> Angles:
    fixed, elevation = float(signed(stated)), signed(elevation)
    moving = np.zeros(elevation.size, bool) if in_transition is None else in_transition
    moving = moving & ~moving.all()
    steady = elevation[~moving & np.isfinite(elevation)]
    if not steady.any():  # the rays state no elevation of their own
        if np.isnan(fixed):
            raise InputError("one of its sweeps states no elevation")
        elevation = steady = np.full(elevation.size, fixed)
    agree = np.abs(steady - fixed) <= _FIXED_ANGLE_ERROR
    steady = steady[agree] if agree.mean() >= 0.25 else steady
    measured = float(np.sort(steady)[steady.size // 2])
    # Some antennas cannot report an angle below the horizon.
    allowed = _STRAY_RAY if fixed < 0 <= measured else _FIXED_ANGLE_ERROR
    if not abs(measured - fixed) <= allowed:
        if not np.isnan(fixed):
            warn(
                f"a sweep states an elevation of {fixed:.2f}°, but its rays are at "
                f"{measured:.1f}°; the rays are believed"
            )
        fixed = round(measured, 2)
    stray = np.abs(elevation - measured) > _STRAY_RAY
    if (stray & ~moving).any():
        warn(f"rays that are over {_STRAY_RAY:g}° off their sweep's elevation are left out")
    return Angles(fixed, elevation, moving | stray)


def has_clock(times: Times) -> bool:
    """Whether most rays have times that could be those of one sweep."""
    known = np.sort(times[times > _FIRST_RADAR_DATA])
    near = np.abs(known - known[known.size // 2 :][:1]) < _LONGEST_SWEEP
    return bool(known.size and near.mean() > 0.5)


def true_times(stated: Times) -> Times:
    times = stated.astype("datetime64[ns]")
    known = np.sort(times[times > _FIRST_RADAR_DATA])
    if known.size == times.size > 0 and known[-1] - known[0] < 2 * _PAUSE:
        return times
    if not has_clock(times):
        raise InputError("its rays have no time, or one before 1971, or times that are scattered")
    middle = known[known.size // 2]
    usual = _without_extremes(known[np.abs(known - middle) < _LONGEST_SWEEP])
    margin = usual[-1] - usual[0] + 3 * _PAUSE
    wrong = ~((times > usual[0] - margin) & (times < usual[-1] + margin))
    wrong |= np.abs(times - middle) >= _LONGEST_SWEEP
    if wrong.any():
        warn("some rays have no credible time, and take that of their sweep")
    return np.where(wrong, middle, times)


def are_several_scans(azimuth: Doubles, times: Times) -> bool:
    """Whether the antenna comes back to the same azimuths after a pause, or turns for minutes."""
    span = np.fmax.reduce(times) - np.fmin.reduce(times)
    if not span > _PAUSE:
        return False
    order = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnat(times))]
    pauses = np.flatnonzero(np.diff(times[order]) > _PAUSE) + 1
    scans = [one for one in np.split(azimuth[order], pauses) if one.size >= _LEAST_RAYS]
    if len(scans) > 1:
        apart = np.abs((scans[1][:, None] - scans[0] + 180) % 360 - 180).min(axis=1)
        return bool(np.median(apart) < max(1, 180 / scans[0].size))
    return bool(span > _SLOWEST_TURN and np.ptp(np.unwrap(azimuth[order], period=360)) > 2 * 360)
