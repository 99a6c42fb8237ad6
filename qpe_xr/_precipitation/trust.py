"""Rain obeys its quality: where that is low, it is neither a downpour nor certainly dry."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from .._core.arrays import Floats
from .._core.error_scale import error_of
from .._core.reflectivity import MARSHALL_PALMER, rate_to_dbz
from .source import Source

# Under this quality a rate is limited: to the first mm/h at quality 0, and the second at its end.
_LIMITED_QUALITY, _LIMITS = 0.1, (1.0, 100.0)
# Under this quality rain may be unseen, with a chance that rises to the second number.
_BLIND_QUALITY, _UNSEEN_CHANCE = 0.5, 0.1
# What a perfect measurement of Z would leave: the radar's calibration, the sizes of the drops, and
# the difference between a cell and a gauge. In dB of Z.
_RELATION_ERROR = 5.5


def believable(source: Source) -> Source:
    """Rain without the rates that its quality cannot vouch for."""
    values = xr.apply_ufunc(
        partial(_limited, source.units == "dBZ"),
        source.values,
        source.quality,
        dask="parallelized",
        output_dtypes=[np.float32],
    )
    return replace(source, values=values.assign_attrs(source.values.attrs))


def _limited(is_dbz: bool, values: Floats, quality: Floats) -> Floats:
    doubtful = (quality < _LIMITED_QUALITY) & (values == values)
    if not doubtful.any():
        return values
    most = _LIMITS[0] + (_LIMITS[1] - _LIMITS[0]) * (quality[doubtful] / _LIMITED_QUALITY) ** 2
    limited = values.copy()
    limited[doubtful] = np.minimum(values[doubtful], rate_to_dbz(most) if is_dbz else most)
    return limited


def with_unseen_rain(p_rain: Floats, quality: Floats) -> Floats:
    """The chance of rain, given that a poor beam may overshoot it or be blocked."""
    blindness = np.maximum(1 - quality / np.float32(_BLIND_QUALITY), 0)
    return np.maximum(p_rain, np.float32(_UNSEEN_CHANCE) * blindness**2)


def relative_deviation(quality: Floats) -> Floats:
    """Of unadjusted rain whose quality is a forecast of its error, which is log-normal."""
    decibels = np.hypot(error_of(quality), np.float32(_RELATION_ERROR))
    nepers = decibels * np.float32(np.log(10) / 10 / MARSHALL_PALMER[1])
    return np.sqrt(np.expm1(nepers**2))
