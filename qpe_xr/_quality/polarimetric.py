"""Raindrops are alike, so their echo is well correlated and its phase smooth."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Floats, Integers
from .._core.errors import InputError, require_number
from .._core.kernels import inlined, kernel, map_whole
from .._core.reflectivity import UNDETECT
from .._geometry.rays import Rays
from .._geometry.scan import rays_of
from .index import remove_echo, with_index
from .neighbourhood import echo_end

_RHOHV_BAD, _RHOHV_GOOD = 0.7, 0.92
_RHOHV_TEXTURE = (0.05, 0.2)  # smooth, rough
_PHIDP_TEXTURE = (15.0, 45.0)  # degrees
_GATES = 2  # either way
_ZERO, _ONE = np.float32(0), np.float32(1)


def polarimetric(
    sweep: xr.Dataset,
    rhohv_bad: float = _RHOHV_BAD,
    rhohv_good: float = _RHOHV_GOOD,
    remove_below: float | None = None,
) -> xr.Dataset:
    """Rate how much an echo looks like precipitation in RHOHV and PHIDP.

    The index is the mean of up to three ratings over 3 × 5 bins: RHOHV (counted twice), its
    texture, and the texture of PHIDP. Bins without echo or without RHOHV get 1.

    Parameters
    ----------
    rhohv_bad : float, default 0.7
        RHOHV up to this rates 0.
    rhohv_good : float, default 0.92
        RHOHV from this rates 1.
    remove_below : float, optional
        Echo under this quality becomes no echo.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_polarimetric``, from 0 (bad) to 1 (good).
    """
    if require_number("rhohv_bad", rhohv_bad, 0, 1) >= require_number(
        "rhohv_good", rhohv_good, 0, 1
    ):
        raise InputError("rhohv_bad must be lower than rhohv_good")
    names = [name for name in ("RHOHV", "PHIDP") if name in sweep.variables]
    if "RHOHV" in names:
        rate = partial(polarimetric_rating, rays_of(sweep), bad=rhohv_bad, good=rhohv_good)
        moments = [sweeps.polar_values(sweep, sweep.variables[name]) for name in names]
        quality = map_whole(rate, sweeps.reflectivity(sweep), *moments)
    elif "RHOHV" in sweep.attrs.get("volume_moments", "").split():
        quality = 1  # a Doppler sweep between polarimetric ones
    else:
        raise InputError(
            "polarimetric needs RHOHV, which the sweep lacks; if it is in a file of its own, "
            "pass both files to qx.open_volume"
        )
    parameters = {"rhohv_bad": rhohv_bad, "rhohv_good": rhohv_good, "moments": " ".join(names)}
    rated = with_index(sweep, "polarimetric", quality, "polarimetric echo type", **parameters)
    return remove_echo(rated, "polarimetric", remove_below)


def polarimetric_rating(
    rays: Rays,
    dbz: Floats,
    rhohv: Floats,
    phidp: Floats | None = None,
    bad: float = _RHOHV_BAD,
    good: float = _RHOHV_GOOD,
) -> Floats:
    moments = dbz, rhohv, rhohv[:0] if phidp is None else phidp
    arrays = (np.ascontiguousarray(one, np.float32) for one in moments)
    return _mean_vote(*arrays, rays.neighbours(1), np.float32(bad), np.float32(good))


@kernel
def _mean_vote(
    dbz: Floats,
    rhohv: Floats,
    phidp: Floats,
    neighbours: Integers,
    bad: np.float32,
    good: np.float32,
) -> Any:
    """RHOHV has two votes, and each texture that is known has one. ``phidp`` may be empty."""
    quality = np.ones(dbz.shape, np.float32)
    for ray in range(dbz.shape[0]):
        own, rated, end = dbz[ray], quality[ray], echo_end(dbz[ray])
        correlation = _window_mean(rhohv, neighbours[ray], end, False, _ZERO)
        rhohv_steps = _window_mean(rhohv, neighbours[ray], end, True, _ZERO)
        phase_steps = _window_mean(phidp, neighbours[ray], end, True, np.float32(360))
        for gate in range(end):
            first = _falling(correlation[gate], good, bad)
            second = _falling(np.sqrt(rhohv_steps[gate]), _RHOHV_TEXTURE[0], _RHOHV_TEXTURE[1])
            third = _falling(np.sqrt(phase_steps[gate]), _PHIDP_TEXTURE[0], _PHIDP_TEXTURE[1])
            cast = _ONE + _ONE + _is_known(rhohv_steps[gate]) + _is_known(phase_steps[gate])
            is_rated = (own[gate] > np.float32(UNDETECT)) & (_is_known(correlation[gate]) > 0)
            rated[gate] = (first + first + second + third) / cast if is_rated else _ONE
    return quality


@kernel
def _window_mean(
    values: Floats, rays: Integers, end: int, of_steps: bool, period: np.float32
) -> Any:
    """For the first ``end`` gates, the mean over these rays and the gates nearby; or NaN.

    With ``of_steps`` it is that of the squared steps from gate to gate, which wrap at ``period``.
    """
    padded = np.zeros((2, end + 2 * _GATES), np.float32)
    sums, counts = padded[0][_GATES:], padded[1][_GATES:]
    per_period = _ONE / period if period else _ZERO
    for ray in rays:
        if 0 <= ray < values.shape[0]:
            row = values[ray]
            following = row[1:] if of_steps else row
            for gate in range(min(end + _GATES, following.size)):
                step = following[gate] - row[gate]
                step -= period * np.rint(step * per_period)
                value = step * step if of_steps else row[gate]
                sums[gate] += value if _is_known(value) else _ZERO
                counts[gate] += _is_known(value)
    means, sums, counts = np.empty(end, np.float32), padded[0], padded[1]
    for gate in range(end):
        total = count = _ZERO
        for shift in range(2 * _GATES + 1):
            total += sums[np.uint64(gate + shift)]
            count += counts[np.uint64(gate + shift)]
        means[gate] = total / count
    return means


@inlined
def _is_known(value: np.float32) -> Any:
    return _ONE if abs(value) < np.float32(np.inf) else _ZERO


@inlined
def _falling(value: np.float32, start: float | np.float32, end: float | np.float32) -> Any:
    """1 up to ``start``, and 0 from ``end`` on or where the value is missing."""
    share = _ONE - (value - np.float32(start)) / np.float32(end - start)
    return min(share, _ONE) if share > 0 else _ZERO
