"""Rain on the way weakens the echo from behind it, at X band most of all."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Floats, Integers, ramp
from .._core.errors import InputError, require_choice, require_positive
from .._core.kernels import kernel, map_whole, plain
from .._core.reflectivity import UNDETECT, reflectivity_name, to_linear
from .._core.sweeps import GASES_ATTRIBUTE
from .._geometry.scan import Scan
from .bands import BANDS, Band, band_of
from .freezing_level import share_under, stored_level
from .index import falling, with_index
from .neighbourhood import echo_end, gate_length
from .phase import phase_moments, phase_name, phase_rise

LOSS = "path_integrated_attenuation"
CORRECTED_ATTRIBUTE = "attenuation_corrected"
_HIGHEST_DBZ, _HIGHEST_LOSS = 59.0, 20.0  # dBZ and dB that a credible correction stays within
_A_SHARES, _B_STEPS = np.linspace(1, 1 / 7, 8), np.linspace(0, 0.05, 3)  # the weaker relations
_RAYS_AT_ONCE = 64
_SNOW_SHARE, _WET_CORE_DBZ = 0.03, (38.0, 45.0)  # of rain's loss; stronger echo aloft is not snow
_SURE_LOSS, _STUCK_SHARE = 2.0, 0.1  # dB by the echo, of which a sound phase shows this share
_GAS_HEIGHT = 4000.0  # metres; the loss goes with the square of the pressure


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
        a constrained gate-by-gate correction; ``"auto"`` uses PHIDP where it is sound.
    pia_max : float, default 10
        The two-way loss in dB at which the quality reaches 0.
    correct : bool, default False
        Add the loss to the echo, up to ``pia_max``. A sweep is never corrected twice.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_attenuation``, from 0 (bad) to 1 (good), and
        ``path_integrated_attenuation`` in dB.

    References
    ----------
    Jacobi and Heistermann (2016), as wradlib credits it: ``jacobi2016`` in references.bib.
    """
    require_choice("method", method, ("auto", "phidp", "reflectivity"))
    require_positive("pia_max", pia_max)
    band = band_of(sweep, band)
    sweep, _ = corrected_for_attenuation(sweep, band, method, pia_max if correct else None)
    method = _main_method(sweep, method)
    quality = falling(sweeps.polar_values(sweep, sweep.variables[LOSS]), 0, pia_max)
    parameters = {"band": band, "method": method, "pia_max": pia_max, "correct": correct}
    return with_index(sweep, "attenuation", quality, "attenuation", **parameters)


def corrected_for_attenuation(
    sweep: xr.Dataset, band: str, method: str, most: float | None
) -> tuple[xr.Dataset, Any]:
    """With the loss as a variable, and up to ``most`` dB of it given back to the echo.

    Beside the sweep comes 1 for each ray whose loss was told from its echo, and 0 for the others.
    """
    dbz = sweeps.reflectivity(sweep)
    done_by = sweep.variables[reflectivity_name(sweep)].attrs.get(CORRECTED_ATTRIBUTE)
    if done_by and LOSS in sweep.variables:
        return sweep, np.full(len(dbz), done_by == "reflectivity", np.float32)
    main = _main_method(sweep, method)
    if main == "phidp" and phase_name(sweep) is None:
        raise InputError("method='phidp' needs PHIDP, which the sweep lacks")
    find = partial(_loss, BANDS[band], Scan.of(sweep), method == "auto")
    phase = phase_moments(sweep) if main == "phidp" else []
    loss, from_echo = map_whole(find, dbz, stored_level(sweep), *phase, layers=2)
    if most is not None and not done_by:
        restored = map_whole(partial(_with_loss, most), dbz, loss)
        sweep = sweeps.with_reflectivity(sweep, restored, **{CORRECTED_ATTRIBUTE: main})
    described = {"long_name": "two-way path-integrated attenuation", "units": "dB"}
    variable = xr.Variable(sweeps.polar_dims(sweep), loss, described)
    return sweeps.with_variables(sweep, {LOSS: variable}), from_echo[:, 0]


def _main_method(sweep: xr.Dataset, method: str) -> str:
    return method if method != "auto" else "phidp" if phase_name(sweep) else "reflectivity"


def corrected_for_gases(sweep: xr.Dataset, band: str | None = None) -> xr.Dataset:
    """Give back the two-way loss in oxygen and vapour, unless the radar has done so.

    The loss is 2 ∫ k exp(−h / 4 km) dr, with the band's k at sea level and the beam's height h.
    Many radars correct it without saying so. Where the file is silent, half of it is given back.
    """
    share = {"yes": 0.0, "no": 1.0}.get(str(sweep.attrs.get(GASES_ATTRIBUTE)), 0.5)
    if not share or GASES_ATTRIBUTE in sweep.variables[reflectivity_name(sweep)].attrs:
        return sweep
    scan = Scan.of(sweep)
    per_km = share * BANDS[band or "C"].gases * np.exp(-scan.heights / _GAS_HEIGHT)
    loss = np.cumsum(2 * per_km * np.diff(scan.ranges, prepend=0) / 1000).astype(np.float32)
    dbz = sweeps.reflectivity(sweep)
    return sweeps.with_reflectivity(
        sweep, dbz + loss * (dbz > UNDETECT), **{GASES_ATTRIBUTE: share}
    )


def _with_loss(most: float, dbz: Floats, loss: Floats) -> Floats:
    return _given_back(plain(dbz), plain(loss), np.float32(most))


@kernel
def _given_back(dbz: Floats, loss: Floats, most: np.float32) -> Floats:
    restored = np.empty(dbz.shape, np.float32)
    for ray in range(dbz.shape[0]):
        for gate in range(dbz.shape[1]):
            value = dbz[ray, gate]
            given = value + np.minimum(loss[ray, gate], most)
            restored[ray, gate] = given if value > np.float32(UNDETECT) else value
    return restored


def _loss(
    band: Band, scan: Scan, fall_back: bool, dbz: Floats, level: Floats, *phase: Floats
) -> Any:
    """The loss in dB, and where it was told from the echo. Dry snow takes next to nothing."""
    wet, rain = None, dbz
    if (level < scan.heights[-1] + scan.ranges[-1] * np.radians(scan.beam_width)).any():
        wet = np.maximum(share_under(level, scan) + np.isnan(level), ramp(dbz, _WET_CORE_DBZ))
        rain = dbz + np.float32(10 / band.b) * np.log10(np.maximum(wet, np.float32(_SNOW_SHARE)))
    if not phase:
        loss = _loss_from_reflectivity(band, scan.ranges, rain)
        return np.stack([loss, np.ones_like(loss)])
    rise, measured = phase_rise(scan.rays, scan.ranges, dbz, *phase)
    if wet is not None:  # crystals shift the phase too
        rise = np.cumsum(np.diff(rise, prepend=rise[:, :1]) * wet, axis=1, dtype=np.float32)
    loss, unsound = np.float32(band.db_per_degree) * rise, np.zeros(len(dbz), bool)
    if fall_back:  # a phase that is noise, or that is stuck, says nothing of the loss
        expected = _loss_from_reflectivity(band, scan.ranges, rain)
        is_heavy = expected[:, -1] > _SURE_LOSS
        is_stuck = loss[is_heavy, -1].sum() < _STUCK_SHARE * expected[is_heavy, -1].sum()
        unsound = ~measured.any(axis=1) | is_stuck | (not rise.any())
        loss[unsound] = expected[unsound]
    return np.stack([loss, np.broadcast_to(unsound[:, None], loss.shape)], dtype=np.float32)


def _loss_from_reflectivity(band: Band, ranges: np.ndarray, dbz: np.ndarray) -> np.ndarray:
    """Each ray takes the strongest relation that keeps its echo and its loss credible.

    This is the method of Jacobi and Heistermann (2016), with each ray for itself.
    """
    rain, two_way_km = plain(dbz), 2 * gate_length(ranges) / 1000
    loss, left = np.empty(rain.shape, np.float32), np.arange(len(rain))
    for b, a in product(band.b - _B_STEPS, band.a * _A_SHARES):
        if left.size:
            left = left[_add_up_loss(rain, left, np.float32(a * two_way_km), np.float32(b), loss)]
    return loss


@kernel
def _add_up_loss(dbz: Floats, rays: Integers, a: np.float32, b: np.float32, loss: Floats) -> Any:
    """Fill these rays of ``loss`` gate by gate, and tell which of them are not credible."""
    gates, most, dry = dbz.shape[1], np.float32(_HIGHEST_LOSS), np.float32(UNDETECT)
    excessive = np.zeros(rays.size, np.bool_)
    # A gate must wait for the one before it, but many rays can go side by side.
    lanes = np.zeros((gates, _RAYS_AT_ONCE), np.float32)
    for first in range(0, rays.size, _RAYS_AT_ONCE):
        some, end = rays[first : first + _RAYS_AT_ONCE], 0
        for ray in some:
            end = max(end, echo_end(dbz[ray]))
        for lane, ray in enumerate(some):
            for gate in range(end):
                lanes[gate, lane] = dbz[ray, gate]
        total, excess = np.zeros(_RAYS_AT_ONCE, np.float32), np.zeros(_RAYS_AT_ONCE, np.float32)
        for gate in range(end):
            row = lanes[gate]
            for lane in range(_RAYS_AT_ONCE):
                before = total[lane]
                # Hail and clutter would break the constraint by themselves, whatever the loss.
                rain = min(row[lane], np.float32(_HIGHEST_DBZ - 4))
                restored = (rain if row[lane] > dry else dry) + before
                over = max(restored - np.float32(_HIGHEST_DBZ), before - most)
                excess[lane] = max(excess[lane], over)
                row[lane], total[lane] = min(before, most), before + a * to_linear(b * restored)
        for lane, ray in enumerate(some):
            excessive[first + lane] = excess[lane] > 0 or (end < gates and total[lane] > most)
            own, behind, whole = loss[ray], loss[ray, end:], min(total[lane], most)
            for gate in range(end):
                own[gate] = lanes[gate, lane]
            for gate in range(gates - end):
                behind[gate] = whole
    return excessive
