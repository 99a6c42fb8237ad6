"""KNMI's own HDF5 volumes, and what its images share with them."""

import re
from functools import partial
from typing import Any

import h5py
import numpy as np

from ...._core.errors import InputError, warn
from ...._core.sweeps import Site
from ... import hdf5
from ...transport import limits
from .raw import Moment, RawSweep, even_times, scaled

_NAMES = {
    "Z": "DBZH",
    "Zv": "DBZV",
    "uZ": "TH",
    "uZv": "TV",
    "V": "VRADH",
    "Vv": "VRADV",
    "W": "WRADH",
}
_NAMES |= {"Wv": "WRADV", "RhoHV": "RHOHV", "PhiDP": "PHIDP", "uPhiDP": "UPHIDP"}
_MONTHS = "JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC"
_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_C_BAND = 0.053  # metres; all of KNMI's radars, whose files do not state it


def read_knmi(content: bytes) -> list[RawSweep]:
    file = hdf5.Image(content)  # an image in memory, which the moments keep open
    radar = hdf5.attributes(file, "radar1")
    lon, lat = map(float, radar["radar_location"][:2])
    site = Site(lon, lat, float(radar.get("radar_height", 0)))
    began = knmi_time(hdf5.attributes(file, "overview")["product_datetime_start"])
    scans = sorted(
        (name for name in file if re.fullmatch(r"scan\d+", name)), key=lambda n: int(n[4:])
    )
    if "radar_height" not in radar:
        warn(
            "KNMI's volumes state no altitude, so the antenna is taken to be at sea level; pass "
            "site=(lon, lat, altitude) to give it"
        )
    return [_sweep(file[name], site, radar.get("radar_name"), began) for name in scans]


def knmi_time(text: str) -> np.datetime64:
    """From ``18-JUN-2021;18:50:04.000``, whatever the language of this machine."""
    day, month, year, clock = re.split("[-;]", text.upper())
    return np.datetime64(f"{year}-{_MONTHS.index(month) // 3 + 1:02d}-{int(day):02d}T{clock}", "ns")


def gain_and_offset(formula: str) -> tuple[float, float]:
    """From ``GEO=0.5*PV+-31.5``."""
    match = re.fullmatch(rf"GEO=({_NUMBER})\*PV\+?({_NUMBER})?", formula.replace(" ", ""))
    if match is None:
        raise InputError(f"its calibration {formula!r} is not of the form GEO=a*PV+b")
    return float(match[1]), float(match[2] or 0)


def _sweep(scan: h5py.Group, site: Site, radar: str | None, began: np.datetime64) -> RawSweep:
    facts, calibration = hdf5.attributes(scan), hdf5.attributes(scan, "calibration")
    rays, gates = int(facts["scan_number_azim"]), int(facts["scan_number_range"])
    spacing, width = 1000 * facts["scan_range_bin"], facts["scan_azim_bin"]
    limits.check_sweep(rays, gates, gates * spacing)
    moments = {}
    for member in scan:
        if match := re.fullmatch(r"scan_(\w+)_data", member):
            name, formula = (
                _NAMES.get(match[1], match[1]),
                calibration.get(f"calibration_{match[1]}_formulas"),
            )
            if formula and scan[member].shape == (rays, gates):
                moments[name] = Moment(partial(_decode, scan[member], formula, name, calibration))
    seconds = rays * width / (facts.get("scan_antenna_velocity") or np.inf)
    first_ray = int(facts.get("scan_start_azim", 0) / width)
    return RawSweep(
        azimuth=width * (np.arange(rays) + 0.5),
        elevation=np.full(rays, facts["scan_elevation"]),
        time=even_times(knmi_time(facts["scan_datetime"]), seconds, rays, first_ray),
        ranges=spacing * (np.arange(gates) + 0.5),
        fixed_angle=facts["scan_elevation"],
        site=site,
        moments=moments,
        radar=radar,
        wavelength=_C_BAND,
        nominal_time=began,
    )


def _decode(
    array: h5py.Dataset, formula: str, name: str, calibration: dict[str, Any]
) -> np.ndarray:
    dry, missing = (
        calibration.get("calibration_missing_data", 0),
        calibration.get("calibration_out_of_image"),
    )
    return scaled(
        hdf5.read_array(array.id),
        *gain_and_offset(formula),
        name,
        dry,
        None if missing == dry else missing,
    )
