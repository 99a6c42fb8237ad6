"""Paper 2.2: the beam widens with range."""

import xarray as xr

from .._core import sweeps
from .._core.errors import InputError, require_number
from .index import falling, with_index


def distance(sweep: xr.Dataset, r_min: float = 0.0, r_max: float | None = None) -> xr.Dataset:
    """Rate bins by their range r: 1 − (r − r_min) / (r_max − r_min), as in equation 2.1.

    Parameters
    ----------
    r_min : float, default 0
        Metres up to which the quality is 1.
    r_max : float, optional
        Metres at which it reaches 0. Default: the far edge of the radar's longest sweep.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_distance``, from 0 (bad) to 1 (good).

    References
    ----------
    Equation 2.1 of Méri et al. (2018), ``meri2018`` in references.bib.

    Examples
    --------
    >>> rated = volume.qi.distance(r_max=200e3)
    """
    sweeps.polar_dims(sweep)
    r_min = require_number("r_min", r_min, 0)
    r_max = sweeps.max_range_of(sweep) if r_max is None else require_number("r_max", r_max)
    if r_max <= r_min:
        raise InputError(f"r_max ({r_max:g} m) must be greater than r_min ({r_min:g} m)")
    quality = falling(sweeps.ranges_of(sweep), r_min, r_max)
    return with_index(sweep, "distance", quality, "distance", r_min=r_min, r_max=r_max)
