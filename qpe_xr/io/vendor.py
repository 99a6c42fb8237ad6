"""Every radar format but ODIM, through xradar."""

import gc
import struct
import tempfile
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from .._core import reflectivity, sweeps
from .._core.errors import InputError
from .._core.provenance import require_readable
from .._core.times import time_text
from . import hdf5, limits
from .detect import is_hdf5
from .sweep_builder import build_sweep

_REFLECTIVITIES = (*reflectivity.FILTERED_NAMES, *reflectivity.UNFILTERED_NAMES)
_STANDARD_NAMES = {
    "cross_correlation_ratio": "RHOHV",
    "uncorrected_cross_correlation_ratio": "RHOHV",
    "differential_phase": "PHIDP",
    "uncorrected_differential_phase": "PHIDP",
    "differential_reflectivity": "ZDR",
}
# The highest raw count that means "no value" in formats that declare no fill value.
_RESERVED_COUNTS = {"nexradlevel2": 1, "rainbow": 0}
_NEXRAD_HEADER = 24  # bytes
_LIGHT_SPEED = 299_792_458.0


def read_vendor(content: bytes, kind: str, moments: Collection[str] | None) -> list[xr.Dataset]:
    _check_claims(content, kind)
    # Several of xradar's readers take only a path, and keep it open until they are collected.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as directory, hdf5.LOCK:
        path = Path(directory) / ("volume.scn" if kind == "furuno" else "volume")
        path.write_bytes(content)
        try:
            with warnings.catch_warnings(record=True) as remarks, np.errstate(all="ignore"):
                warnings.simplefilter("always")
                found = _load(str(path), kind, moments)
        finally:
            _close_handles(directory)
    for remark in remarks:
        if any(word in str(remark.message).lower() for word in ("incomplete", "end of file")):
            raise InputError(f"it is truncated ({remark.message})")
    return _with_gamic_beam(found, content) if kind == "gamic" else found


def _close_handles(directory: str) -> None:
    from xarray.backends.file_manager import FILE_CACHE

    for key in [key for key in list(FILE_CACHE) if directory in repr(key)]:
        FILE_CACHE.pop(key).close()
    gc.collect(1)


def _check_claims(content: bytes, kind: str) -> None:
    if kind == "iris" and len(content) < struct.unpack_from("<i", content, 4)[0]:
        raise InputError("it is truncated: its header claims more bytes than it has")
    if kind == "nexradlevel2" and content[28:30] == b"BZ":
        end = _NEXRAD_HEADER
        while end + 4 < len(content):  # each compressed record follows its size
            end += 4 + abs(struct.unpack_from(">i", content, end)[0])
        if end > len(content):
            raise InputError("it is truncated: its last record is incomplete")
    if is_hdf5(content):
        sizes: list[int] = []
        with hdf5.open_bytes(content) as file:
            file.visititems(
                lambda _, o: sizes.append(o.size or 0) if isinstance(o, h5py.Dataset) else None
            )
        limits.check_volume([sum(sizes)])


def _load(path: str, kind: str, moments: Collection[str] | None) -> list[xr.Dataset]:
    import xradar

    if kind == "qpe_xr":
        tree = xr.open_datatree(path, engine="h5netcdf")
        require_readable(tree.attrs, "it")
    else:
        tree = getattr(xradar.io, f"open_{kind}_datatree")(path, optional_groups=True)
    with tree:
        scans = {
            name: node.to_dataset() for name, node in tree.children.items() if "range" in node.dims
        }
        if not scans:
            raise InputError("it holds no complete sweep; it may be truncated")
        ppis = {name: scan for name, scan in scans.items() if sweeps.is_ppi(scan)}
        if not ppis:
            raise InputError("it is an RHI or a vertical scan, and only PPI scans can be used")
        for scan in ppis.values():
            far_range = float(scan["range"][-1])
            limits.check_sweep(scan["azimuth"].size, scan.sizes["range"], far_range)
        limits.check_volume([sum(v.size for v in scan.values()) for scan in ppis.values()])
        if kind == "qpe_xr":
            return [scan.load().drop_encoding() for scan in ppis.values()]
        complete = sweeps.with_radar_facts(ppis, tree)
        return [_relabel(scan, kind, moments) for scan in complete.values()]


def _relabel(scan: xr.Dataset, kind: str, moments: Collection[str] | None) -> xr.Dataset:
    best = reflectivity.find_reflectivity(scan)
    variables: dict[str, Any] = {}
    for key, array in scan.data_vars.items():
        name = _STANDARD_NAMES.get(str(key), str(key))
        name = str(key) if name in scan or name in variables else name
        is_dbz = key == best or key in _REFLECTIVITIES
        if (
            array.ndim == 2
            and "range" in array.dims
            and (is_dbz or moments is None or name in moments)
        ):
            variable = reflectivity.standardise(array.variable) if is_dbz else _masked(array, kind)
            variables[name] = np.asarray(sweeps.polar_values(scan, variable)), variable.attrs
    facts = {key: scan.attrs.get(key) for key in ("radar", "beam_width")}
    if "frequency" in scan.variables and scan["frequency"].values.flat[0] > 1e8:
        facts["wavelength"] = _LIGHT_SPEED / float(scan["frequency"].values.flat[0])
    return build_sweep(
        variables,
        azimuth=scan["azimuth"].values,
        elevation=scan["elevation"].values,
        time=sweeps.ray_times(scan),
        ranges=scan["range"].values,
        fixed_angle=sweeps.elevation_of(scan),
        site=sweeps.site_of(scan),
        attrs={**facts, "nominal_time": time_text(sweeps.nominal_time(scan))},
    )


def _masked(array: xr.DataArray, kind: str) -> xr.Variable:
    values = array.values.astype(np.float32)
    if kind in _RESERVED_COUNTS and "scale_factor" in array.encoding:
        counts = (values - array.encoding["add_offset"]) / array.encoding["scale_factor"]
        values[counts < _RESERVED_COUNTS[kind] + 0.5] = np.nan
    described = {key: array.attrs[key] for key in ("long_name", "units") if key in array.attrs}
    return xr.Variable(array.dims, values, described)


def _with_gamic_beam(found: list[xr.Dataset], content: bytes) -> list[xr.Dataset]:
    with hdf5.open_bytes(content) as file:
        width = hdf5.attributes(file, "how").get("elevation_beam")
        wavelength = hdf5.attributes(file["scan0"], "how").get("radar_wave_length")
    facts = {"beam_width": width, "wavelength": wavelength}
    return [sweep.assign_attrs({k: v for k, v in facts.items() if v}) for sweep in found]
