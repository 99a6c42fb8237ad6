"""The checks of ``open_volume``, for sweeps that another reader made."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import xarray as xr

from ..._core import rays, reflectivity, sweeps
from ..._core.errors import InputError, each_warning_once, warn
from ..._core.lazy import is_lazy, metadata
from ..._core.reflectivity import find_reflectivity
from ..._core.time import time_text
from ..._core.types import Volume
from ..cf_values import decode_times, valid_limits
from ..radar import MOMENT_NAMES, scanned_gates, wavelength_of
from .misreads import warn_of_misreads

_READER = "file_format"  # the attribute of sweeps that have passed a gate
_MOMENTS = ("ZDR", "KDP", "RHOHV", "PHIDP", "UPHIDP", "VRAD", "VRADH", "VRADV", "velocity")


def checked_sweeps_of(volume: Volume) -> dict[str, xr.Dataset]:
    """The PPI sweeps with reflectivity of one scan, by path, each checked."""
    found = sweeps.sweeps_of(volume)
    if any(map(sweeps.stack_dim, found.values())):
        raise InputError(
            "expected one scan, not sweeps that are stacked in time; select a single scan with isel"
        )
    if _is_foreign(found):
        warn_of_misreads(found, volume)
    return checked(found)


def checked(found: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    for sweep in found.values():
        _require_one_scan(sweep)
    if not _is_foreign(found):
        return dict(found)
    with each_warning_once(anew=False):
        usable = _filtered_if_any({path: s for path, s in found.items() if _turns(s)})
        if not usable:
            raise InputError("the volume is an RHI, and only PPI scans can be used")
        repaired = {path: _with_true_moments(_with_true_rays(s)) for path, s in usable.items()}
        return _with_facts(_without_padding(repaired), usable)


def _is_foreign(found: Mapping[str, xr.Dataset]) -> bool:
    return any(_READER not in sweep.attrs for sweep in found.values())


def _is_from_file(sweep: xr.Dataset) -> bool:
    """Sweeps that were made by hand are believed about their rays."""
    has_rays = all(name in sweep.variables for name in ("elevation", "time"))
    return has_rays and ("sweep_number" in sweep.variables or "source" in sweep.encoding)


def _require_one_scan(sweep: xr.Dataset) -> None:
    times, azimuth = sweep.variables.get("time"), sweep.variables["azimuth"]
    if times is None or times.dtype.kind != "M" or times.shape != azimuth.shape or not times.size:
        return
    if rays.are_several_scans(metadata(azimuth), metadata(times)):
        raise InputError(
            "the sweep holds several scans, joined along their rays; pass them as a list, or join "
            "them on a new dimension: xr.concat(scans, 'volume_time', coords='different'), with "
            "azimuth as the dimension of each"
        )


def _per_ray(sweep: xr.Dataset, name: str) -> np.ndarray:
    return np.broadcast_to(metadata(sweep.variables[name]), sweep.variables["azimuth"].shape)


def _turns(sweep: xr.Dataset) -> bool:
    if not _is_from_file(sweep):
        return True
    return rays.turns(_per_ray(sweep, "azimuth"), _per_ray(sweep, "elevation"))


def _filtered_if_any(found: Mapping[str, xr.Dataset]) -> Mapping[str, xr.Dataset]:
    filtered = {path: s for path, s in found.items() if find_reflectivity(s, unfiltered=False)}
    if found and not filtered:
        warn(
            "the volume has only unfiltered reflectivity (TH), which includes ground clutter; "
            "rename it to DBZH to accept it without this warning"
        )
    return filtered or found


def _with_true_rays(sweep: xr.Dataset) -> xr.Dataset:
    if not _is_from_file(sweep) or sweep.variables["time"].dtype.kind != "M":
        return sweep
    has_flags = "antenna_transition" in sweep.variables
    flags = _per_ray(sweep, "antenna_transition") == 1 if has_flags else None
    stated, elevation = sweeps.elevation_of(sweep), _per_ray(sweep, "elevation")
    fixed, _, moving = rays.true_angles(stated, elevation, flags)
    changed = {}
    if fixed != stated:
        changed["sweep_fixed_angle"] = xr.Variable((), fixed, {"units": "degrees"})
    time = sweep.variables["time"]
    times = metadata(time) + _misread_origin(time)
    if not np.isnat(times).all():
        times[~np.isnat(times)] = rays.true_times(times[~np.isnat(times)])
    if not np.array_equal(times, metadata(time), equal_nan=True):
        sweep = sweep.assign_coords(time=(time.dims, times, time.attrs))
    sweep = sweep.assign(changed) if changed else sweep
    is_padding = np.isnan(elevation) & np.isnat(_per_ray(sweep, "time"))
    unused = moving | is_padding | np.isnan(_per_ray(sweep, "azimuth"))
    return sweep.isel({sweeps.polar_dims(sweep)[0]: ~unused}) if unused.any() else sweep


def _misread_origin(time: xr.Variable) -> np.ndarray:
    """xarray takes the zone in ``seconds since 2021-09-22 15:00:06 0:00`` for the time of day."""
    error = np.zeros(np.shape(time), "m8[ns]")
    if "units" in time.encoding and ":" in str(time.encoding["units"]).split()[-1]:
        with suppress(ValueError):
            stated = {
                key: time.encoding[key] for key in ("units", "calendar") & time.encoding.keys()
            }
            theirs = xr.coders.CFDatetimeCoder().decode(xr.Variable("n", [0.0], stated)).values
            error += (decode_times([0.0], stated) - theirs)[0]
    return error


def _with_true_moments(sweep: xr.Dataset) -> xr.Dataset:
    """Moments under the names that the indices know, with NaN for their fills and codes."""
    changed, own = {}, find_reflectivity(sweep)
    for key, variable in sweep.data_vars.variables.items():
        name = MOMENT_NAMES.get(str(key), str(key))
        if key == own and np.isfinite(_valid_range(variable)).any():
            changed[name] = _in_valid_range(reflectivity.standardise(variable), variable)
        elif name in _MOMENTS and (name == key or name not in {*sweep.variables, *changed}):
            changed[name] = _without_codes(variable, sweep.encoding.get("engine") == "nexradlevel2")
    changed = {name: new for name, new in changed.items() if new is not sweep.variables.get(name)}
    return sweeps.with_variables(sweep, changed) if changed else sweep


def _valid_range(variable: xr.Variable) -> tuple[float, float]:
    packed = np.dtype(variable.encoding.get("dtype", variable.dtype))
    return valid_limits({**variable.encoding, **variable.attrs}, packed)


def _in_valid_range(dbz: xr.Variable, stated: xr.Variable) -> xr.Variable:
    low, high = _valid_range(stated)
    is_valid = (dbz == reflectivity.UNDETECT) | ((dbz >= low) & (dbz <= high))
    return dbz.copy(data=dbz.where(is_valid).data)


def _without_codes(variable: xr.Variable, is_nexrad: bool) -> xr.Variable:
    coding = {**variable.encoding, **variable.attrs}
    if "dtype" not in coding and "scale_factor" not in coding:
        return variable
    gain, offset = float(coding.get("scale_factor", 1)), float(coding.get("add_offset", 0))
    values, codes = variable.data.astype(np.float32), [coding.get("_Undetect")]
    if "scale_factor" in variable.attrs:  # opened with mask_and_scale=False
        values, codes = values * gain + offset, [*codes, coding.get("_FillValue")]
    if "_Undetect" not in coding and "_FillValue" not in coding:
        is_counted = np.dtype(coding.get("dtype", variable.dtype)).kind == "u"
        codes += [0] * is_counted + [1] * (is_counted and is_nexrad)  # no echo, and range folded
    low, high = _valid_range(variable)
    is_code = (values < low) | (values > min(high, reflectivity.DEFAULT_FILL / 2))
    for code in (code for code in codes if code is not None):
        is_code = is_code | (abs(values - (code * gain + offset)) < 0.01 * abs(gain))
    attrs = {key: variable.attrs[key] for key in ("long_name", "units") if key in variable.attrs}
    return xr.Variable(variable.dims, np.where(is_code, np.float32("nan"), values), attrs)


def _without_padding(found: Mapping[str, xr.Dataset]) -> Mapping[str, xr.Dataset]:
    """CfRadial 1 pads short sweeps with the fill value, which also means no echo."""
    variables = [sweep.variables[reflectivity.reflectivity_name(sweep)] for sweep in found.values()]
    shapes = {variable.encoding.get("original_shape") for variable in variables}
    rays_in_file = (shapes.pop() or (0,))[0] if len(shapes) == 1 else 0
    is_one_array = len(found) > 1 and rays_in_file >= sum(one.shape[0] for one in variables)
    if not is_one_array or any(is_lazy(variable.data) for variable in variables):
        return found
    values = {path: sweeps.reflectivity(sweep) for path, sweep in found.items()}
    reached = np.concatenate([dbz > reflectivity.UNDETECT for dbz in values.values()])
    trimmed = dict(found)
    for path, dbz in values.items():
        scanned = np.arange(dbz.shape[1]) < scanned_gates(dbz > reflectivity.UNDETECT, reached)
        if not scanned.all():
            padded = np.where(scanned, dbz, np.float32("nan"))
            trimmed[path] = sweeps.with_reflectivity(found[path], padded)
    return trimmed


def _with_facts(
    found: Mapping[str, xr.Dataset], before: Mapping[str, xr.Dataset]
) -> dict[str, xr.Dataset]:
    """Marked as checked, and with the facts that the repairs have changed."""
    if not any(map(_is_from_file, found.values())):
        return dict(found)
    facts: dict[str, object] = {
        _READER: "xarray",
        "volume_moments": sweeps.moments_of(found.values()),
    }
    if any(found[path].variables["time"] is not before[path].variables["time"] for path in found):
        began = [min(np.nanmin(sweeps.ray_times(s)) for s in v.values()) for v in (found, before)]
        if began[0] != began[1] and "nominal_time" in next(iter(found.values())).attrs:
            facts["nominal_time"] = time_text(began[0])
    marked = {}
    for path, sweep in found.items():
        stated = sweep.variables.get("frequency")
        if stated is not None and stated.size and "wavelength" not in sweep.attrs:
            wavelength = wavelength_of(float(metadata(stated).flat[0]), stated.attrs.get("units"))
            sweep = sweep.assign_attrs({"wavelength": wavelength} if wavelength else {})
        marked[path] = sweep.assign_attrs(facts)
    return marked
