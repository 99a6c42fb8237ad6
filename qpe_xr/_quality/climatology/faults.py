"""Bins that echo too often or too strongly, and rays that are always weak."""

import numpy as np
import scipy

from ..._core.arrays import Doubles, Floats, Mask
from ..._core.reflectivity import MARSHALL_PALMER
from .tally import GROUPS, Tally

_AROUND_RAYS, _AROUND_METRES = 9, 7e3  # the surroundings of a bin
_TOO_OFTEN = 2.0  # times as often as its surroundings
_LEAST_SCANS = 12  # more than that, and at least an hour's worth: no shower stands for so long
_ALWAYS, _LEAST_HOURS = 0.9, 24  # echo this often, for so long, is clutter however wide it is
_WIDEST_SHADOW = 30  # degrees
_LEAST_GROUPS, _LEAST_RAIN = 5, 1.0  # groups of days, and the mm that each needs around a ray
_SURE, _LEAST_LOSS = 4.0, 1.0  # standard errors; dB
_LEAST_RINGS = 4  # of a shadow
_DEEPEST = 0.01  # share of the rain, under which a ray is simply blind


def hot_bins(tally: Tally) -> Mask:
    """On (azimuth, gate)."""
    shares = tally.over / np.maximum(tally.seen, 1).astype(np.float32)
    gates = 2 * round(_AROUND_METRES / np.median(np.diff(tally.ranges)) / 2 - 0.5) + 1
    usual = np.array([_median_around(one, _AROUND_RAYS, max(gates, 3)) for one in shares])
    least = max(_LEAST_SCANS, tally.scans / len(tally.hours))
    hot = ((shares - _TOO_OFTEN * usual) * tally.seen > least).any(axis=0)
    if len(tally.hours) >= _LEAST_HOURS:
        is_common = np.quantile(shares[0], 0.75, axis=0) > _ALWAYS / 2
        hot |= (shares[0] > _ALWAYS) & (tally.seen > least) & ~is_common
    return hot


def ray_losses(tally: Tally) -> Floats:
    """In dB, on (azimuth, gate). A shadow starts at some range, and shows day after day."""
    sums, counts = tally.rain
    means = sums / np.maximum(counts, 1)
    usual = np.array([_median_around(one, 2 * _WIDEST_SHADOW + 1, 1) for one in means])
    usual *= counts > 0
    start = _start_of_shadow(means.sum(axis=0), usual.sum(axis=0))
    behind = np.arange(means.shape[-1]) >= start[:, None]
    own, around = ((one * behind).sum(axis=-1) / behind.sum(axis=-1) for one in (means, usual))
    is_wet = around * len(tally.hours) / GROUPS > _LEAST_RAIN
    groups = is_wet.sum(axis=0)
    losses = _decibels(own, around) * is_wet
    mean = losses.sum(axis=0) / np.maximum(groups, 1)
    scatter = (((losses - mean) * is_wet) ** 2).sum(axis=0)
    error = np.sqrt(scatter / np.maximum(groups * (groups - 1), 1))
    is_weak = (groups >= _LEAST_GROUPS) & (mean > np.maximum(_SURE * error, _LEAST_LOSS))
    return ((mean * is_weak)[:, None] * behind)[:, tally.rings].astype(np.float32)


def _start_of_shadow(own: Doubles, usual: Doubles) -> np.ndarray:
    """For each ray the ring from which one step fits its losses best."""
    weights = np.sqrt(usual)
    losses, weights = (
        np.cumsum(one[:, ::-1], axis=1)[:, ::-1]
        for one in (_decibels(own, usual) * weights, weights)
    )
    fit = losses / np.sqrt(np.maximum(weights, 1e-12))
    return fit[:, : max(fit.shape[1] - _LEAST_RINGS + 1, 1)].argmax(axis=1)


def _decibels(own: Doubles, usual: Doubles) -> Doubles:
    """The loss of reflectivity that makes one rain of the other."""
    ratio = np.clip((own + 1e-9) / (usual + 1e-9), _DEEPEST, 1 / _DEEPEST)
    return -10 * MARSHALL_PALMER[1] * np.log10(ratio)


def _median_around(values: np.ndarray, rays: int, gates: int) -> np.ndarray:
    """Along the rays and then across them, which is far quicker than both at once."""
    along = scipy.ndimage.median_filter(values, (1, gates), mode="mirror")
    return scipy.ndimage.median_filter(along, (rays, 1), mode="wrap")
