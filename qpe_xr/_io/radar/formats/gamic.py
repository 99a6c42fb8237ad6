"""GAMIC HDF5."""

import re
from functools import partial
from typing import Any

import h5py
import numpy as np

from ...._core.sweeps import Site
from ...._core.time import as_time
from ... import hdf5
from ...transport import limits
from .raw import Moment, RawSweep, even_times, ray_centres, scaled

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
    header = scan["ray_header"][()][:rays]
    columns = header.dtype.names
    if "timestamp" in columns and (header["timestamp"] > 0).all():
        time = header["timestamp"].astype("datetime64[us]")
    else:
        turn = rays * float(how.get("angle_step", 1)) / (float(how.get("scan_speed", 0)) or np.inf)
        time = even_times(as_time("its timestamp", how["timestamp"]), turn, rays)
    moments: dict[str, Moment] = {}
    for array in arrays:
        coding = hdf5.attributes(scan, array.name.rpartition("/")[2])
        name = _NAMES.get(coding["moment"].lower(), coding["moment"].lower())
        moments.setdefault(name, Moment(partial(_decode, array, coding, name)))
    return RawSweep(
        azimuth=ray_centres(header["azimuth_start"], header["azimuth_stop"]),
        elevation=ray_centres(header["elevation_start"], header["elevation_stop"]),
        time=time,
        ranges=first + spacing * (np.arange(gates) + 0.5),
        fixed_angle=round(float(how.get("elevation", np.nan)), 1),
        site=site,
        moments=moments,
        beam_width=how.get("elevation_beam"),
        wavelength=how.get("radar_wave_length"),
        is_ppi=hdf5.attributes(scan, "what").get("scan_type", "PPI") != "RHI",
        attrs={"identity": f"SERIAL:{how.get('site_name', '')}"},
    )


def _decode(array: h5py.Dataset, coding: dict[str, Any], name: str) -> np.ndarray:
    counts = array[()]
    if counts.dtype.kind == "f":
        return scaled(np.nan_to_num(counts, nan=-999), 1, 0, name, -999)
    low, high = coding["dyn_range_min"], coding["dyn_range_max"]
    gain = (high - low) / (np.iinfo(counts.dtype).max - 1) if high != low else 1
    return scaled(counts, gain, low - gain if high != low else 0, name, 0)
