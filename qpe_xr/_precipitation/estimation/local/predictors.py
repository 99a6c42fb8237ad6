"""Radar predictors: the background's rate, split into widespread rain, cores and fine structure.

A radar errs differently in the two kinds of rain. So a bias that the gauges find in widespread
rain is not carried over to a storm core that no gauge has seen.
"""

import numpy as np
import scipy

# The rows of an array of predictors. All are in mm/h, and the slopes in mm/h per km.
WIDESPREAD, CORE, SLOPE_Y, SLOPE_X, TEXTURE, DETAIL, SURROUNDING = range(7)
_SCALES = (1e3, 2.5e3, 6e3, 15e3)  # Gaussian smoothing, in metres
# Rain drifts as it falls, so a gauge sees these shares of the two finest scales beside its cell.
_GAUGE_MIX = (0.6, 0.3)
_WIDESPREAD_SHARE = 0.8  # of the widest mean; rain above that is core
_CORE_GAIN = 1.1  # gives back what the mix takes from a peak
_POINT_SCALE = 1.5e3


def fine_error_share(hours: float) -> float:
    """What is left, in a mean over this many hours, of the errors that single showers make."""
    return min(hours**-0.5, 1.0)


def predictors_at(
    rate: np.ndarray, cell_size: float, hours: float, cells: np.ndarray, widespread_bias: float
) -> np.ndarray:
    """On (predictor, cell); NaN without data. ``widespread_bias`` is taken out of the cores."""
    known = np.isfinite(rate)
    rate = np.where(known, rate, np.float32(0))
    means = [_mean_around(rate, known, scale / cell_size) for scale in _SCALES]
    slopes = [
        np.gradient(means[1], cell_size / 1e3, axis=axis) if rate.shape[axis] > 1 else 0 * rate
        for axis in (0, 1)
    ]
    own, fine, medium, coarse, wide, *slopes = (a.ravel()[cells] for a in (rate, *means, *slopes))
    drifting = fine_error_share(hours)
    at_gauge = own + drifting * (_GAUGE_MIX[0] * (fine - own) + _GAUGE_MIX[1] * (medium - own))
    widespread = np.minimum(at_gauge, _WIDESPREAD_SHARE * wide)
    core = (at_gauge - widespread) * (_CORE_GAIN / widespread_bias) ** drifting
    rows = [widespread, core, *slopes, fine - coarse, own - medium, (medium + coarse) / 2]
    found = np.array(rows, np.float32)
    found[:, (cells < 0) | ~known.ravel()[cells]] = np.nan
    return found


def rate_at_gauges(rate: np.ndarray, cell_size: float, cells: np.ndarray) -> np.ndarray:
    """The rate at the one scale that stands best for what a gauge sees."""
    known = np.isfinite(rate)
    smooth = _mean_around(np.nan_to_num(rate), known, _POINT_SCALE / cell_size)
    return np.where((cells >= 0) & known.flat[cells], smooth.flat[cells], np.nan)


def _mean_around(rate: np.ndarray, known: np.ndarray, sigma: float) -> np.ndarray:
    smooth = np.maximum(_smooth(rate, sigma), 0)
    if known.all():
        return smooth
    return smooth / np.maximum(_smooth(known.astype(np.float32), sigma), 1e-6)


def _smooth(values: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian filter; a wide one as three boxes, which take as long at any width."""
    for _ in range(2):  # along rows both times, as that is several times faster
        if sigma < 4:
            values = scipy.ndimage.gaussian_filter1d(values, sigma, mode="nearest", truncate=3)
        else:
            for _ in range(3):
                values = scipy.ndimage.uniform_filter1d(
                    values, 2 * round(sigma - 0.5) + 1, mode="nearest"
                )
        values = np.ascontiguousarray(values.T)
    return values
