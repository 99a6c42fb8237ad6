"""Rain on the way weakens the echo from behind it, at X band most of all."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Floats, Mask
from .._core.errors import InputError, require_choice, require_positive
from .._core.kernels import at_least, at_most, loop, map_whole, one_ramp, ramp, turned
from .._core.reflectivity import UNDETECT, raised, reflectivity_name, to_linear
from .._core.sweeps import GASES_ATTRIBUTE
from .._geometry.scan import Scan
from .bands import BANDS, Band, band_of
from .freezing_level import share_under, stored_level
from .index import falling, with_index
from .neighbourhood import gate_length
from .phase import phase_moments, phase_name, phase_rise

LOSS = "path_integrated_attenuation"
CORRECTED_ATTRIBUTE = "attenuation_corrected"
# The dBZ and the dB that a credible correction stays within.
_HIGHEST_DBZ, _HIGHEST_LOSS = map(np.float32, (59, 20))
_DRY = np.float32(UNDETECT)
_A_SHARES, _B_STEPS = np.linspace(1, 1 / 7, 8), np.linspace(0, 0.05, 3)  # the weaker relations
_SNOW_SHARE = np.float32(0.03)  # of the loss in rain
_WET_CORE_DBZ = np.float32(38), np.float32(45)  # stronger echo aloft is not snow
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
        restored = map_whole(partial(raised, most), dbz, loss)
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
    restored = map_whole(partial(raised, np.inf), sweeps.reflectivity(sweep), loss[None])
    return sweeps.with_reflectivity(sweep, restored, **{GASES_ATTRIBUTE: share})


def _loss(
    band: Band, scan: Scan, fall_back: bool, dbz: Floats, level: Floats, *phase: Floats
) -> tuple[Floats, np.ndarray]:
    """The loss in dB, and 1 where it was told from the echo. None is added over the ceiling."""
    low = scan.under_ceiling
    loss, from_echo = _loss_in_rain(band, low, fall_back, *map(low.cut, (dbz, level, *phase)))
    if low is not scan:
        loss = np.pad(loss, [(0, 0), (0, scan.ranges.size - low.ranges.size)], "edge")
    return loss, np.broadcast_to(from_echo.astype(np.float32)[:, None], loss.shape)


def _loss_in_rain(
    band: Band, scan: Scan, fall_back: bool, dbz: Floats, level: Floats, *phase: Floats
) -> tuple[Floats, Mask]:
    """Dry snow takes next to nothing, but a core is wet at any height."""
    liquid = np.atleast_2d(share_under(level, scan) + np.isnan(level))
    if not phase:
        return _loss_from_reflectivity(band, scan.ranges, dbz, liquid), np.ones(len(dbz), bool)
    rise, measured = phase_rise(scan.rays, scan.ranges, dbz, *phase)
    if (liquid < 1).any():  # crystals shift the phase too
        wet = np.maximum(liquid, ramp(dbz, _WET_CORE_DBZ))
        rise = np.cumsum(np.diff(rise, prepend=rise[:, :1]) * wet, axis=1, dtype=np.float32)
    loss, unsound = np.float32(band.db_per_degree) * rise, np.zeros(len(dbz), bool)
    if fall_back:  # a phase that is noise, or that is stuck, says nothing of the loss
        expected = _loss_from_reflectivity(band, scan.ranges, dbz, liquid)
        is_heavy = expected[:, -1] > _SURE_LOSS
        is_stuck = loss[is_heavy, -1].sum() < _STUCK_SHARE * expected[is_heavy, -1].sum()
        unsound = ~measured.any(axis=1) | is_stuck | (not rise.any())
        loss[unsound] = expected[unsound]
    return loss, unsound


def _loss_from_reflectivity(
    band: Band, ranges: np.ndarray, dbz: np.ndarray, liquid: np.ndarray
) -> np.ndarray:
    """Each ray takes the strongest relation that keeps its echo and its loss credible.

    This is the method of Jacobi and Heistermann (2016), with each ray for itself. ``liquid`` is the
    share of the beam under the freezing level; one ray of it may stand for all.
    """
    two_way_km, loss = 2 * gate_length(ranges) / 1000, np.zeros(dbz.shape, np.float32)
    left = np.flatnonzero(np.fmax.reduce(dbz, axis=1) > _DRY)  # a dry ray loses nothing
    for b, a in product(band.b - _B_STEPS, band.a * _A_SHARES):
        if not left.size:
            break
        lanes, shares = turned(dbz, left), turned(liquid, left if len(liquid) > 1 else None)
        total, excess = np.zeros((2, left.size), np.float32)
        _add_up_loss(lanes, shares, np.float32(a * two_way_km), np.float32(b), total, excess)
        loss[left], left = lanes.T, left[excess > 0]
    return loss


@loop
def _add_up_loss(
    lanes: Floats, liquid: Floats, a: np.float32, b: np.float32, total: Floats, excess: Floats
) -> None:
    """Turn the dBZ on (gate, ray) into the loss. A ray with an ``excess`` is not credible.

    A gate must wait for the one before it, but the rays go side by side.
    """
    for gate in range(lanes.shape[0]):
        own, shares, for_all = lanes[gate], liquid[gate], liquid[gate, 0]
        for ray in range(total.size):
            dbz, before, share = own[ray], total[ray], shares[ray] if shares.size > 1 else for_all
            wet = at_least(at_least(share, _SNOW_SHARE), one_ramp(dbz, *_WET_CORE_DBZ))
            # Hail and clutter would break the constraint by themselves, whatever the loss.
            restored = at_most(at_least(dbz, _DRY), _HIGHEST_DBZ - 4.0) + before
            over = at_least(restored - _HIGHEST_DBZ, before - _HIGHEST_LOSS)
            excess[ray], own[ray] = at_least(over, excess[ray]), at_most(before, _HIGHEST_LOSS)
            total[ray] = before + (wet * a * to_linear(b * restored) if dbz > _DRY else 0.0)
