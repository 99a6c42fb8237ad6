"""Rain on the way weakens the echo from behind it, at X band most of all."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import isotonic_regression

from .._core import sweeps
from .._core.errors import InputError, require_choice, require_positive
from .._core.kernels import map_whole
from .._core.reflectivity import UNDETECT, reflectivity_name
from .index import add_index, falling
from .neighbourhood import gates_in


class _Band(NamedTuple):
    longest_wavelength: float  # metres
    db_per_degree: float  # two-way loss for each degree of PHIDP
    a: float  # one-way loss is a·Z^b dB/km
    b: float


_BANDS = {
    "X": _Band(0.0375, 0.28, 1.2e-4, 0.8),
    "C": _Band(0.075, 0.08, 2.0e-5, 0.8),
    "S": _Band(0.15, 0.02, 3.0e-6, 0.8),
}
_LOSS = "path_integrated_attenuation"
_CORRECTED = "attenuation_corrected"
_HIGHEST_DBZ, _HIGHEST_LOSS = 59.0, 20.0
_PHASE_BLOCK = 1500.0  # metres over which PHIDP is averaged


def attenuation(
    sweep: xr.Dataset,
    band: str | None = None,
    method: str = "auto",
    pia_max: float = 10.0,
    correct: bool = False,
) -> xr.Dataset:
    """Add ``qi_attenuation`` = 1 − PIA / pia_max, and the two-way loss PIA itself, in dB.

    Parameters
    ----------
    band
        ``"X"``, ``"C"`` or ``"S"``. Default: from the file's wavelength.
    method
        ``"phidp"`` takes the loss from the rise of differential phase, ``"reflectivity"`` from
        wradlib's constrained gate-by-gate correction; ``"auto"`` uses PHIDP where present.
    correct
        Add the loss to the echo, up to ``pia_max``. A sweep is never corrected twice.
    """
    require_choice("method", method, ("auto", "phidp", "reflectivity"))
    require_positive("pia_max", pia_max)
    band = _band_of(sweep, band)
    if method == "auto":
        method = "phidp" if "PHIDP" in sweep.variables else "reflectivity"
    dbz = sweeps.reflectivity(sweep)
    corrected = _CORRECTED in sweep.variables[reflectivity_name(sweep)].attrs
    if corrected and _LOSS in sweep.variables:
        loss = sweeps.polar_values(sweep, sweep.variables[_LOSS])
    else:
        loss = _estimate(sweep, dbz, _BANDS[band], method)
    if correct and not corrected:
        restored = np.where(dbz > UNDETECT, dbz + np.minimum(loss, np.float32(pia_max)), dbz)
        sweep = sweeps.with_reflectivity(sweep, restored, **{_CORRECTED: method})
    described = {"long_name": "two-way path-integrated attenuation", "units": "dB"}
    sweep = sweep.assign({_LOSS: (sweeps.polar_dims(sweep), loss, described)})
    parameters = {"band": band, "method": method, "pia_max": pia_max, "correct": correct}
    return add_index(sweep, "attenuation", falling(loss, 0, pia_max), "attenuation", **parameters)


def _band_of(sweep: xr.Dataset, band: str | None) -> str:
    if band is not None:
        require_choice("band", str(band).upper(), _BANDS)
        return band.upper()
    wavelength = sweep.attrs.get("wavelength", 0)
    for name, constants in _BANDS.items():
        if 0.025 <= wavelength < constants.longest_wavelength:
            return name
    raise InputError("the sweep states no X, C or S band wavelength; pass band='X', 'C' or 'S'")


def _estimate(sweep: xr.Dataset, dbz: np.ndarray, band: _Band, method: str) -> np.ndarray:
    ranges = sweeps.ranges_of(sweep)
    if method == "reflectivity":
        return map_whole(partial(_loss_from_reflectivity, band, ranges), dbz)
    if "PHIDP" not in sweep.variables:
        raise InputError("method='phidp' needs PHIDP, which the sweep lacks")
    names = [name for name in ("PHIDP", "RHOHV") if name in sweep.variables]
    moments = [sweeps.polar_values(sweep, sweep.variables[name]) for name in names]
    return map_whole(partial(_loss_from_phase, band, ranges), dbz, *moments)


def _loss_from_reflectivity(band: _Band, ranges: np.ndarray, dbz: np.ndarray) -> np.ndarray:
    from wradlib import atten

    # Hail and clutter would break the constraint by themselves, whatever the loss.
    rain = np.minimum(np.nan_to_num(dbz, nan=UNDETECT), _HIGHEST_DBZ - 4).astype(float)
    with np.errstate(over="ignore", invalid="ignore"):
        loss = atten.correct_attenuation_constrained(
            rain,
            a_max=band.a,
            a_min=band.a / 7,
            n_a=8,
            b_max=band.b,
            b_min=band.b - 0.05,
            n_b=3,
            gate_length=float(np.median(np.diff(ranges))) / 1000,
            constraints=[atten.constraint_dbz, atten.constraint_pia],
            constraint_args=[[_HIGHEST_DBZ], [_HIGHEST_LOSS]],
            sector_thr=1,  # each ray for itself, so that their order cannot matter
        )
    return np.fmin(loss, _HIGHEST_LOSS).astype(np.float32)


def _loss_from_phase(
    band: _Band,
    ranges: np.ndarray,
    dbz: np.ndarray,
    phidp: np.ndarray,
    rhohv: np.ndarray | None = None,
) -> np.ndarray:
    rain = (dbz > 10) & np.isfinite(phidp) & (True if rhohv is None else rhohv > 0.9)
    # One-byte IRIS phase wraps at 180°.
    period = 180 if rain.any() and phidp[rain].min() >= 0 and phidp[rain].max() <= 180 else 360
    size = max(gates_in(_PHASE_BLOCK, ranges), 4)
    starts = np.arange(0, ranges.size, size)
    turns = np.where(rain, np.exp(2j * np.pi * np.nan_to_num(phidp) / period), 0)
    sums, counts = (np.add.reduceat(part, starts, axis=1) for part in (turns, rain.astype(int)))
    steady = (counts >= 0.75 * size) & (np.abs(sums) > 0.95 * counts)
    loss = np.zeros(dbz.shape, np.float32)
    for ray in np.flatnonzero(steady.sum(axis=1) >= 3):
        phase = np.unwrap(np.angle(sums[ray, steady[ray]])) * period / (2 * np.pi)
        rising = isotonic_regression(phase).x
        rise = np.maximum(rising - np.median(rising[:3]), 0)
        middles = starts[steady[ray]] + (size - 1) / 2
        loss[ray] = band.db_per_degree * np.interp(np.arange(ranges.size), middles, rise)
    return loss
