"""Melting snow reflects too much, and dry snow says little of the rain beneath."""

import numpy as np
import xarray as xr
from scipy.special import ndtr

from .._core.errors import require_number, require_positive, warn
from .._core.types import Duration
from .._geometry.beam import gaussian_sigma
from .._geometry.scan import Scan
from .freezing_level import MELTING_DEPTH, FreezingLevel, level_at_bins
from .index import with_index


def melting_layer(
    sweep: xr.Dataset,
    freezing_level: FreezingLevel,
    depth: float = MELTING_DEPTH,
    inside: float = 0.3,
    above: float = 0.5,
    max_age: Duration = "6h",
) -> xr.Dataset:
    """Add ``qi_melting_layer``: the beam's mean of 1 in rain, ``inside`` the layer, and ``above``.

    The mean is weighted by the power of a Gaussian beam.

    Parameters
    ----------
    freezing_level : float, DataArray or Dataset
        Metres above sea level: a number, a georeferenced field with units, or a result of
        ``qx.vertical_profile``. Bins outside a field get 1.
    depth : float, default 700
        The melting layer reaches this many metres below the freezing level.
    inside : float, default 0.3
        The quality within the melting layer.
    above : float, default 0.5
        The quality in the snow above it.
    max_age : str or timedelta, default "6h"
        Of a series of fields, the nearest time within this age is used.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_melting_layer``, from 0 (bad) to 1 (good).
    """
    require_positive("depth", depth)
    require_number("inside", inside, 0, 1)
    require_number("above", above, 0, 1)
    scan = Scan.of(sweep)
    level = level_at_bins(freezing_level, sweep, scan, max_age)
    if np.ndim(level) == 0 and np.isnan(level):
        warn("the freezing level is not known, so melting_layer rates every bin as 1")
    stated = "field" if np.ndim(level) else float(level)
    sigma = np.maximum(scan.ranges, 1) * np.radians(gaussian_sigma(scan.beam_width))
    rain = ndtr((level - depth - scan.heights) / sigma)
    snow = ndtr((scan.heights - level) / sigma)
    quality = np.nan_to_num(rain + inside * (1 - rain - snow) + above * snow, nan=1)
    parameters = {"freezing_level": stated, "depth": depth, "inside": inside, "above": above}
    return with_index(sweep, "melting_layer", quality.clip(0, 1), "melting layer", **parameters)
