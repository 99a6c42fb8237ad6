"""Rain on the way weakens the echo from behind it, at X band most of all."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError, require_choice, require_positive
from .._core.kernels import map_whole
from .._core.reflectivity import UNDETECT, reflectivity_name
from .index import add_index, falling
from .phase import band_of, phase_moments, phase_name, phase_rise


class _Band(NamedTuple):
    db_per_degree: float  # two-way loss for each degree of PHIDP
    a: float  # one-way loss is a·Z^b dB/km
    b: float


_BANDS = {
    "X": _Band(0.28, 1.2e-4, 0.8),
    "C": _Band(0.08, 2.0e-5, 0.8),
    "S": _Band(0.02, 3.0e-6, 0.8),
}
_LOSS = "path_integrated_attenuation"
_CORRECTED = "attenuation_corrected"
_HIGHEST_DBZ, _HIGHEST_LOSS = 59.0, 20.0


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
    band : str, optional
        ``"X"``, ``"C"`` or ``"S"``. Default: from the file's wavelength.
    method : str, default "auto"
        ``"phidp"`` takes the loss from the rise of differential phase, ``"reflectivity"`` from
        wradlib's constrained gate-by-gate correction; ``"auto"`` uses PHIDP where present.
    pia_max : float, default 10
        The two-way loss in dB at which the quality reaches 0.
    correct : bool, default False
        Add the loss to the echo, up to ``pia_max``. A sweep is never corrected twice.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_attenuation``, from 0 (bad) to 1 (good), and
        ``path_integrated_attenuation`` in dB.
    """
    require_choice("method", method, ("auto", "phidp", "reflectivity"))
    require_positive("pia_max", pia_max)
    band = band_of(sweep, band)
    if method == "auto":
        method = "phidp" if phase_name(sweep) else "reflectivity"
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


def _estimate(sweep: xr.Dataset, dbz: np.ndarray, band: _Band, method: str) -> np.ndarray:
    ranges = sweeps.ranges_of(sweep)
    if method == "reflectivity":
        return map_whole(partial(_loss_from_reflectivity, band, ranges), dbz)
    if phase_name(sweep) is None:
        raise InputError("method='phidp' needs PHIDP, which the sweep lacks")
    return map_whole(partial(_loss_from_phase, band, ranges), dbz, *phase_moments(sweep))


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


def _loss_from_phase(band: _Band, ranges: np.ndarray, *moments: np.ndarray) -> np.ndarray:
    return np.float32(band.db_per_degree) * phase_rise(ranges, *moments)[0]
