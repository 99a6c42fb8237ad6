"""Paper 2.8: a measurement ages."""

from typing import Any

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.times import SECOND, as_duration, as_time, duration_text, time_text
from .index import add_index, falling


def time(sweep: xr.Dataset, valid_time: Any = None, dt_max: Any = "15min") -> xr.Dataset:
    """Add ``qi_time`` = 1 − |t − valid_time| / dt_max, ray by ray (equation 2.4).

    ``valid_time`` is UTC, and defaults to the volume's nominal time. A ray with no time gets 0.
    """
    sweeps.polar_dims(sweep)
    valid = sweeps.nominal_time(sweep) if valid_time is None else as_time("valid_time", valid_time)
    longest = as_duration("dt_max", dt_max)
    age = np.abs(sweeps.ray_times(sweep) - valid) / SECOND
    quality = np.fmax(falling(age, 0, float(longest / SECOND)), 0)[:, None]
    parameters = {"valid_time": time_text(valid), "dt_max": duration_text(longest)}
    return add_index(sweep, "time", quality, "time", **parameters)
