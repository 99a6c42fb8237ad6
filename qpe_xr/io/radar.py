"""Radar files of any format to one volume."""

import glob
import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError, reading, require_choice, warn
from .._core.provenance import dataset_attrs
from .._core.reflectivity import UNFILTERED_NAMES, find_reflectivity, standardise
from .._core.times import SECOND, time_text
from ..geometry.locate import cartesian
from ..geometry.scan import SAME_ELEVATION
from .detect import detect_format, read_content
from .odim import read_odim
from .vendor import read_vendor

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Engine = Literal["xradar", "direct"]
_SAME_SITE = 300.0  # metres
_LONGEST_VOLUME = 1200  # seconds between the nominal times of its files


def open_volume(
    paths: Paths,
    *,
    reflectivity: str | None = None,
    moments: Collection[str] | None = None,
    chunks: Any = None,
    engine: Engine = "xradar",
) -> xr.DataTree:
    """Read one radar's volume, with ``sweep_0`` its lowest sweep.

    The reflectivity is ``DBZH``: no echo is −32 dBZ and missing is NaN. Each sweep carries its
    site, beam width and radar name. No file stays open.

    Parameters
    ----------
    paths
        A file of any format that xradar reads, perhaps gzipped; or a list or glob pattern of the
        per-sweep and per-moment files of one volume.
    reflectivity
        The moment to use as ``DBZH``. By default the filtered one, else ``TH`` with a warning.
    moments
        The other moments to keep. Default: all, with the file's quality layers.
    chunks
        Gives dask arrays, chunked as in ``Dataset.chunk``; ``{}`` is one chunk to a sweep. The
        file is still read at once; ``batch.lazy_products`` defers the reading too.
    engine
        ``"direct"`` reads ODIM without xradar: the same result, many times faster.
    """
    found = read_sweeps(paths, reflectivity=reflectivity, moments=moments, engine=engine)
    if chunks is not None:
        found = [sweep.chunk(chunks).assign_coords(sweep.coords) for sweep in found]
    return as_tree(found)


def open_volumes(
    paths: Paths, *, reflectivity: str | None = None, engine: Engine = "xradar"
) -> list[xr.DataTree]:
    """Read the files of several radars at one time, as one volume for each radar."""
    radars: list[dict[Path, list[xr.Dataset]]] = []
    for path in expand_paths(paths):
        part = read_file(path, engine=engine)
        site = sweeps.site_of(part[0])
        for files in radars:
            if same_site(site, sweeps.site_of(next(iter(files.values()))[0])):
                files[path] = part
                break
        else:
            radars.append({path: part})
    return [as_tree(assemble(files, reflectivity)) for files in radars]


def expand_paths(paths: Paths) -> list[Path]:
    named = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not isinstance(named, Iterable) or isinstance(named, bytes | xr.Dataset | xr.DataTree):
        raise InputError(f"expected a path or a list of paths, not {type(paths).__name__}")
    found: list[Path] = []
    for item in named:
        path = Path(item).expanduser()
        matches = [] if path.exists() else glob.glob(str(path), recursive=True)  # noqa: PTH207
        found += [Path(match) for match in sorted(matches)] or [path]
    if not found:
        raise InputError("no file was given")
    return list(dict.fromkeys(found))


def read_file(
    path: Path, *, engine: Engine = "xradar", moments: Collection[str] | None = None
) -> list[xr.Dataset]:
    """The PPI sweeps of one file, with or without reflectivity."""
    require_choice("engine", engine, ("xradar", "direct"))
    with reading(path, "a radar file"):
        content = read_content(path)
        kind = detect_format(content)
        if kind == "odim":
            found = read_odim(content, direct=engine == "direct", moments=moments)
        else:
            found = read_vendor(content, kind, moments)
        found = [sweep for sweep in found if sweeps.is_ppi(sweep)]
        if not found and moments is None:
            raise InputError("it has no PPI sweep with reflectivity")
        for sweep in found[:1]:
            sweeps.site_of(sweep)
    for sweep in found:
        sweep.attrs.setdefault("file_format", kind)
    return found


def read_sweeps(
    paths: Paths,
    *,
    reflectivity: str | None = None,
    moments: Collection[str] | None = None,
    engine: Engine = "xradar",
) -> list[xr.Dataset]:
    if moments is not None:
        moments = {*([moments] if isinstance(moments, str) else moments), reflectivity or "DBZH"}
    parts = {path: read_file(path, engine=engine, moments=moments) for path in expand_paths(paths)}
    return assemble(parts, reflectivity)


def same_site(one: sweeps.Site, other: sweeps.Site) -> bool:
    points = cartesian(*np.array([one[:2], other[:2]]).T)
    return bool(np.linalg.norm(points[0] - points[1]) < _SAME_SITE)


def assemble(parts: dict[Path, list[xr.Dataset]], reflectivity: str | None) -> list[xr.Dataset]:
    """Join the files of one volume, and keep the sweeps that have reflectivity, lowest first."""
    label = ", ".join(map(str, list(parts)[:3])) + (", ..." if len(parts) > 3 else "")
    with reading(label, "one radar volume"):
        parts = {path: part for path, part in parts.items() if part}
        if not parts:
            raise InputError("it has no PPI sweep with reflectivity")
        _require_one_volume(list(parts.values()))
        # Files with reflectivity lead, so that the order of the list does not matter.
        ordered = sorted(
            parts, key=lambda path: (not any(map(find_reflectivity, parts[path])), path)
        )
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


def _require_one_volume(parts: list[list[xr.Dataset]]) -> None:
    if len(parts) == 1:
        return
    sites = [sweeps.site_of(part[0]) for part in parts]
    if not all(same_site(site, sites[0]) for site in sites):
        raise InputError("these files are from different radars; use qx.open_volumes")
    times = np.array([sweeps.nominal_time(part[0]) for part in parts])
    repeats: dict[tuple[float, ...], set[np.datetime64]] = {}
    for part, time in zip(parts, times, strict=True):
        if len(part) > 1 and find_reflectivity(part[0]):
            angles = tuple(sorted(round(sweeps.elevation_of(sweep), 1) for sweep in part))
            repeats.setdefault(angles, set()).add(time)
    if np.ptp(times) / SECOND > _LONGEST_VOLUME or any(len(seen) > 1 for seen in repeats.values()):
        raise InputError("these files are from different times; open one volume at a time")


def _join(joined: list[xr.Dataset], part: Sequence[xr.Dataset]) -> None:
    """Add a file's moments to the sweeps that they belong to, and its other sweeps as new."""
    unmatched = list(range(len(joined)))
    for sweep in part:
        match = next((i for i in unmatched if _same_scan(joined[i], sweep)), None)
        if match is None:
            joined.append(sweep)
            continue
        unmatched.remove(match)
        new = {name: v.variable for name, v in sweep.data_vars.items() if name not in joined[match]}
        joined[match] = joined[match].assign(new)


def _same_scan(one: xr.Dataset, other: xr.Dataset) -> bool:
    return bool(
        abs(sweeps.elevation_of(one) - sweeps.elevation_of(other)) < SAME_ELEVATION
        and one.sizes == other.sizes
        and np.allclose(one["range"].values, other["range"].values)
        and np.allclose(one["azimuth"].values, other["azimuth"].values, atol=0.3)
        and abs(sweeps.ray_times(one).min() - sweeps.ray_times(other).min()) / SECOND < 10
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
