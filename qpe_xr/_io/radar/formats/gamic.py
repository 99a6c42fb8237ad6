"""GAMIC HDF5."""

import re
from functools import partial
from typing import Any

import h5py
import numpy as np

from ...._core.errors import InputError, warn
from ...._core.rays import has_clock
from ...._core.sweeps import Site
from ...._core.time import as_time
from ... import hdf5
from ...transport import limits
from .raw import Moment, RawSweep, even_times, ray_centres, scaled

_WIDEST_ZONE = np.timedelta64(15, "h")  # a header may be in local time
# Radars of one polarisation leave out the "h".
_NAMES = {
    "zh": "DBZH",
    "z": "DBZH",
    "zhc": "DBZHC",
    "zv": "DBZV",
    "uh": "DBTH",
    "uzh": "DBTH",
    "uz": "DBTH",
}
_NAMES |= {"u": "DBTH", "uv": "DBTV", "uzv": "DBTV", "vh": "VRADH", "v": "VRADH", "vv": "VRADV"}
_NAMES |= {"wh": "WRADH", "w": "WRADH", "wv": "WRADV", "uwh": "UWRADH", "uwv": "UWRADV"}
_NAMES |= {name: name.upper() for name in "zdr uzdr ldr phidp uphidp kdp rhohv urhohv cmap".split()}  # noqa: SIM905


def read_gamic(content: bytes) -> list[RawSweep]:
    file = hdf5.Image(content)  # an image in memory, which the moments keep open
    where, how = hdf5.attributes(file, "where"), hdf5.attributes(file, "how")
    site = Site(*(float(where[key]) for key in ("lon", "lat", "height")))
    scans = sorted(
        (name for name in file if re.fullmatch(r"scan\d+", name)), key=lambda n: int(n[4:])
    )
    return [_sweep(file[name], how | hdf5.attributes(file[name], "how"), site) for name in scans]


def _sweep(scan: h5py.Group, how: dict[str, Any], site: Site) -> RawSweep:
    arrays = [scan[name] for name in scan if name.startswith("moment_")]
    rays, gates = arrays[0].shape
    spacing = float(how["range_step"]) * float(how.get("range_samples", 1))
    first = float(how.get("range_start", 0))
    limits.check_sweep(rays, gates, first + gates * spacing)
    if any(array.shape != (rays, gates) for array in arrays):
        raise InputError("the moments of one of its sweeps differ in their sizes")
    header = scan["ray_header"][:rays]
    moments: dict[str, Moment] = {}
    for array in arrays:
        coding = hdf5.attributes(scan, array.name.rpartition("/")[2])
        name = _NAMES.get(coding["moment"].lower(), coding["moment"].lower())
        moments.setdefault(name, Moment(partial(_decode, array, coding, name)))
    return RawSweep(
        azimuth=ray_centres(header["azimuth_start"], header["azimuth_stop"]),
        elevation=ray_centres(header["elevation_start"], header["elevation_stop"]),
        time=_times(header, how),
        ranges=first + spacing * (np.arange(gates) + 0.5),
        fixed_angle=round(float(how.get("elevation", np.nan)), 1),
        site=site,
        moments=moments,
        beam_width=how.get("elevation_beam"),
        wavelength=how.get("radar_wave_length"),
        is_ppi=hdf5.attributes(scan, "what").get("scan_type", "PPI") != "RHI",
        attrs={"identity": f"SERIAL:{how.get('site_name', '')}"},
    )


def _times(header: np.ndarray, how: dict[str, Any]) -> np.ndarray:
    """The rays' own clock, unless it is far from the sweep's."""
    stated = as_time("its timestamp", how["timestamp"]) if how.get("timestamp") else None
    if "timestamp" in (header.dtype.names or ()):
        clock = header["timestamp"].clip(0, 2**62 // 1000).astype("M8[us]").astype("M8[ns]")
        is_set = stated is not None and has_clock(np.array([stated]))
        if not is_set or (
            has_clock(clock) and abs(np.sort(clock)[clock.size // 2] - stated) < _WIDEST_ZONE
        ):
            return clock
        if header["timestamp"].any():
            warn("the rays' clock is far from that of their sweep, which is believed")
    if stated is None:
        raise InputError("one of its sweeps states no time")
    speed = float(how.get("scan_speed", 0)) or np.inf
    return even_times(stated, len(header) * float(how.get("angle_step", 1)) / speed, len(header))


def _decode(array: h5py.Dataset, coding: dict[str, Any], name: str) -> np.ndarray:
    counts = hdf5.read_array(array.id)
    if counts.dtype.kind == "f":
        return scaled(np.nan_to_num(counts, nan=-999), 1, 0, name, -999)
    low, high = coding["dyn_range_min"], coding["dyn_range_max"]
    gain = (high - low) / (np.iinfo(counts.dtype).max - 1) if high != low else 1
    return scaled(counts, gain, low - gain if high != low else 0, name, 0)
