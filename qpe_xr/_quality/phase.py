"""The differential phase along each ray: freed of its offset, its folds and its noise."""

import math
from typing import Any

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Doubles, Floats, Integers, Mask
from .._core.kernels import kernel
from .._geometry.rays import Rays
from .neighbourhood import gates_in

PHASE_NAMES = ("PHIDP", "UPHIDP", "PSIDP")
_BLOCK = 1500.0  # metres over which the phase is averaged
_RAIN_DBZ, _RAIN_RHOHV = 10.0, 0.9
_FULL, _STEADY = 0.75, 0.95  # of a block: the share of gates with rain, and their phases' agreement
_FEWEST_GATES, _FEWEST_BLOCKS = 2, 3  # in a block; on a ray
_CLEAR_CHANGE = 5.0  # degrees along a ray, which neither noise nor backscatter gives
# Some receivers need a few kilometres to recover from the pulse, and their phase climbs meanwhile.
_RECOVERY, _RECOVERY_STEP = 6e3, 3.0  # metres; degrees by which such a step exceeds twice the next


def phase_name(sweep: xr.Dataset) -> str | None:
    return next((name for name in PHASE_NAMES if name in sweep.variables), None)


def phase_moments(sweep: xr.Dataset) -> list[Any]:
    """The phase, and RHOHV if there is any, as rays by gates."""
    names = [name for name in (phase_name(sweep), "RHOHV") if name in sweep.variables]
    found = [sweeps.polar_values(sweep, sweep.variables[name]) for name in names]
    return [phase_in_degrees(sweep), *found[1:]]


def phase_in_degrees(sweep: xr.Dataset) -> Any:
    phase = sweep.variables[str(phase_name(sweep))]
    values = sweeps.polar_values(sweep, phase)
    return np.degrees(values) if str(phase.attrs.get("units")).lower().startswith("rad") else values


def phase_rise(
    rays: Rays,
    ranges: np.ndarray,
    dbz: np.ndarray,
    phidp: np.ndarray,
    rhohv: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The two-way rise in degrees from the radar to each bin, and where it was measured.

    Rain can only add phase, so the rise is the closest curve that never falls. Each ray takes the
    median of itself and its neighbours, as the error of one ray would draw a streak.
    """
    rain = (dbz > _RAIN_DBZ) & np.isfinite(phidp) & (True if rhohv is None else rhohv > _RAIN_RHOHV)
    # One-byte IRIS phase wraps at 180°, whatever its offset.
    period = 360.0 if rain.any() and np.ptp(phidp[rain]) > 180 else 180.0
    size = max(gates_in(_BLOCK, ranges), _FEWEST_GATES)
    settings = period, size, int(np.searchsorted(ranges, _RECOVERY))
    phidp = np.ascontiguousarray(phidp, np.float32)
    rise, measured, net = _rise(phidp, rain, *settings)
    if -net[net < -_CLEAR_CHANGE].sum() > 2 * net[net > 0].sum():  # the radar counts it downwards
        rise, measured, _ = _rise(-phidp, rain, *settings)
    return _median_of_three(rise, measured.any(axis=1), rays.neighbours(1)), measured


@kernel
def _rise(phidp: Floats, rain: Mask, period: float, size: int, recovered: int) -> Any:
    rays, gates = phidp.shape
    rise, measured = np.zeros((rays, gates), np.float32), np.zeros((rays, gates), np.bool_)
    phases, middles = np.empty(gates // size + 1), np.empty(gates // size + 1)
    radians, net = np.float32(2 * math.pi / period), np.zeros(rays)
    for ray in range(rays):
        found, wet = 0, rain[ray]
        for start in range(0, gates, size):
            count = 0
            for gate in range(start, min(start + size, gates)):
                count += wet[np.uint64(gate)]
            if count < _FULL * size:
                continue
            cosines, sines = 0.0, 0.0
            for gate in range(start, min(start + size, gates)):
                if rain[ray, gate]:
                    cosines += math.cos(phidp[ray, gate] * radians)
                    sines += math.sin(phidp[ray, gate] * radians)
            if math.hypot(cosines, sines) > _STEADY * count:
                phase = math.atan2(sines, cosines) / radians
                if found:
                    phase -= period * np.rint((phase - phases[found - 1]) / period)
                phases[found], middles[found] = phase, start + (size - 1) / 2
                measured[ray, start : start + size] = True
                found += 1
        first = _first_steady(phases[:found], middles, recovered)
        if found - first < _FEWEST_BLOCKS:
            measured[ray] = False
            continue
        measured[ray, : int(middles[first] - (size - 1) / 2)] = False
        net[ray] = (phases[found - 3 : found].sum() - phases[first : first + 3].sum()) / 3
        rising = _never_falling(phases[first:found])
        rising = np.maximum(rising - rising[1], 0)  # the median of the first three is the offset
        rise[ray] = np.interp(np.arange(gates), middles[first:found], rising)
    return rise, measured, net


@kernel
def _first_steady(phases: Doubles, middles: Doubles, recovered: int) -> int:
    """The first block after the receiver's recovery."""
    first = 0
    while first + 3 < phases.size and middles[first] < recovered:
        later = max(phases[first + 3] - phases[first + 1], 0.0) / 2
        if phases[first + 1] - phases[first] <= _RECOVERY_STEP + 2 * later:
            break
        first += 1
    return first


@kernel
def _median_of_three(rise: Floats, is_measured: Mask, beside: Integers) -> Any:
    result = rise.copy()
    for ray in range(rise.shape[0]):
        left, right = beside[ray, 0], beside[ray, 2]
        if min(left, right) >= 0 and is_measured[left] and is_measured[ray] and is_measured[right]:
            for gate in range(rise.shape[1]):
                low, high = (
                    min(rise[left, gate], rise[right, gate]),
                    max(rise[left, gate], rise[right, gate]),
                )
                result[ray, gate] = min(max(rise[ray, gate], low), high)
    return result


@kernel
def _never_falling(values: Doubles) -> Any:
    """Isotonic regression, by pooling neighbours that fall."""
    means, counts, top = np.empty(values.size), np.empty(values.size, np.int64), -1
    for value in values:
        top += 1
        means[top], counts[top] = value, 1
        while top and means[top - 1] > means[top]:
            pooled = counts[top - 1] + counts[top]
            means[top - 1] += (means[top] - means[top - 1]) * counts[top] / pooled
            counts[top - 1], top = pooled, top - 1
    return np.repeat(means[: top + 1], counts[: top + 1])


@kernel
def share_out(rise: Floats, weights: Floats, reach: int) -> Any:
    """The rise within ``reach`` gates of each gate, shared among them by weight; and that rise.

    With a power of Z as the weight, the phase sets the amount and the reflectivity only its
    shape. So no calibration offset or partial blockage changes the result.
    """
    rays, gates = rise.shape
    shares, totals = np.zeros((rays, gates), np.float32), np.zeros((rays, gates), np.float32)
    phase, weight = np.zeros(gates + 1), np.zeros(gates + 1)
    for ray in range(rays):
        end = gates
        while end and not weights[ray, end - 1] > 0:
            end -= 1
        for gate in range(end):
            step = rise[ray, min(gate + 1, gates - 1)] - rise[ray, max(gate - 1, 0)]
            phase[gate + 1] = phase[gate] + (step / 2 if weights[ray, gate] > 0 else 0)
            weight[gate + 1] = weight[gate] + weights[ray, gate]
        for gate in range(end):
            if weights[ray, gate] > 0:
                first, last = max(gate - reach, 0), min(gate + reach + 1, end)
                totals[ray, gate] = phase[last] - phase[first]
                shares[ray, gate] = (
                    totals[ray, gate] * weights[ray, gate] / (weight[last] - weight[first])
                )
    return shares, totals
