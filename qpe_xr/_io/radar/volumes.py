"""Telling which files are one radar's and one volume's, and joining them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._core import sweeps
from ..._core.errors import InputError, reading, warn
from ..._core.provenance import dataset_attrs
from ..._core.reflectivity import UNFILTERED_NAMES, find_reflectivity, standardise
from ..._core.time import EPOCH, SECOND, time_text
from ..._geometry.locate import cartesian
from ..._geometry.scan import SAME_ELEVATION
from .formats import source_identifiers

Parts = Mapping[Any, list[xr.Dataset]]  # the sweeps of each file

_SAME_SITE = 300.0  # metres
_LONGEST_VOLUME = 1200  # seconds between the nominal times of its files
_SAME_SCAN = 10  # seconds between the moments of one sweep
_REVISIT = 240  # seconds within which a volume may come back to one of its elevations
_WANDERING = 0.25  # degrees by which an antenna's stated elevation may differ from turn to turn
_IDENTIFIERS = ("NOD", "RAD", "WMO", "WIGOS", "PLC", "SERIAL", "NAME")
_OTHER_BAND = 1.3  # ratio of wavelengths


class Identity(NamedTuple):
    """What tells one radar from another. ``names`` are identifiers as in ODIM's source."""

    site: sweeps.Site
    names: str
    wavelength: float

    @classmethod
    def of(cls, site: sweeps.Site, attrs: Mapping[Any, Any]) -> "Identity":
        named = f"NAME:{attrs['radar']}" if attrs.get("radar") else ""
        return cls(
            site,
            attrs.get("odim_source") or attrs.get("identity") or named,
            attrs.get("wavelength", 0),
        )

    def is_same(self, other: "Identity") -> bool:
        """Files from one place are one radar's, unless their identifiers or bands differ."""
        points = cartesian(*np.array([self.site[:2], other.site[:2]]).T)
        if np.linalg.norm(points[0] - points[1]) >= _SAME_SITE:
            return False
        short, long = sorted([self.wavelength, other.wavelength])
        if short and long / short > _OTHER_BAND:
            return False
        own, theirs = source_identifiers(self.names), source_identifiers(other.names)
        shared = [key for key in _IDENTIFIERS if key in own and key in theirs]
        return not shared or own[shared[0]].casefold() == theirs[shared[0]].casefold()


def _identity(part: Sequence[xr.Dataset]) -> Identity:
    return Identity.of(sweeps.site_of(part[0]), part[0].attrs)


class Outline(NamedTuple):
    """What tells which files make a volume. ``sweeps`` are elevation, range and moments."""

    seconds: float  # since 1970
    sweeps: Sequence[tuple[float, float, frozenset[str]]]

    @classmethod
    def of(cls, part: Sequence[xr.Dataset]) -> "Outline":
        found = [
            (
                sweeps.elevation_of(one),
                one.sizes["range"],
                frozenset(sweeps.moments_of([one]).split()),
            )
            for one in part
        ]
        return cls(float((_time(part) - EPOCH) / SECOND), found)

    def repeats(self, other: "Outline") -> bool:
        """Whether two files of different times scan the same elevation for the same moment."""
        apart = abs(self.seconds - other.seconds)
        return bool(apart) and any(
            a[1] == b[1] and not a[2].isdisjoint(b[2]) and is_same_elevation(a[0], b[0], apart)
            for a in self.sweeps
            for b in other.sweeps
        )


def volume_starts(files: Sequence[Outline]) -> list[int]:
    """For each of one radar's files, in order of time: the place of its volume's first file.

    A volume ends when a sweep comes again. The next one begins where the antenna swung back, so
    that a lost file does not shift all later volumes.
    """
    starts: list[int] = []
    first = 0
    for number, file in enumerate(files):
        earlier = range(first, number)
        repeated = [n for n in earlier if file.repeats(files[n])]
        if file.seconds - files[first].seconds > _LONGEST_VOLUME:
            first = number
        elif repeated:
            places = range(repeated[-1] + 1, number + 1)
            swings = {n: abs(files[n].sweeps[0][0] - files[n - 1].sweeps[0][0]) for n in places}
            widest = max(swings, key=swings.__getitem__)
            is_own_time = files[widest].seconds > files[widest - 1].seconds
            first = widest if is_own_time and swings[widest] > 2 * swings[number] else number
            starts[first:] = [first] * (number - first)
        starts.append(first)
    return starts


def sort_into_volumes(parts: Parts) -> list[dict[Any, list[xr.Dataset]]]:
    """By radar in the order that they came, and then by time."""
    radars: list[tuple[Identity, list[Any]]] = []
    for file, part in parts.items():
        identity = _identity(part)
        files = next((files for known, files in radars if known.is_same(identity)), None)
        if files is None:
            radars.append((identity, files := []))
        files.append(file)
    volumes: dict[tuple[int, int], dict[Any, list[xr.Dataset]]] = {}
    for radar, (_, files) in enumerate(radars):
        files.sort(
            key=lambda file: (_time(parts[file]), not _has_reflectivity(parts[file]), str(file))
        )
        starts = volume_starts([Outline.of(parts[file]) for file in files])
        for file, start in zip(files, starts, strict=True):
            volumes.setdefault((radar, start), {})[file] = parts[file]
    return list(volumes.values())


def _time(part: Sequence[xr.Dataset]) -> np.datetime64:
    return sweeps.nominal_time(part[0])


def _has_reflectivity(part: Iterable[xr.Dataset]) -> bool:
    return any(map(find_reflectivity, part))


def is_same_elevation(one: float, other: float, seconds_apart: float) -> bool:
    """Close angles are two sweeps of one volume if they follow each other, and else one sweep."""
    return abs(one - other) < (SAME_ELEVATION if seconds_apart < _REVISIT else _WANDERING)


def _require_one_volume(parts: list[list[xr.Dataset]]) -> None:
    if len(parts) == 1:
        return
    if not all(_identity(parts[0]).is_same(_identity(part)) for part in parts):
        raise InputError("these files are from different radars; use qx.open_volumes")
    files = [Outline.of(part) for part in parts]
    pairs = [(one, other) for n, one in enumerate(files) for other in files[:n]]
    repeated = [(one, other) for one, other in pairs if one.repeats(other)]
    # A volume may scan a low elevation twice, but not all of them.
    is_revisit = len({id(file) for pair in repeated for file in pair}) < len(files) / 2 and all(
        len(a.sweeps) == len(b.sweeps) == 1 and abs(a.seconds - b.seconds) < _REVISIT
        for a, b in repeated
    )
    if np.ptp([file.seconds for file in files]) > _LONGEST_VOLUME or (repeated and not is_revisit):
        raise InputError("these files are from different times; use qx.open_volumes")


def assemble(parts: Parts, reflectivity: str | None) -> list[xr.Dataset]:
    """Join the files of one volume, and keep the sweeps that have reflectivity, lowest first."""
    label = ", ".join(map(str, list(parts)[:3])) + (", ..." if len(parts) > 3 else "")
    with reading(label, "one radar volume"):
        parts = {path: part for path, part in parts.items() if part}
        if not parts:
            raise InputError("it has no PPI sweep with reflectivity")
        _require_one_volume(list(parts.values()))
        # Files with reflectivity lead, so that the order of the list does not matter.
        ordered = sorted(parts, key=lambda path: (not _has_reflectivity(parts[path]), str(path)))
        joined = list(parts[ordered[0]])
        for path in ordered[1:]:
            _join(joined, parts[path])
        chosen = _choose_reflectivity(joined, reflectivity, label)
        chosen.sort(key=lambda sweep: (sweeps.elevation_of(sweep), sweeps.ray_times(sweep).min()))
        shared = {
            "radar": sweeps.radar_name(chosen[0]),
            "max_range": max(map(sweeps.max_range_of, chosen)),
            "volume_moments": sweeps.moments_of(chosen),
            "nominal_time": time_text(min(map(sweeps.nominal_time, chosen))),
        }
    for sweep in chosen:
        sweep.attrs.update(shared)
    return chosen


def _join(joined: list[xr.Dataset], part: Sequence[xr.Dataset]) -> None:
    """Add a file's moments to the sweeps that they belong to, and its other sweeps as new."""
    unmatched = list(range(len(joined)))
    for sweep in part:
        match = next((i for i in unmatched if _same_scan(joined[i], sweep)), None)
        if match is None:
            joined.append(sweep)
            continue
        unmatched.remove(match)
        new = {k: v for k, v in sweep.data_vars.variables.items() if k not in joined[match]}
        joined[match] = sweeps.with_variables(joined[match], new)


def _same_scan(one: xr.Dataset, other: xr.Dataset) -> bool:
    return bool(
        abs(sweeps.elevation_of(one) - sweeps.elevation_of(other)) < SAME_ELEVATION
        and one.sizes == other.sizes
        and np.allclose(one.variables["range"].values, other.variables["range"].values)
        and np.allclose(
            one.variables["azimuth"].values, other.variables["azimuth"].values, atol=0.3
        )
        and abs(sweeps.ray_times(one).min() - sweeps.ray_times(other).min()) / SECOND < _SAME_SCAN
    )


def _choose_reflectivity(
    found: list[xr.Dataset], asked: str | None, label: str
) -> list[xr.Dataset]:
    if asked:
        spellings = UNFILTERED_NAMES[:3] if asked == "TH" else (asked,)
        names = [next((name for name in spellings if name in sweep), None) for sweep in found]
    else:
        names = [find_reflectivity(sweep, unfiltered=False) for sweep in found]
        if not any(names):
            names = [find_reflectivity(sweep) for sweep in found]
            if any(names):
                warn(
                    f"{label} has only unfiltered reflectivity (TH), which includes ground "
                    "clutter; pass reflectivity='TH' to accept it without this warning"
                )
    if not any(names):
        held = sorted({str(name) for s in found for name, v in s.data_vars.items() if v.ndim == 2})
        raise InputError(f"it has no reflectivity ({asked or 'DBZH'}), only {', '.join(held)}")
    return [_as_dbzh(sweep, name) for sweep, name in zip(found, names, strict=True) if name]


def _as_dbzh(sweep: xr.Dataset, name: str) -> xr.Dataset:
    if name == "DBZH":
        return sweep
    variable = standardise(sweep.variables[name]).copy(deep=False)
    variable.attrs["source_moment"] = name
    return sweep.drop_vars(name).assign(DBZH=variable)


def as_tree(found: Sequence[xr.Dataset]) -> xr.DataTree:
    """Sweeps under the root that xradar's data model asks for."""
    nodes = {
        f"sweep_{number}": sweep.assign(
            sweep_number=np.int32(number), prt_mode="not_set", follow_mode="not_set"
        )
        for number, sweep in enumerate(found)
    }
    times = np.concatenate([sweeps.ray_times(sweep) for sweep in found])
    name = sweeps.radar_name(found[0])
    root = xr.Dataset(
        {
            "sweep_group_name": ("sweep", list(nodes)),
            "sweep_fixed_angle": ("sweep", [sweeps.elevation_of(sweep) for sweep in found]),
            "time_coverage_start": time_text(np.nanmin(times)),
            "time_coverage_end": time_text(np.nanmax(times)),
            "volume_number": 0,
            "platform_type": "fixed",
            "instrument_type": "radar",
        },
        {key: found[0].variables[key] for key in sweeps.SITE_COORDINATES},
        dataset_attrs("Weather radar volume", instrument_name=name, radar=name),
    )
    return xr.DataTree.from_dict({"/": root, **nodes})
