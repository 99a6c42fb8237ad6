"""Raindrops are alike, so their echo is well correlated and its phase smooth."""

from functools import partial

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError, require_number
from .._core.kernels import map_whole
from .._geometry.scan import rays_of
from .index import add_index, falling, for_echo, remove_echo
from .neighbourhood import texture, window_mean

_RHOHV_TEXTURE = (0.05, 0.2)  # smooth, rough
_PHIDP_TEXTURE = (15.0, 45.0)  # degrees
_GATES = 2


def polarimetric(
    sweep: xr.Dataset,
    rhohv_bad: float = 0.7,
    rhohv_good: float = 0.92,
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
        rate = partial(_rate, rays_of(sweep).neighbours(1), rhohv_bad, rhohv_good)
        moments = [sweeps.polar_values(sweep, sweep.variables[name]) for name in names]
        quality = for_echo(sweep, map_whole(rate, *moments))
    elif "RHOHV" in sweep.attrs.get("volume_moments", "").split():
        quality = 1  # a Doppler sweep between polarimetric ones
    else:
        raise InputError(
            "polarimetric needs RHOHV, which the sweep lacks; if it is in a file of its own, "
            "pass both files to qx.open_volume"
        )
    parameters = {"rhohv_bad": rhohv_bad, "rhohv_good": rhohv_good, "moments": " ".join(names)}
    rated = add_index(sweep, "polarimetric", quality, "polarimetric echo type", **parameters)
    return remove_echo(rated, "polarimetric", remove_below)


def _rate(
    neighbours: np.ndarray,
    bad: float,
    good: float,
    rhohv: np.ndarray,
    phidp: np.ndarray | None = None,
) -> np.ndarray:
    correlation = falling(window_mean(rhohv, neighbours, _GATES), good, bad)
    votes = [correlation, correlation, falling(texture(rhohv, neighbours, _GATES), *_RHOHV_TEXTURE)]
    if phidp is not None:
        votes.append(falling(texture(phidp, neighbours, _GATES, 360), *_PHIDP_TEXTURE))
    cast = np.isfinite(votes).sum(axis=0)
    mean = np.nansum(votes, axis=0) / np.maximum(cast, 1)
    return np.where(np.isfinite(correlation), mean, 1).astype(np.float32)
