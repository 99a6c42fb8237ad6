"""Taking one radar's sweeps through the steps that work on sweeps."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError, StepError, warn
from .._core.lazy import is_lazy
from .._core.provenance import CHAIN, PREPARATION, chain_text, recorded_steps, storable
from .._core.reflectivity import RATE_ATTRS, find_reflectivity
from .._core.units import rate_factor
from .._geometry.scan import unchanging_geometry
from .._io.grids import open_terrain
from .._precipitation.rates import MOMENTS, with_rate_reflectivity
from .._quality.bands import band_of, stated_band
from .._quality.echo import moment_arrays
from .._quality.index import PREFIX, on_sweeps
from .library import Bands
from .needs import EVERYTHING, Needs, of_sweep
from .step import GIVEN, Step, naming

Given: TypeAlias = Mapping[str, Any]  # the arguments of the call, by the names in ``GIVEN``
Sweeps: TypeAlias = list[xr.Dataset]
_NEED_BAND = ("rain_attenuation", "blend")
_SIGNS = {"unfiltered": "TH", "velocity": "velocity", "rhohv": "RHOHV"}
_OTHER_RATE = 0.02  # share by which a volume's own RATE may differ from that of its chain
_ROUNDING = 1e-5


def polar_steps(steps: Sequence[Step], found: Sweeps, given: Given) -> Sweeps:
    """``found`` are in rising order."""
    given, record = with_band(steps, found[0], given), preparation(steps, found, given)
    for step in steps:
        found = apply_step(step, found, given)
    return with_record(steps, [step.record() for step in steps], record, found, given)


def needs_of(steps: Sequence[Step]) -> Needs:
    """With the moments that a product reads after them: RHOHV for its profile, and any RATE."""
    each = [step.method.needs if step.method else EVERYTHING for step in steps]
    own_rate = ["RATE"] * all(step.role != "rate" for step in steps)
    return Needs.of([*each, of_sweep("RHOHV", *own_rate)])


def with_band(steps: Sequence[Step], sweep: xr.Dataset, given: Given) -> Given:
    """With the one band of this radar, or None."""
    asked: Bands = given.get("band")
    name, stated = sweeps.radar_name(sweep), stated_band(sweep)
    asked = asked.get(name) if isinstance(asked, Mapping) else asked
    if asked is not None and stated not in (None, band_of(sweep, asked)):
        warn(
            f"radar {name} states {stated} band, but is taken as {asked} band; for a network of "
            "several bands, pass a dict by radar name"
        )
    band = band_of(sweep, asked) if asked or stated or "band" in sweep.attrs else None
    if band is None and any(s.use in _NEED_BAND and "band" not in s.settings for s in steps):
        warn(
            f"a radar states {_wavelength(sweep)}, so its attenuation is not corrected and its "
            "rain comes from Z alone; pass band='X', 'C' or 'S' (--band in a command)"
        )
    return {**given, "band": band}


def _wavelength(sweep: xr.Dataset) -> str:
    is_stated = sweep.attrs.get("wavelength")
    return "a wavelength outside the X, C and S bands" if is_stated else "no wavelength"


def apply_step(step: Step, found: Sweeps, given: Given) -> Sweeps:
    assert step.function
    parameters = step.parameters()
    arguments = {
        key: given.get(key)
        for key in GIVEN
        if key in parameters
        and (given.get(key) is not None or parameters[key].default is parameters[key].empty)
    }
    arguments |= step.settings
    if step.settings.get("dem") is not None:
        arguments["dem"] = open_terrain(arguments["dem"])
    if step.settings.get("band") is not None and step.is_built_in:
        arguments["band"] = with_band((), found[0], arguments)["band"]
    if step.use == "blockage" and step.is_built_in and arguments.get("dem") is None:
        warn(f"step {step.name!r} is left out, as there is no terrain model; pass dem=")
        return found
    with blaming(step):
        if step.is_built_in:
            done = on_sweeps(step.function, found, **arguments)
        else:  # her function may write into what it gets
            with unchanging_geometry(False):
                copies = [one.copy(deep=True) for one in found]
                done = on_sweeps(step.function, copies, **arguments)
            done = [_checked(step, *pair) for pair in zip(found, done, strict=True)]
    if step.role == "rate" and "RATE" in found[0].variables:
        _warn_of_other_rate(found[0], done[0])
    return done


@contextmanager
def blaming(step: Step) -> Iterator[None]:
    """Name the step in whatever goes wrong."""
    with naming(step.name):
        try:
            yield
        except (InputError, OSError, MemoryError, Warning):
            raise
        except Exception as error:
            if step.is_built_in:
                raise
            raise StepError(f"{step.use} failed with {type(error).__name__}: {error}") from error


def _checked(step: Step, before: xr.Dataset, after: object) -> xr.Dataset:
    """The sweep that a user's function gave."""
    if not isinstance(after, xr.Dataset):
        raise StepError(f"it must return a sweep, but gave {type(after).__name__}")
    lost = [name for name in before.coords if name not in after.variables]
    if find_reflectivity(after) is None or {*sweeps.polar_dims(before), "time"} & set(lost):
        raise StepError("it must return the whole sweep; use sweep.assign or qx.add_index")
    after = after.assign_coords({name: before[name].variable for name in lost})
    after.attrs = before.attrs | after.attrs
    for name, index in after.data_vars.variables.items():
        is_plain_index = str(name).startswith(PREFIX) and not is_lazy(index.data)
        if is_plain_index and ((index < -_ROUNDING) | (index > 1 + _ROUNDING)).any():
            raise StepError(f"{name} must lie in [0, 1]; rescale it")
    if step.role == "rate" or _has_new_rate(before, after):
        return _with_checked_rate(after)
    return sweeps.with_current_rate(after)


def _has_new_rate(before: xr.Dataset, after: xr.Dataset) -> bool:
    if "RATE" not in after.variables or "RATE" not in before.variables:
        return "RATE" in after.variables
    old, new = before.variables["RATE"], after.variables["RATE"]
    return old.data.name != getattr(new.data, "name", "") if old.chunks else not old.equals(new)


def _with_checked_rate(sweep: xr.Dataset) -> xr.Dataset:
    rate = sweep.variables.get("RATE")
    if rate is None or not set(rate.dims) <= set(sweeps.polar_dims(sweep)):
        raise StepError("it must return the sweep with RATE in mm/h")
    # Arithmetic on DBZH hands its attributes on.
    attrs = {} if str(rate.attrs.get("units")).lower() == "dbz" else rate.attrs
    factor = rate_factor(attrs.get("units", "mm/h"))
    if factor is None:
        raise StepError(f"RATE must be in mm/h, not in {attrs['units']!r}")
    values = (sweeps.polar_values(sweep, rate) * factor).astype(np.float32)
    if not is_lazy(values) and ((values < 0) | np.isinf(values)).any():
        raise StepError("RATE is negative or infinite in places")
    variable = xr.Variable(sweeps.polar_dims(sweep), values, attrs | RATE_ATTRS)
    own = sweep.drop_vars("rate_method", errors="ignore")
    return with_rate_reflectivity(sweeps.with_variables(own, {"RATE": variable}))


def _warn_of_other_rate(before: xr.Dataset, after: xr.Dataset) -> None:
    old, new = sweeps.with_current_rate(before).variables["RATE"], after.variables["RATE"]
    is_other = any(old.attrs.get(key) != new.attrs.get(key) for key in ("relation", "hail_cap"))
    if not is_other and not (old.chunks or new.chunks):
        is_other = bool(abs(new - old).sum() > _OTHER_RATE * old.sum())
    if is_other:
        warn(
            "a volume has a RATE of its own, which step 'rate' replaces; to keep it, pass "
            "chain=qx.Chain.default().without('rate'), or set that step's relation"
        )


def with_record(
    steps: Sequence[Step],
    records: Sequence[Mapping[str, Any]],
    words: Mapping[str, str],
    found: Sweeps,
    given: Given,
) -> Sweeps:
    attrs = {CHAIN: chain_text(records)} | ({PREPARATION: storable(words)} if words else {})
    attrs |= {"band": given["band"]} if given["band"] else {}
    if CHAIN in found[0].attrs:
        now = {step.name: record for step, record in zip(steps, records, strict=True)}
        earlier = recorded_steps(found[0].attrs[CHAIN])
        others = [
            one["name"] for one in earlier if one["name"] != "rate" and now.get(one["name"]) != one
        ]
        if others and steps:
            warn(
                f"a volume was prepared by other steps ({', '.join(others)}), which stay in its "
                "data; pass the chain that prepared it, or the volume as it was opened"
            )
    return [sweeps.with_attrs(sweep, attrs) for sweep in found]


def preparation(steps: Sequence[Step], found: Sweeps, given: Given) -> dict[str, str]:
    """In words: what the steps do for this radar, and what they must leave out."""
    record = json.loads(found[0].attrs.get(PREPARATION, "{}"))
    for step in steps:
        own = {**given, **step.settings}
        band = own.get("band")
        band = band.get(sweeps.radar_name(found[0])) if isinstance(band, Mapping) else band
        band = band or found[0].attrs.get("band") or stated_band(found[0])
        why_not = "" if band else f"the radar states {_wavelength(found[0])}; pass band="
        if step.use == "known_clutter" and own.get("clutter") is not None:
            record["clutter_map"] = "applied"
        elif step.use == "false_echo":
            record["false_echo"] = f"removed, by {_signs_of_false_echo(found)}"
        elif step.use in ("two_way_blockage", "blockage") and own.get("dem") is None:
            record.setdefault("blockage", "left out: there is no terrain model; pass dem=")
        elif step.use == "two_way_blockage":
            record["blockage"] = f"corrected, by {getattr(own['dem'], 'name', own['dem'])}"
        elif step.use == "rain_attenuation" and str(band).upper() in ("X", "C"):
            record["attenuation"] = f"corrected, at {str(band).upper()} band"
        elif step.use == "rain_attenuation":
            record.setdefault("attenuation", f"left out: {why_not or 'it is small at S band'}")
        elif step.use == "beam_errors" and len(found) == 1:
            record["profile"] = "left out: the radar has only one sweep"
        elif step.use == "blend":
            why_not = why_not if own["polarimetric"] else "the chain says so"
            record["polarimetric_rates"] = _polarimetry(found, why_not)
            record["hail_cap"] = f"applied, at {own['hail_cap']:g} dBZ"
    return record


def _signs_of_false_echo(found: Sweeps) -> str:
    held = {name for sweep in found for name in moment_arrays(sweep)}
    signs = ["texture", *["vertical structure"] * (len(found) > 1)]
    return ", ".join([*signs, *(word for name, word in _SIGNS.items() if name in held)])


def _polarimetry(found: Sweeps, why_not: str) -> str:
    held = set(found[0].attrs.get("volume_moments", "").split()) or set(map(str, found[0]))
    names = [name for name in MOMENTS if name in held and name != "RHOHV"]
    if not names:
        return "left out: the radar has no ZDR, KDP or phase"
    return f"left out: {why_not}" if why_not else f"used where {', '.join(names)} are sound"
