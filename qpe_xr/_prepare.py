"""The recommended indices and corrections of one radar's volume, in their order."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from ._core import sweeps
from ._core.error_scale import ERROR_SCALE, SCALE_ATTRIBUTE, error_of
from ._core.errors import require_choice, warn
from ._core.provenance import storable, variable_attrs
from ._core.sweeps import PREPARATION, sweep_order
from ._core.types import Dem, Volume
from ._io.grids import terrain_if_any
from ._io.trees import Sweeps, map_volume
from ._precipitation.rates import HAIL_CAP, MOMENTS, with_rates
from ._products.profile import with_freezing_level
from ._quality import error_sources
from ._quality.accessor import QualityAccessor as QualityAccessor
from ._quality.accessor import add_volume_method
from ._quality.attenuation import corrected_for_gases
from ._quality.bands import BANDS, band_of, stated_band
from ._quality.climatology import Clutter, open_clutter_map, with_clutter_map
from ._quality.echo import VELOCITY_NAMES, moment_arrays
from ._quality.freezing_level import FreezingLevel
from ._quality.total import multiply, present_indices

Bands = str | Mapping[str, str] | None
USED_MOMENTS = (*MOMENTS, *VELOCITY_NAMES)
PREPARED_INDICES = ["clean", "blockage", "attenuation", "height", *error_sources.SHARED_INDICES]
_SIGNS = {"unfiltered": "TH", "velocity": "velocity", "rhohv": "RHOHV"}


@add_volume_method
def prepare(
    volume: Volume,
    dem: Dem | None = None,
    band: Bands = None,
    freezing_level: FreezingLevel | None = None,
    clutter: Clutter | None = None,
) -> Volume:
    """Apply the recommended indices and corrections, as far as the data allow.

    It removes echo that is not precipitation, corrects blockage and attenuation, forecasts each
    bin's error, and adds the rain rate. No correction is applied twice.

    Parameters
    ----------
    dem : path, list or DataArray, optional
        Terrain: anything that ``qx.open_terrain`` takes. Default: the ``dem`` option. Without any,
        blockage is left out.
    band : str or dict, optional
        ``"X"``, ``"C"`` or ``"S"``, or a dict of those by radar name. Default: from the file's
        wavelength. Without any, attenuation and polarimetric rates are left out, with a warning.
    freezing_level : float, DataArray or Dataset, optional
        Metres above sea level, as in ``qx.rain_rate``. Default: from the volume's bright band.
    clutter : Dataset or path, optional
        From ``qx.clutter_map``. Its hot bins are filled, and its weak rays corrected.

    Returns
    -------
    DataTree or Dataset
        A copy with corrected reflectivity, ``RATE`` in mm/h, and ``expected_error`` in dB. Each
        cause of error is an index exp(−(error / 6 dB)²). ``attrs["preparation"]`` tells, as JSON,
        what was done and what was left out. It is lazy if the volume is.

    Examples
    --------
    >>> prepared = [volume.qi.prepare(network.terrain) for volume in volumes]
    >>> rate = qx.composite(prepared, grid, "surface", variable="RATE")
    """
    result = map_volume(
        partial(_with_totals, partial(prepared_scan, dem, band, freezing_level, clutter)), volume
    )
    nodes = result.subtree if isinstance(result, xr.DataTree) else [result]
    records = [node.attrs[PREPARATION] for node in nodes if "expected_error" in node.variables]
    result.attrs = {**result.attrs, PREPARATION: records[0]}
    return result


def prepared_scan(
    dem: Dem | None,
    band: Bands,
    freezing_level: FreezingLevel | None,
    clutter: Clutter | None,
    found: Sweeps,
) -> Sweeps:
    paths = sorted(found, key=lambda path: sweep_order(found[path]))
    done = prepared_sweeps([found[path] for path in paths], dem, band, freezing_level, clutter)
    return dict(zip(paths, done, strict=True))


def prepared_sweeps(
    found: Sequence[xr.Dataset],
    dem: Dem | None = None,
    band: Bands = None,
    freezing_level: FreezingLevel | None = None,
    clutter: Clutter | None = None,
) -> list[xr.Dataset]:
    """``prepare`` of one volume's sweeps. They come back lowest first, with no total error."""
    found = sorted(found, key=sweep_order)
    terrain = terrain_if_any(dem)
    is_done = all(PREPARATION in sweep.attrs and "RATE" in sweep for sweep in found)
    if is_done and all(given is None for given in (terrain, band, freezing_level, clutter)):
        return found
    found = [sweep.drop_vars("RATE", errors="ignore") for sweep in found]
    if PREPARATION in found[0].attrs:  # what was given before still holds
        band = band or found[0].attrs.get("band")
    known_band, why_not = _band(found[0], require_bands(band))
    record = json.loads(found[0].attrs.get(PREPARATION, "{}"))
    if clutter is not None:
        record["clutter_map"], known = "applied", open_clutter_map(clutter)
        scale = {SCALE_ATTRIBUTE: ERROR_SCALE}
        found = [with_clutter_map(sweep, known, True, terrain, **scale) for sweep in found]
    if "false_echo" not in record:
        record["false_echo"] = f"removed, by {_signs_of_false_echo(found)}"
        found = error_sources.without_false_echo(found)
    if terrain is None:
        record.setdefault("blockage", "left out: there is no terrain model; pass dem=")
    else:
        record["blockage"] = f"corrected, by {terrain.name}"
        found = [error_sources.with_blockage(sweep, terrain) for sweep in found]
    found = [corrected_for_gases(sweep, known_band or "C") for sweep in found]
    found = with_freezing_level(found, freezing_level)
    if known_band in ("X", "C"):
        record["attenuation"] = f"corrected, at {known_band} band"
        found = [error_sources.with_attenuation(sweep, known_band) for sweep in found]
    else:
        record.setdefault("attenuation", f"left out: {why_not or 'it is small at S band'}")
    found = error_sources.with_structure(found)
    found = [error_sources.with_beam_height(sweep, terrain) for sweep in found]
    found = with_rates(
        found, known_band, freezing_level=freezing_level, terrain=terrain, polarimetric=not why_not
    )
    record["polarimetric_rates"] = _polarimetry(found, why_not)
    record["hail_cap"] = f"applied, at {HAIL_CAP:g} dBZ"
    attrs = {PREPARATION: storable(record), **({"band": known_band} if known_band else {})}
    return [sweep.assign_attrs(attrs) for sweep in found]


def require_bands(given: Bands) -> Bands:
    for band in given.values() if isinstance(given, Mapping) else [given] * (given is not None):
        require_choice("band", str(band).upper(), BANDS)
    return given


def _band(sweep: xr.Dataset, given: Bands) -> tuple[str | None, str]:
    """The radar's band, or why it has none."""
    if isinstance(given, Mapping):
        given = given.get(sweeps.radar_name(sweep))
    stated, wavelength = stated_band(sweep), sweep.attrs.get("wavelength")
    if given is not None and stated not in (None, band_of(sweep, given)):
        warn(
            f"radar {sweeps.radar_name(sweep)} states {stated} band, but is taken as {given} band; "
            "for a network of several bands, pass a dict by radar name"
        )
    if given or stated:
        return band_of(sweep, given), ""
    cause = "a wavelength outside the X, C and S bands" if wavelength else "no wavelength"
    warn(
        f"a radar states {cause}, so its attenuation is not corrected and its rain comes from Z "
        "alone; pass band='X', 'C' or 'S' (--band in a command)"
    )
    return None, f"the radar states {cause}; pass band="


def _signs_of_false_echo(found: Sequence[xr.Dataset]) -> str:
    held = {name for sweep in found for name in moment_arrays(sweep)}
    signs = ["texture", *["vertical structure"] * (len(found) > 1)]
    return ", ".join([*signs, *(word for name, word in _SIGNS.items() if name in held)])


def _polarimetry(found: Sequence[xr.Dataset], why_not: str) -> str:
    held = set(found[0].attrs.get("volume_moments", "").split()) or set(map(str, found[0]))
    names = [name for name in MOMENTS if name in held and name != "RHOHV"]
    if not names:
        return "left out: the radar has no ZDR, KDP or phase"
    return f"left out: {why_not}" if why_not else f"used where {', '.join(names)} are sound"


def _with_totals(function: Callable[[Sweeps], Sweeps], found: Sweeps) -> Sweeps:
    return {path: _with_total(sweep) for path, sweep in function(found).items()}


def _with_total(sweep: xr.Dataset) -> xr.Dataset:
    error = error_of(multiply(sweep, present_indices(sweep))).astype(np.float32)
    attrs = variable_attrs("expected error of the bin, as rain at the ground", "dB")
    variable = xr.Variable(sweeps.polar_dims(sweep), error, attrs)
    return sweeps.with_variables(sweep, {"expected_error": variable})
