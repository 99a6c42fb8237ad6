"""Where xradar's reading is wrong or incomplete, and the tree cannot tell.

The headers of the file that a tree names are compared with it. They give only warnings, so that a
tree's values never depend on whether its file is still there.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._core import sweeps
from ..._core.arrays import Doubles
from ..._core.errors import InputError, no_warnings, reading, warn
from ..._core.lazy import metadata
from ..._core.time import HOUR, MINUTE
from ..._core.types import Volume
from ..radar import ANY_SITE, beam_facts, detect_format, library_lock, raw_sweeps
from ..transport import InputFile, version_of

_COMPARED_ENGINES = ("odim", "gamic", "rainbow", "uf")
_SAME_ANGLE = 0.1  # degrees
_SAME_RANGE = 10.0  # metres
_SAME_WIDTH = 0.15  # of the beam width


class _Header(NamedTuple):
    fixed_angle: float
    first_ray: np.datetime64
    nominal_time: np.datetime64
    azimuth: Doubles
    ranges: Doubles
    beam_width: float
    malfunction: bool


def warn_of_misreads(found: Mapping[str, xr.Dataset], volume: Volume) -> None:
    # Some releases of xradar name the file in each sweep, and others in the root.
    root = volume.root if isinstance(volume, xr.DataTree) else volume
    encoding = {**root.encoding, **next(iter(found.values())).encoding}
    engine, source = encoding.get("engine"), encoding.get("source")
    faults = set()
    if engine == "iris" or volume.attrs.get("source") == "Sigmet":
        faults.add("can put a moment of an IRIS file one ray off, and misplaces southern radars")
    elif engine in _COMPARED_ENGINES and isinstance(source, str) and Path(source).is_file():
        headers = _headers(source, version_of(source))
        faults = {fault for sweep in found.values() for fault in _differences(sweep, headers)}
    if faults:
        warn(f"xradar {'; it '.join(sorted(faults))}; open the file with qx.open_volume")


@lru_cache(maxsize=8)
def _headers(path: str, version: str) -> list[_Header]:
    try:
        with reading(path, "a radar file"), no_warnings():
            content = InputFile(path).read()
            with library_lock(kind := detect_format(content)):
                raw = raw_sweeps(content, kind, ANY_SITE)
    except InputError:  # then there is nothing to compare with
        return []
    with no_warnings():
        widths = [beam_facts(one).get("beam_width", sweeps.DEFAULT_BEAM_WIDTH) for one in raw]
    return [
        _Header(
            one.fixed_angle,
            one.time.min(),
            one.nominal_time or one.time.min(),
            np.sort(one.azimuth % 360),
            one.ranges,
            width,
            one.malfunction,
        )
        for one, width in zip(raw, widths, strict=True)
    ]


def _differences(sweep: xr.Dataset, headers: list[_Header]) -> Iterator[str]:
    if "time" not in sweep.variables or sweep.variables["time"].dtype.kind != "M":
        return
    elevation, began = sweeps.elevation_of(sweep), np.nanmin(sweeps.ray_times(sweep))
    alike = [one for one in headers if abs(one.fixed_angle - elevation) < _SAME_ANGLE]
    header = min(alike, key=lambda one: abs(one.first_ray - began), default=None)
    if header is None or abs(header.first_ray - began) > 2 * MINUTE:
        return
    azimuth, ranges = np.sort(metadata(sweep.variables["azimuth"]) % 360), sweeps.ranges_of(sweep)
    if azimuth.shape == header.azimuth.shape:
        turned = np.abs((azimuth[:, None] - header.azimuth + 180) % 360 - 180).min(axis=1)
        if np.median(turned) > _SAME_ANGLE:
            yield "gives other azimuths than the file states"
    if ranges.shape == header.ranges.shape and np.abs(ranges - header.ranges).max() > _SAME_RANGE:
        yield "gives other ranges than the file states"
    if abs(sweeps.beam_width_of(sweep) / header.beam_width - 1) > _SAME_WIDTH:
        yield f"leaves out the beam width of {header.beam_width:.2g}°"
    if header.malfunction:
        yield "leaves out that the radar reports a malfunction"
    if abs(header.nominal_time - began) > HOUR:
        yield "dates the volume by its rays, which are far from its own time"
