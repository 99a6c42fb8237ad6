"""CfRadial 1 and 2, and volumes that we saved. All three are NetCDF, with the same variables."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import netCDF4
import numpy as np

from ...._core import reflectivity
from ...._core.errors import InputError
from ...._core.sweeps import PPI_MODES, Site
from ...._core.units import is_radians, require_length
from ... import hdf5
from ...cf_values import decode_times, valid_limits
from ...transport import limits
from .raw import LIGHT_SPEED, REFLECTIVITIES, Moment, RawSweep

MOMENT_NAMES = {
    "cross_correlation_ratio": "RHOHV",
    "uncorrected_cross_correlation_ratio": "RHOHV",
    "differential_phase": "PHIDP",
    "uncorrected_differential_phase": "PHIDP",
    "differential_reflectivity": "ZDR",
}
_HERTZ = {"ghz": 1e9, "mhz": 1e6, "khz": 1e3}
_LINEAR_UNITS = ("mm6m-3", "mm6/m3", "mm^6/m^3", "mm^6m^-3")
_MOVING = 0.01  # degrees of latitude or longitude
_FULL_LAST_GATE = 0.1  # share of rays with data in a gate that no ray's data passes


class _Variables:
    """The variables of a sweep's group and of the groups around it, the nearest first."""

    def __init__(self, *groups: netCDF4.Dataset) -> None:
        self.found = {name: v for group in groups[::-1] for name, v in group.variables.items()}

    def attrs(self, name: str) -> dict[str, Any]:
        return self.found[name].__dict__

    def numbers(self, name: str) -> np.ndarray:
        """Unpacked, with NaN for fill values; empty if there is no such variable."""
        if name not in self.found:
            return np.empty(0)
        values, filled, missing = _unpack(self.found[name][...], self.attrs(name), float)
        return np.atleast_1d(np.where(filled | missing, np.nan, values))

    def lengths(self, name: str) -> np.ndarray:
        unit = self.attrs(name).get("units") if name in self.found else None
        return self.numbers(name) * require_length(name, unit)

    def angles(self, name: str) -> np.ndarray:
        turned = name in self.found and is_radians(self.attrs(name).get("units"))
        return np.degrees(self.numbers(name)) if turned else self.numbers(name)

    def texts(self, name: str) -> list[str]:
        raw = np.atleast_1d(self.found[name][...]) if name in self.found else np.empty(0)
        rows = np.atleast_2d(raw) if raw.dtype == "S1" else raw
        return [hdf5.text(r.tobytes()) if raw.dtype.kind == "S" else str(r).strip() for r in rows]


def read_cfradial(content: bytes) -> list[RawSweep]:
    """The caller must hold ``hdf5.LOCK`` until the moments are decoded."""
    hdf5.require_sound_chunks(content)
    file = netCDF4.Dataset("volume", memory=content)
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    groups = [file, *file.groups.values()]
    limits.check_volume(
        [sum(int(np.prod(v.shape, dtype=float)) for g in groups for v in g.variables.values())]
    )
    name = str(file.__dict__.get("instrument_name", "")).strip()
    radar = None if name in ("", "None") else name
    if "sweep_start_ray_index" not in file.variables:
        others = [group for group in groups[1:] if "range" not in group.variables]
        sweeps = [_Variables(group, file, *others) for group in groups[1:] if group not in others]
        return [_sweep(one, 0, slice(None), _Fields(one, [slice(None)]), radar) for one in sweeps]
    variables = _Variables(file)
    first, last = (
        variables.numbers(f"sweep_{end}_ray_index").astype(int) for end in ("start", "end")
    )
    if (last >= variables.found["time"].size).any():
        # Files that were thinned may keep their old indices.
        if len(first) > 1:
            raise InputError("it is truncated: its sweeps name more rays than it has")
        last = np.minimum(last, variables.found["time"].size - 1)
    rays = [slice(a, b + 1) for a, b in zip(first, last, strict=True)]
    fields = _Fields(variables, rays)
    return [
        _sweep(variables, n, own, fields, radar)
        for n, own in enumerate(rays)
        if own.stop > own.start
    ]


def _sweep(
    variables: _Variables, number: int, rays: slice, fields: "_Fields", radar: str | None
) -> RawSweep:
    ranges = variables.lengths("range")
    ranges = ranges[number] if ranges.ndim == 2 else ranges
    first, spacing = (
        _usual(variables.lengths(name)[rays]) for name in ("ray_start_range", "ray_gate_spacing")
    )
    if spacing and first is not None:
        ranges = first + spacing * np.arange(ranges.size)
    fixed = np.r_[variables.angles("sweep_fixed_angle"), variables.angles("fixed_angle"), np.nan]
    mode = variables.texts("sweep_mode")[number:][:1]
    frequency = _usual(variables.numbers("frequency")[:1])
    widths = [_usual(variables.angles(f"radar_beam_width_{plane}")) for plane in "vh"]
    transition = variables.numbers("antenna_transition")[rays]
    return RawSweep(
        azimuth=variables.angles("azimuth")[rays],
        elevation=variables.angles("elevation")[rays],
        time=decode_times(variables.numbers("time")[rays], variables.attrs("time")),
        ranges=ranges,
        fixed_angle=float(fixed[min(number, fixed.size - 1)]),
        site=_site(variables),
        moments=fields.moments(number),
        radar=radar,
        beam_width=widths[0] or widths[1],
        wavelength=frequency
        and wavelength_of(frequency, variables.attrs("frequency").get("units")),
        is_ppi=not mode or mode[0] in (*PPI_MODES, ""),
        in_transition=transition == 1 if transition.size else None,
    )


def wavelength_of(frequency: float, units: object) -> float | None:
    """In metres."""
    return LIGHT_SPEED / (frequency * _HERTZ.get(str(units).lower(), 1)) if frequency > 0 else None


def scanned_gates(has_data: np.ndarray, volume_has_data: np.ndarray) -> int:
    """A short sweep is padded to the longest with the fill value, which also means no echo.

    Rain fades out with range, while padding begins at one gate in many rays at once.
    """
    shares = has_data.mean(axis=0)
    end = int(np.flatnonzero(shares)[-1]) + 1 if shares.any() else shares.size
    is_edge = shares[end - 1] >= max(_FULL_LAST_GATE, shares[max(end - 10, 0) : end].max() / 2)
    return end if is_edge and volume_has_data[:, end:].any() else shares.size


def _usual(values: np.ndarray) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else None


def _site(variables: _Variables) -> Site | None:
    places = (
        variables.angles("longitude"),
        variables.angles("latitude"),
        variables.lengths("altitude"),
    )
    usual = [_usual(values) for values in places]
    if None in usual:
        return None
    if any(np.nanmax(values) - np.nanmin(values) > _MOVING for values in places[:2]):
        raise InputError("its radar moves, and only fixed radars can be used")
    return Site(*usual)  # type: ignore[arg-type]


def _unpack(
    counts: np.ndarray, attrs: Mapping[str, Any], dtype: type[Any]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, where they are the fill value, and where they are missing for another reason."""
    counts = np.asarray(counts)
    default = netCDF4.default_fillvals.get(counts.dtype.str[1:]) if counts.itemsize > 1 else None
    fill = attrs.get("_FillValue", attrs.get("missing_value", default))
    filled = (
        counts == np.array(fill).astype(counts.dtype)
        if fill is not None
        else np.zeros(counts.shape, bool)
    )
    missing = np.isin(counts, np.array(attrs.get("missing_value", [])).astype(counts.dtype))
    if str(attrs.get("_Unsigned")).lower() == "true":
        counts = counts.view(counts.dtype.str.replace("i", "u"))
    values = counts.astype(dtype)
    if "scale_factor" in attrs or "add_offset" in attrs:
        values = values * dtype(attrs.get("scale_factor", 1)) + dtype(attrs.get("add_offset", 0))
    return values, filled, missing & ~filled


class _Fields:
    """The moments of a file. Each is read once, whatever the number of sweeps."""

    def __init__(self, variables: _Variables, rays: list[slice]) -> None:
        self._variables, self._rays = variables, rays
        self._read = cache(self._read_field)
        self._names = [
            name
            for name, variable in variables.found.items()
            if variable.dimensions == ("n_points",)
            or (variable.ndim == 2 and variable.dimensions[1] == "range" and name != "range")
        ]
        described = reflectivity.ATTRS["standard_name"]
        self._reflectivities = [name for name in self._names if name in REFLECTIVITIES]
        others = [
            name for name in self._names if variables.attrs(name).get("standard_name") == described
        ]
        if not set(self._reflectivities) & set(reflectivity.FILTERED_NAMES):
            self._reflectivities += [name for name in others if name not in REFLECTIVITIES][:1]

    def moments(self, number: int) -> dict[str, Moment]:
        moments: dict[str, Moment] = {}
        for key in self._names:
            name = MOMENT_NAMES.get(key, key)
            name = key if name in self._names or name in moments else name
            stated = self._variables.attrs(key)
            attrs = {k: stated[k] for k in ("long_name", "units", "standard_name") if k in stated}
            described: Any = dict(reflectivity.ATTRS) if key in self._reflectivities else attrs
            moments[name] = Moment(partial(self._decode, key, number), described)
        return moments

    def _decode(self, name: str, number: int) -> np.ndarray:
        values, dry = (array[self._rays[number]] for array in self._read(name))
        if name not in self._reflectivities:
            return values
        values = np.where(dry, reflectivity.UNDETECT, np.maximum(values, reflectivity.UNDETECT))
        has_data = ~np.isnan(self._read(name)[0])
        values[:, scanned_gates(has_data[self._rays[number]], has_data) :] = np.nan
        return values.astype(np.float32)

    def _read_field(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The values, NaN without one, and where that means no echo."""
        variable, attrs = self._variables.found[name], self._variables.attrs(name)
        counts = np.asarray(variable[...])
        values, dry, missing = _unpack(counts, attrs, np.float32)
        if "_Undetect" in attrs and attrs["_Undetect"] != attrs.get("_FillValue"):
            dry, missing = counts == attrs["_Undetect"], missing | dry
        low, high = valid_limits(attrs, counts.dtype)
        if name in self._reflectivities:
            if str(attrs.get("units", "")).replace(" ", "").lower() in _LINEAR_UNITS:
                missing |= ((values < max(low, 0)) | (values > high)) & ~dry
                values, low, high = (
                    10 * np.log10(np.fmax(values, 1e-9)) + 0 * values,
                    -np.inf,
                    np.inf,
                )
            dry |= (values <= reflectivity.UNDETECT) & (values > -100) & ~missing
        values[dry | missing | (values < low) | (values > high)] = np.nan
        if counts.ndim == 2:
            return values, dry
        # Rays of differing length lie end to end.
        starts, lengths = (
            self._variables.numbers(key).astype(int) for key in ("ray_start_index", "ray_n_gates")
        )
        gates = np.arange(self._variables.found["range"].shape[-1])
        points = np.where(gates < lengths[:, None], starts[:, None] + gates, -1)
        return np.append(values, np.float32("nan"))[points], np.append(dry, False)[points]
