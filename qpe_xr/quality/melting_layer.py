"""Melting snow reflects too much, and dry snow says little of the rain beneath."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from .._core import sweeps
from .._core.errors import InputError, require_number, require_positive
from .._core.times import as_duration, time_text
from .._core.units import metres_per
from ..geometry.beam import gaussian_sigma
from ..geometry.locate import Locator, crop_around, take_cells
from ..geometry.scan import Scan
from .index import add_index


def melting_layer(
    sweep: xr.Dataset,
    freezing_level: float | xr.DataArray,
    depth: float = 700.0,
    inside: float = 0.3,
    above: float = 0.5,
    max_age: Any = "6h",
) -> xr.Dataset:
    """Add ``qi_melting_layer``: the beam's mean of 1 in rain, ``inside`` the layer, and ``above``.

    The mean is weighted by the power of a Gaussian beam.

    Parameters
    ----------
    freezing_level
        Metres above sea level: a number, or a georeferenced field with units. Of a series, the
        nearest time within ``max_age`` is used. Bins outside the field get 1.
    depth
        The melting layer reaches this many metres below the freezing level.
    """
    require_positive("depth", depth)
    require_number("inside", inside, 0, 1)
    require_number("above", above, 0, 1)
    scan = Scan.of(sweep)
    level: Any
    stated: str | float
    if isinstance(freezing_level, xr.DataArray):
        level, stated = _at_bins(freezing_level, sweep, scan, max_age), "field"
    else:
        level = stated = require_number("freezing_level", freezing_level, -5e3, 1e4)
    sigma = np.maximum(scan.ranges, 1) * np.radians(gaussian_sigma(scan.beam_width))
    rain = ndtr((level - depth - scan.heights) / sigma)
    snow = ndtr((scan.heights - level) / sigma)
    quality = np.nan_to_num(rain + inside * (1 - rain - snow) + above * snow, nan=1)
    parameters = {"freezing_level": stated, "depth": depth, "inside": inside, "above": above}
    return add_index(sweep, "melting_layer", quality.clip(0, 1), "melting layer", **parameters)


def _at_bins(field: xr.DataArray, sweep: xr.Dataset, scan: Scan, max_age: Any) -> np.ndarray:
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
