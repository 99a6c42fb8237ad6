"""Rain rate from the moments that a radar has."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from ..._core import sweeps
from ..._core.arrays import MaybeLazy
from ..._core.errors import InputError, require_choice, require_number, require_positive
from ..._core.kernels import map_whole, ramp
from ..._core.lazy import is_lazy
from ..._core.provenance import variable_attrs
from ..._core.reflectivity import RATE_ATTRS, UNDETECT, find_reflectivity, standardise
from ..._core.types import Dem
from ..._geometry.scan import Scan
from ..._io.grids import Terrain, terrain_if_any
from ..._io.trees import Sweeps, map_volume
from ..._products.profile import band_level
from ..._products.radar import Radar
from ..._quality.attenuation import CORRECTED_ATTRIBUTE
from ..._quality.bands import BANDS, band_of
from ..._quality.error_sources import ground_under_beam, highest_ground
from ..._quality.freezing_level import (
    LEVEL,
    MELTING_DEPTH,
    FreezingLevel,
    is_level_given,
    level_at_bins,
    share_under,
    stored_level,
)
from ..._quality.neighbourhood import gate_lengths, gates_in
from ..._quality.phase import PHASE_NAMES, phase_in_degrees, phase_name, phase_rise, share_out
from .relations import BAND_RELATIONS, HAIL_CAP, PHASE_POWER, SNOW, Z_R, Relations, blended_rate

RadarData = TypeVar("RadarData", xr.Dataset, xr.DataTree)
MOMENTS = ("ZDR", "KDP", *PHASE_NAMES, "RHOHV")
_ASSUMED_LEVEL = 3000.0  # metres over the antenna, where no freezing level is given or found
_SNOW_LEVEL = (400.0, 100.0)  # metres of freezing level over the ground, as rain turns to snow
_KDP_REACH, _PATH_REACH = 2.5e3, 40e3  # metres along the ray, either way
_RAIN_RHOHV = (0.8, 0.9)
_MOST_LOSS = 10.0  # dB of attenuation that is given back to the echo
_LIGHT_RAIN, _LIGHT_ZDR, _FEWEST_LIGHT = (15.0, 25.0), (-0.3, 1.0), 200  # dBZ, dB, bins
_HAIL_DBZ = 50.0  # stronger echo adds Z but no phase


@dataclass(frozen=True)
class _Settings:
    relation: tuple[float, float]
    hail_cap: float
    band: str | None
    restores_loss: bool = True  # whether Z gets back the loss that the phase shows, if it has not

    @property
    def relations(self) -> Relations | None:
        return BAND_RELATIONS[self.band] if self.band else None


def rain_rate(
    data: RadarData,
    band: str | None = None,
    *,
    relation: str | Sequence[float] = "marshall-palmer",
    hail_cap: float = HAIL_CAP,
    freezing_level: FreezingLevel | None = None,
    dem: Dem | None = None,
) -> RadarData:
    """Add ``RATE``, the rain in mm/h, from whichever of DBZH, ZDR, KDP, PHIDP and RHOHV exist.

    Weak rain comes from Z. Under the melting layer, stronger rain comes more and more from ZDR,
    from the attenuation that the phase along the ray shows, and from KDP. The last two do not
    depend on the radar's calibration.

    Parameters
    ----------
    data : DataTree or Dataset
        A volume, a sweep, or any Dataset with ``DBZH``. Without rays, KDP is used as given.
    band : {"X", "C", "S"}, optional
        Default: from the wavelength. It is needed only with polarimetric moments.
    relation : str or (float, float), default "marshall-palmer"
        ``(a, b)`` of Z = a R^b, or ``"marshall-palmer"`` (200, 1.6), ``"convective"`` (300, 1.4),
        ``"tropical"`` (216, 1.39) or ``"snow"`` (100, 2).
    hail_cap : float, default 53
        Reflectivity above this many dBZ gives no more rain.
    freezing_level : float, DataArray or Dataset, optional
        Metres above sea level: a number, a field with units, or a vertical profile. At the
        ground's height or lower it means snow. Default: that of a prepared volume, or from the
        bright band, or else 3000 m over the antenna. If it is given for data without rays, they
        must have the ground's ``altitude`` in metres.
    dem : path, list or DataArray, optional
        Terrain, which tells where the ground gets snow. Default: the ``dem`` option. Without any,
        the ground is taken to be about as high as the antenna.

    Returns
    -------
    DataTree or Dataset
        A copy with ``RATE`` (mm/h) and ``rate_method``, a flag for the estimator with most
        weight. KDP from the phase (°/km) is added as ``KDP``, or as ``processed_KDP`` if the
        file has its own. ``rate_reflectivity`` is the dBZ that was used, so that ``RATE`` can
        follow a later change of it. Lazy if ``data`` is.

    References
    ----------
    The relations are those of Py-ART and CSU_RadarTools: ``pyart``, ``csu_radartools`` and
    ``diederich2015`` in references.bib. Their blend is our own.

    Examples
    --------
    >>> rated = [qx.rain_rate(volume) for volume in volumes]
    >>> rate = qx.composite(rated, grid, "surface", variable="RATE")
    """
    if isinstance(data, xr.Dataset) and not {"range", "azimuth"} <= data.variables.keys():
        return _of_points(data, _settings([data], band, relation, hail_cap), freezing_level)

    def rated(found: Sweeps) -> Sweeps:
        done = with_rates(
            list(found.values()), band, relation, hail_cap, freezing_level, terrain_if_any(dem)
        )
        return dict(zip(found, map(with_own_rate_reflectivity, done), strict=True))

    return map_volume(rated, data)


def with_rates(
    found: Sequence[xr.Dataset],
    band: str | None = None,
    relation: str | Sequence[float] = "marshall-palmer",
    hail_cap: float = HAIL_CAP,
    freezing_level: FreezingLevel | None = None,
    terrain: Terrain | None = None,
    polarimetric: bool = True,
    restores_loss: bool = True,
) -> list[xr.Dataset]:
    """``rain_rate`` of one radar's sweeps."""
    settings = _settings(found if polarimetric else [], band, relation, hail_cap)
    settings = replace(settings, restores_loss=restores_loss)
    is_sought = freezing_level is None and settings.band and LEVEL not in found[0].variables
    own = band_level(Radar(found)) if is_sought else None
    return [
        _of_sweep(one, settings, freezing_level, stored_level(one) if own is None else own, terrain)
        for one in found
    ]


def with_own_rate_reflectivity(sweep: xr.Dataset) -> xr.Dataset:
    """A copy of that array, so that even an edit of the reflectivity in place shows."""
    if sweeps.RATE_REFLECTIVITY not in sweep.variables:
        return sweep
    copy = sweep.variables[sweeps.RATE_REFLECTIVITY].copy()
    return sweeps.with_variables(sweep, {sweeps.RATE_REFLECTIVITY: copy})


def with_rate_reflectivity(sweep: xr.Dataset) -> xr.Dataset:
    """Note that RATE is that of the reflectivity as it is now."""
    attrs = variable_attrs("reflectivity from which RATE was made", "dBZ")
    source = xr.Variable(sweeps.polar_dims(sweep), sweeps.reflectivity(sweep), attrs, fastpath=True)
    return sweeps.with_variables(sweep, {sweeps.RATE_REFLECTIVITY: source})


def as_relation(relation: str | Sequence[float]) -> tuple[float, float]:
    if isinstance(relation, str):
        require_choice("relation", relation.lower(), Z_R)
        relation = Z_R[relation.lower()]
    if np.shape(relation) != (2,):
        raise InputError(f"relation must be a name, or (a, b) of Z = a R^b; not {relation!r}")
    return (
        require_positive("relation's a", relation[0]),
        require_number("relation's b", relation[1], 0.5, 4),
    )


def _settings(
    parts: Sequence[xr.Dataset], band: str | None, relation: str | Sequence[float], hail_cap: float
) -> _Settings:
    pair = as_relation(relation)
    needed = any(name in part.variables for part in parts for name in MOMENTS[:-1])
    band = band_of(parts[0], band) if needed or band is not None else None
    return _Settings(pair, require_number("hail_cap", hail_cap, 0, 120), band if needed else None)


def _of_sweep(
    sweep: xr.Dataset,
    settings: _Settings,
    given: FreezingLevel | None,
    own: MaybeLazy,
    terrain: Terrain | None,
) -> xr.Dataset:
    scan, phase = Scan.of(sweep), phase_name(sweep) if settings.band else None
    sources = {"ZDR": "ZDR", "KDP": "KDP", "RHOHV": "RHOHV", "PHIDP": phase}
    names = [name for name, source in sources.items() if source in sweep.variables]
    moments = [
        phase_in_degrees(sweep)
        if name == "PHIDP"
        else sweeps.polar_values(sweep, sweep.variables[name])
        for name in names
    ]
    level = own if given is None else level_at_bins(given, sweep, scan)
    restored = CORRECTED_ATTRIBUTE in sweep.variables[find_reflectivity(sweep)].attrs
    restored |= not settings.restores_loss
    snow = _snow_share(level, scan, terrain)
    rate = partial(_low_first, partial(_on_rays, settings, names, restored), bool(phase), scan)
    arrays = sweeps.reflectivity(sweep), level, snow, *moments
    layers = map_whole(rate, *arrays, layers=2 + bool(phase))
    dims = sweeps.polar_dims(sweep)
    stated = "the volume's own" if given is None else "field" if np.ndim(level) else float(level)
    added = _labelled(dims, layers, settings, stated)
    is_given = given is not None or is_level_given(sweep)
    snows = is_given and not is_lazy(level) and scan.under_ceiling.cut(snow).mean() > 0.5
    added["RATE"].attrs[sweeps.Z_R_ATTRIBUTE] = np.array(SNOW if snows else settings.relation)
    if phase:
        attrs = variable_attrs("specific differential phase", "degree km-1", made_from=phase)
        theirs = "KDP" in sweep.variables and "made_from" not in sweep.variables["KDP"].attrs
        added["processed_KDP" if theirs else "KDP"] = xr.Variable(dims, layers[2], attrs)
    return with_rate_reflectivity(sweeps.with_variables(sweep, added))


def _snow_share(level: Any, scan: Scan, terrain: Terrain | None) -> Any:
    """Of the precipitation that reaches the ground under each bin. Workers need no terrain."""
    lowest = -np.inf if is_lazy(level) else np.fmin.reduce(level, axis=None)
    if lowest < highest_ground(scan, terrain) + _SNOW_LEVEL[0]:
        return ramp(level - ground_under_beam(scan, terrain), _SNOW_LEVEL).astype(np.float32)
    return np.zeros((), np.float32)


def _low_first(
    rate: Callable[..., list[np.ndarray]], has_phase: bool, scan: Scan, *arrays: np.ndarray
) -> list[np.ndarray]:
    """The phase is fitted along a whole ray, but that over the ceiling must not change the rain."""
    layers, low = rate(scan, *arrays), scan.under_ceiling
    if has_phase and low is not scan:
        for layer, own in zip(layers, rate(low, *map(low.cut, arrays)), strict=True):
            low.cut(layer)[:] = own
    return layers


def _on_rays(
    settings: _Settings,
    names: Sequence[str],
    is_restored: bool,
    scan: Scan,
    dbz: np.ndarray,
    level: np.ndarray,
    snow: np.ndarray,
    *moments: np.ndarray,
) -> list[np.ndarray]:
    """Rate, method and, where there is a phase, KDP."""
    at = dict(zip(names, moments, strict=True)) | {"DBZH": dbz, "snow": snow}
    band = settings.relations
    if band is None:
        return blended_rate(at, settings.relation, settings.hail_cap, None)
    bottom = np.where(np.isnan(level), scan.site.altitude + _ASSUMED_LEVEL, level) - MELTING_DEPTH
    liquid = share_under(bottom, scan).astype(np.float32)
    at["liquid"] = liquid * (1 - ramp(at["RHOHV"], _RAIN_RHOHV[::-1])) if "RHOHV" in at else liquid
    if "ZDR" in at and not _is_calibrated(at["ZDR"], dbz, at["liquid"]):
        del at["ZDR"]
    if "PHIDP" not in at:
        return blended_rate(at, settings.relation, settings.hail_cap, band)
    rise, measured = phase_rise(scan.rays, scan.ranges, dbz, at.pop("PHIDP"), at.pop("RHOHV", None))
    db_per_degree = BANDS[str(settings.band)].db_per_degree
    if not is_restored:
        loss = np.minimum(rise * np.float32(db_per_degree), np.float32(_MOST_LOSS))
        at["DBZH"] = np.where(dbz > UNDETECT, dbz + loss, dbz)
    weights = np.zeros(dbz.shape, np.float32)
    weights[measured] = np.nan_to_num(
        10 ** (PHASE_POWER / 10 * np.minimum(at["DBZH"][measured], _HAIL_DBZ))
    )
    per_gate = (500 / gate_lengths(scan.ranges)).astype(np.float32)  # two-way degrees to °/km
    kdp = share_out(rise, weights, gates_in(_KDP_REACH, scan.ranges))[0] * per_gate
    along, at["rise"] = share_out(
        rise, weights * (liquid > 0.25), gates_in(_PATH_REACH, scan.ranges)
    )
    at["A"], at["KDP"] = along * per_gate * np.float32(db_per_degree), kdp
    if "ZDR" in at:  # it is weakened on the way too, and by no known amount
        at["ZDR"] = at["ZDR"] * (rise * db_per_degree < 1)
    kdp = np.where(measured | (dbz <= UNDETECT), kdp, np.float32("nan"))
    return [*blended_rate(at, settings.relation, settings.hail_cap, band), kdp]


def _is_calibrated(zdr: np.ndarray, dbz: np.ndarray, liquid: np.ndarray) -> bool:
    """Light rain has nearly round drops, so its ZDR shows the radar's own offset."""
    light = zdr[(dbz > _LIGHT_RAIN[0]) & (dbz < _LIGHT_RAIN[1]) & (liquid > 0.9) & (zdr == zdr)]
    return light.size < _FEWEST_LIGHT or _LIGHT_ZDR[0] < np.median(light) < _LIGHT_ZDR[1]


def _of_points(data: xr.Dataset, settings: _Settings, level: FreezingLevel | None) -> xr.Dataset:
    name = find_reflectivity(data)
    if name is None:
        raise InputError(
            f"rain_rate needs DBZH; the data hold {', '.join(map(str, data)) or 'nothing'}"
        )
    if str(data[name].attrs.get("units", "dBZ")).lower() not in ("dbz", "db"):
        raise InputError(f"{name} must be in dBZ, not {data[name].attrs['units']!r}")
    at = {key: data.variables[key] for key in ("ZDR", "KDP") if key in data.variables}
    at |= {
        "DBZH": standardise(data.variables[name]),
        "snow": xr.Variable((), 0),
        "liquid": xr.Variable((), 1),
    }
    if "RHOHV" in data.variables:
        at["liquid"] = 1 - _ramp_of(data.variables["RHOHV"], _RAIN_RHOHV[::-1])
    if level is not None:
        level = require_number("freezing_level of data without rays", level, -5e3, 1e4)
        if "altitude" not in data.variables and level > _SNOW_LEVEL[1]:
            raise InputError("freezing_level needs the ground's height; add `altitude` in metres")
        above = level - data.variables.get("altitude", xr.Variable((), 0.0))
        at["snow"] = _ramp_of(above, _SNOW_LEVEL)
        at["liquid"] = at["liquid"] * _ramp_of(above, (_SNOW_LEVEL[0], MELTING_DEPTH))

    def rate(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        moments = dict(zip(at, np.broadcast_arrays(*arrays), strict=True))
        layers = blended_rate(moments, settings.relation, settings.hail_cap, settings.relations)
        return tuple(layer.astype(np.float32, copy=False) for layer in layers)

    rates, methods = xr.apply_ufunc(
        rate,
        *at.values(),
        output_core_dims=[[], []],
        dask="parallelized",
        output_dtypes=["f4", "f4"],
    )
    added = _labelled(rates.dims, [rates.data, methods.data], settings, level)
    if "grid_mapping" in data[name].attrs:
        for variable in added.values():
            variable.attrs["grid_mapping"] = data[name].attrs["grid_mapping"]
    return data.assign(added)


def _ramp_of(variable: xr.Variable, span: tuple[float, float]) -> xr.Variable:
    return xr.Variable(variable.dims, ramp(variable.data, span))


def _labelled(
    dims: Sequence[Hashable], layers: Sequence[np.ndarray], settings: _Settings, level: object
) -> dict[str, xr.Variable]:
    attrs = variable_attrs(
        "rain rate",
        "mm h-1",
        band=settings.band,
        relation=settings.relation,
        hail_cap=settings.hail_cap,
        freezing_level=level,
    )
    flags = {
        "long_name": "estimator with most weight in the rain rate",
        "flag_values": np.arange(len(sweeps.RATE_METHODS), dtype=np.int8),
        "flag_meanings": " ".join(sweeps.RATE_METHODS),
    }
    return {
        "RATE": xr.Variable(dims, layers[0], RATE_ATTRS | attrs),
        "rate_method": xr.Variable(dims, layers[1].astype(np.int8, copy=False), flags),
    }
