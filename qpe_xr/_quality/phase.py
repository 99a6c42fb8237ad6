"""The differential phase along each ray: freed of its offset, its folds and its noise."""

import math
from typing import Any

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Doubles, Floats, Integers, Mask
from .._core.kernels import inner_loop, loop, plain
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
    return _median_of_three(rise, measured, rays.neighbours(1)), measured


def _rise(
    phidp: Floats, rain: Mask, period: float, size: int, recovered: int
) -> tuple[Floats, Mask, Doubles]:
    """The rise, where it was measured, and each ray's net change. A block has ``size`` gates."""
    phases = _steady_phases(phidp, rain, period, size)
    rise, net = np.zeros(phidp.shape, np.float32), np.zeros(len(phidp))
    _fit_rays(phases, period, size, recovered, *np.empty((4, phases.shape[1])), rise, net)
    return rise, np.isfinite(phases).repeat(size, axis=1)[:, : phidp.shape[1]], net


def _steady_phases(phidp: Floats, rain: Mask, period: float, size: int) -> Doubles:
    """The mean phase of each block that is full of rain and whose gates agree; else NaN."""
    wet = np.pad(rain, [(0, 0), (0, -rain.shape[1] % size)]).reshape(len(rain), -1, size)
    counts = sum((wet[..., n] for n in range(size)), np.zeros(wet.shape[:2], np.int16))
    rays, blocks = np.nonzero(counts >= _FULL * size)
    gates = np.minimum(blocks * size + np.arange(size)[:, None], phidp.shape[1] - 1)
    angles = phidp.take(rays * phidp.shape[1] + gates) * np.float32(2 * math.pi / period)
    is_wet = wet[rays, blocks].T
    cosines, sines = (np.sum(of(angles), axis=0, where=is_wet) for of in (np.cos, np.sin))
    is_steady = np.hypot(cosines, sines) > _STEADY * counts[rays, blocks]
    phases = np.full(counts.shape, np.nan)
    means = np.arctan2(sines, cosines) * (period / 2 / math.pi)
    phases[rays[is_steady], blocks[is_steady]] = means[is_steady]
    return phases


@loop
def _fit_rays(
    blocks: Doubles, period: float, size: int, recovered: int,
    phases: Doubles, middles: Doubles, means: Doubles, counts: Doubles, rise: Floats, net: Doubles,
) -> None:  # fmt: skip
    """Unfold each ray and fit it. The ``blocks`` that take no part become NaN."""
    for ray in range(blocks.shape[0]):
        found = 0
        for block in range(blocks.shape[1]):
            phase = blocks[ray, block]
            if np.isfinite(phase):
                folds = np.rint((phase - phases[found - 1]) / period) if found else 0.0
                phases[found], middles[found] = (
                    phase - period * folds,
                    block * size + (size - 1) / 2,
                )
                found += 1
        first = _first_steady(phases[:found], middles, recovered)
        is_enough = found - first >= _FEWEST_BLOCKS
        for block in range(np.int64(middles[first]) // size if is_enough else blocks.shape[1]):
            blocks[ray, block] = np.nan
        if is_enough:
            for n in range(3):
                net[ray] += (phases[found - 1 - n] - phases[first + n]) / 3
            _make_never_falling(phases[first:found], means, counts)
            _interpolate(phases[first:found], middles[first:], rise[ray])


@inner_loop
def _first_steady(phases: Doubles, middles: Doubles, recovered: int) -> int:
    """The first block after the receiver's recovery."""
    first = 0
    while first + 3 < phases.size and middles[first] < recovered:
        later = max(phases[first + 3] - phases[first + 1], 0.0) / 2
        if phases[first + 1] - phases[first] <= _RECOVERY_STEP + 2 * later:
            break
        first += 1
    return first


@inner_loop
def _make_never_falling(values: Doubles, means: Doubles, counts: Doubles) -> None:
    """Isotonic regression, by pooling neighbours that fall."""
    top, done = -1, 0
    for n in range(values.size):
        top += 1
        means[top], counts[top] = values[n], 1
        while top and means[top - 1] > means[top]:
            pooled = counts[top - 1] + counts[top]
            means[top - 1] += (means[top] - means[top - 1]) * counts[top] / pooled
            counts[top - 1], top = pooled, top - 1
    for pool in range(top + 1):
        for _ in range(np.int64(counts[pool])):
            values[done], done = means[pool], done + 1


@inner_loop
def _interpolate(rising: Doubles, middles: Doubles, rise: Floats) -> None:
    """From the blocks to the gates. The median of the first three blocks is the offset."""
    for n in range(1, rising.size):
        is_last = n + 1 == rising.size
        slope = 0.0 if is_last else (rising[n + 1] - rising[n]) / (middles[n + 1] - middles[n])
        end = rise.size if is_last else min(math.ceil(middles[n + 1]), rise.size)
        for gate in range(math.ceil(middles[n]), end):
            rise[gate] = rising[n] - rising[1] + slope * (gate - middles[n])


def _median_of_three(rise: Floats, measured: Mask, beside: Integers) -> Floats:
    is_measured = np.logical_or.reduce(measured, axis=1)
    rays = np.flatnonzero((beside >= 0).all(axis=1) & is_measured[beside].all(axis=1))
    left, own, right = (rise[beside[rays, side]] for side in range(3))
    rise[rays] = np.minimum(np.maximum(own, np.minimum(left, right)), np.maximum(left, right))
    return rise


def share_out(rise: Floats, weights: Floats, reach: int) -> tuple[Floats, Floats]:
    """The rise within ``reach`` gates of each gate, shared among them by weight; and that rise.

    With a power of Z as the weight, the phase sets the amount and the reflectivity only its
    shape. So no calibration offset or partial blockage changes the result.
    """
    shares, totals = np.zeros((2, *rise.shape), np.float32)
    _share_out(
        plain(rise), plain(weights), reach, *np.zeros((2, rise.shape[1] + 1)), shares, totals
    )
    return shares, totals


@loop
def _share_out(
    rise: Floats, weights: Floats, reach: int,
    phase: Doubles, weight: Doubles, shares: Floats, totals: Floats,
) -> None:  # fmt: skip
    rays, gates = rise.shape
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
