"""The freezing level at a radar, from a number, a model's field or a vertical profile."""

from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError, require_number
from .._core.kernels import ramp
from .._core.time import as_duration, time_text
from .._core.types import Duration
from .._core.units import metres_per
from .._geometry.locate import Locator, crop_around, take_cells
from .._geometry.scan import Scan
from .total import compact

FreezingLevel: TypeAlias = float | xr.DataArray | xr.Dataset
LEVEL = "freezing_level"  # the variable in which a prepared sweep holds it; NaN if it is unknown
MELTING_DEPTH = 700.0  # metres under the freezing level in which snow melts
_NEAR = 50e3  # metres around a radar over which a field is averaged


def level_at_bins(
    level: FreezingLevel, sweep: xr.Dataset, scan: Scan, max_age: Duration = "6h"
) -> Any:
    """Metres above sea level: one number, or one for each bin."""
    if isinstance(level, xr.Dataset):
        if "freezing_level" not in level:
            raise InputError("freezing_level must be a number, a field or a vertical profile")
        level = level["freezing_level"]
    if isinstance(level, xr.DataArray):
        return _at_bins(level, sweep, scan, max_age)
    return require_number("freezing_level", level, -5e3, 1e4)


def share_under(level: np.ndarray, scan: Scan) -> np.ndarray:
    """The share of the beam that lies under a level in metres above sea level; 0 under NaN."""
    width = np.maximum(scan.ranges * np.radians(scan.beam_width), MELTING_DEPTH / 2)
    return ramp((level - scan.heights.astype("f4")) / width.astype("f4"), (-0.5, 0.5))


def is_level_given(sweep: xr.Dataset) -> bool:
    """Whether the sweep holds a level from the user, and not one from its own bright band."""
    return LEVEL in sweep.variables and sweep.variables[LEVEL].attrs.get("source") == "given"


def stored_level(sweep: xr.Dataset) -> Any:
    """The sweep's own level, with no repeats along the rays; NaN if it has none."""
    if LEVEL not in sweep.variables:
        return np.array(np.nan, np.float32)
    return compact(sweeps.polar_values(sweep, sweep.variables[LEVEL]))


def level_at_radar(level: FreezingLevel | None, sweep: xr.Dataset) -> float:
    """The mean level around a radar; NaN for ``None``, and for a profile without a band."""
    if level is None:
        return np.nan
    scan = Scan.of(sweep)
    values = np.asarray(level_at_bins(level, sweep, scan), float)
    if values.ndim == 0:
        return float(values)
    near = values[:, scan.distances <= max(_NEAR, scan.distances[0])]
    if np.isnan(near).all():
        raise InputError(f"freezing_level does not cover the radar {sweeps.radar_name(sweep)}")
    return float(np.nanmean(near))


def _at_bins(field: xr.DataArray, sweep: xr.Dataset, scan: Scan, max_age: Duration) -> np.ndarray:
    units = field.attrs.get("units")
    metres = metres_per(units)
    if metres is None:
        raise InputError(f"freezing_level needs attrs['units'] of 'm' or 'km', not {units!r}")
    if "time" in field.coords:
        ages = np.abs(field["time"].values - sweeps.nominal_time(sweep))
        if ages.min() > as_duration("max_age", max_age):
            when = time_text(sweeps.nominal_time(sweep))
            raise InputError(f"freezing_level has no time within max_age={max_age} of {when}")
        field = field.isel(time=int(ages.argmin())) if "time" in field.dims else field
    if field.ndim == 0:
        return field.values * metres
    near = crop_around(field, scan.site, scan.reach, "freezing_level")
    if near.ndim != 2:
        raise InputError(f"freezing_level must be one map for each time, not on {field.dims}")
    return take_cells(near.values * metres, Locator(near).cells_under(scan))
