"""Paper 2.8: a measurement ages."""

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.time import SECOND, as_duration, as_time, duration_text, time_text
from .._core.types import Duration, Time
from .index import falling, with_index


def time(
    sweep: xr.Dataset, valid_time: Time | None = None, dt_max: Duration = "15min"
) -> xr.Dataset:
    """Rate rays by their age: 1 − abs(t − valid_time) / dt_max, as in equation 2.4.

    A ray with no time gets 0.

    Parameters
    ----------
    valid_time : str or datetime, optional
        In UTC. Default: the volume's nominal time.
    dt_max : str or timedelta, default "15min"
        The age at which the quality reaches 0.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_time``, from 0 (bad) to 1 (good).

    References
    ----------
    Equation 2.4 of Méri et al. (2018), ``meri2018`` in references.bib.
    """
    sweeps.polar_dims(sweep)
    valid = sweeps.nominal_time(sweep) if valid_time is None else as_time("valid_time", valid_time)
    longest = as_duration("dt_max", dt_max)
    age = np.abs(sweeps.ray_times(sweep) - valid) / SECOND
    quality = np.fmax(falling(age, 0, float(longest / SECOND)), 0)[:, None]
    parameters = {"valid_time": time_text(valid), "dt_max": duration_text(longest)}
    return with_index(sweep, "time", quality, "time", **parameters)
