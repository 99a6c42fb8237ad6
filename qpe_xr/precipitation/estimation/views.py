"""The background seen at several scales, as a gauge samples neither one cell nor the one above."""

import numpy as np
from scipy import ndimage

SCALES = (0.0, 1e3, 2.5e3, 6e3, 15e3)  # Gaussian smoothing, in metres
COUNT = len(SCALES) + 2
_SLOPE_SCALE = 2
_USUAL_SCALE = 1.5e3
_CLUTTER_RATIO = 3.0


def views_at(rate: np.ndarray, cell_size: float, hours: float, cells: np.ndarray) -> np.ndarray:
    """The root of the rate at each scale, then its slopes along both axes per km.

    A multiple of the slopes shifts the map, as wind does to falling rain. NaN without data.
    """
    views = np.full((COUNT, cells.size), np.nan, np.float32)
    known = np.isfinite(rate)
    if not known.any():
        return views
    rate = _without_lone_peaks(np.where(known, rate, np.float32(0)), 1 / np.sqrt(hours))
    for number, scale in enumerate(SCALES):
        root = np.sqrt(_mean_around(rate, known, scale / cell_size))
        views[number] = root.flat[cells]
        if number == _SLOPE_SCALE:
            for axis in (0, 1):
                slope = np.gradient(root, axis=axis) if root.shape[axis] > 1 else 0 * root
                views[len(SCALES) + axis] = slope.flat[cells] * (1e3 / cell_size)
    views[:, (cells < 0) | ~known.flat[cells]] = np.nan
    return views


def usual_view_at(rate: np.ndarray, cell_size: float, cells: np.ndarray) -> np.ndarray:
    """The rate at the one scale that stands best for them all."""
    known = np.isfinite(rate)
    smooth = _mean_around(np.nan_to_num(rate), known, _USUAL_SCALE / cell_size)
    return np.where((cells >= 0) & known.flat[cells], smooth.flat[cells], np.nan)


def _mean_around(rate: np.ndarray, known: np.ndarray, sigma: float) -> np.ndarray:
    smooth = np.maximum(_smooth(rate, sigma), 0)
    return (
        smooth if known.all() else smooth / np.maximum(_smooth(np.float32(1) * known, sigma), 1e-6)
    )


def _without_lone_peaks(rate: np.ndarray, allowance: float) -> np.ndarray:
    """Cap cells that stand far above the median of the 5 × 5 around them: they are clutter."""
    peaks = np.nonzero(rate > _CLUTTER_RATIO * ndimage.minimum_filter(rate, 5) + allowance)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(rate, 2, "symmetric"), (5, 5))[peaks]
    usual = np.median(around.reshape(-1, 25), axis=1) if around.size else 0
    rate[peaks] = np.minimum(rate[peaks], _CLUTTER_RATIO * usual + allowance)
    return rate


def _smooth(values: np.ndarray, sigma: float) -> np.ndarray:
    if sigma < 4:
        return ndimage.gaussian_filter(values, sigma, mode="nearest", truncate=3)
    for _ in range(3):  # three boxes are nearly a Gaussian, and take as long at any width
        values = ndimage.uniform_filter(values, 2 * round(sigma - 0.5) + 1, mode="nearest")
    return values
