"""A CF NetCDF file for each month. One that has changed is written again as a whole."""

from pathlib import Path

import numpy as np
import xarray as xr

from ..._core.errors import InputError, reading
from ..._geometry.cache import digest
from ..._io import hdf5
from ..._io.export import to_netcdf
from .._archive import is_rain
from .selection import Selection

_STATE = "qpe_xr_export"


def write_months(selection: Selection, stem: Path, overwrite: bool) -> tuple[list[Path], int]:
    """The files of these times, and the number of times that were written."""
    # An interval that ends at midnight belongs to the day before.
    is_interval = is_rain(selection.folder) or selection.folder.startswith("maxima_")
    months = (selection.times - np.timedelta64(int(is_interval), "ns")).astype("datetime64[M]")
    paths, written, subject = [], 0, selection.subject()
    for month in np.unique(months):
        paths.append(path := stem.with_name(f"{stem.name}_{month}.nc"))
        held, before = (selection.times[:0], "") if overwrite else _held(selection, path, subject)
        own = selection.at(np.union1d(held, selection.times[months == month]))
        state = f"{subject} {digest(own.times, *own.versions())}"
        if state != before:
            to_netcdf(own.series().assign_attrs({_STATE: state}), path)
            written += own.times.size
    return paths, written


def _held(selection: Selection, path: Path, subject: str) -> tuple[np.ndarray, str]:
    if not path.exists():
        return selection.times[:0], ""
    with reading(path, "an export"), hdf5.LOCK, xr.open_dataset(path, engine="netcdf4") as month:
        state, remedy = month.attrs.get(_STATE, ""), "replace it with --overwrite"
        if not state.startswith(subject):
            raise InputError(
                f"it holds another product or region; choose another name, or {remedy}"
            )
        times = month["time"].values.astype("datetime64[ns]")
        if not all(time in selection.results for time in times):
            raise InputError(
                f"it holds times that the output folder has lost; keep it, or {remedy}"
            )
        return times, state
