"""Furuno and DataMet, through xradar."""

import gc
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from ...._core import reflectivity, sweeps
from ...transport import limits
from .raw import LIGHT_SPEED, REFLECTIVITIES, Moment, RawSweep


def read_through_xradar(content: bytes, kind: str) -> list[RawSweep]:
    import xradar

    # These readers take only a path, and keep it open until they are collected.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as directory:
        path = Path(directory) / ("volume.scn" if kind == "furuno" else "volume")
        path.write_bytes(content)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                with getattr(xradar.io, f"open_{kind}_datatree")(
                    str(path), optional_groups=True
                ) as tree:
                    scans = {
                        name: node.to_dataset()
                        for name, node in tree.children.items()
                        if "range" in node.dims
                    }
                    limits.check_volume(
                        [sum(v.size for v in scan.values()) for scan in scans.values()]
                    )
                    found = [_sweep(scan) for scan in sweeps.with_radar_facts(scans, tree).values()]
        finally:
            _close_handles(directory)
    if kind == "furuno":
        for sweep in found:
            sweep.wavelength = sweep.wavelength or _X_BAND
    return found


_X_BAND = 0.032  # metres; all of Furuno's weather radars


def _close_handles(directory: str) -> None:
    from xarray.backends.file_manager import FILE_CACHE

    for key in [key for key in list(FILE_CACHE) if directory in repr(key)]:
        FILE_CACHE.pop(key).close()
    gc.collect(1)


def _sweep(scan: xr.Dataset) -> RawSweep:
    moments = {}
    for name, array in scan.data_vars.items():
        if array.ndim == 2 and "range" in array.dims:
            variable = (
                reflectivity.standardise(array.variable)
                if name in REFLECTIVITIES
                else array.variable
            )
            values = np.asarray(sweeps.polar_values(scan, variable), np.float32)
            moments[str(name)] = Moment(
                values.copy, {k: array.attrs[k] for k in ("long_name", "units") if k in array.attrs}
            )
    frequency = float(scan["frequency"].values.flat[0]) if "frequency" in scan.variables else 0
    return RawSweep(
        azimuth=scan["azimuth"].values,
        elevation=scan["elevation"].values,
        time=sweeps.ray_times(scan),
        ranges=scan["range"].values,
        fixed_angle=sweeps.elevation_of(scan),
        site=sweeps.Site(*(float(scan[key].values.flat[0]) for key in sweeps.SITE_COORDINATES)),
        moments=moments,
        radar=scan.attrs.get("radar"),
        beam_width=scan.attrs.get("beam_width"),
        wavelength=LIGHT_SPEED / frequency if frequency else None,
        is_ppi=sweeps.is_ppi(scan),
    )
