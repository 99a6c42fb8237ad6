"""Gauges whose clock is wrong, as a private station's often is."""

import numpy as np

from .._core.arrays import Doubles, Mask, Times
from .._core.errors import warn
from .._core.time import HOUR, MINUTE, duration_text

_SHIFTS = np.array([30, 60, 120, 180]) * MINUTE  # rain falls from the beam in far less time
_LEAST_WET = 10  # readings
_FITS, _GAIN = 0.7, 0.35  # the correlation after a shift, and by how much that is higher


def mistimed(amounts: Doubles, radar: Doubles, times: Times, step: np.timedelta64) -> Mask:
    """For each gauge, from amounts on (time, gauge). If most are, the fault is the file's."""
    wet = (amounts > 0).sum(axis=0) >= _LEAST_WET
    if not wet.any() or np.isnan(radar).all():
        return np.zeros_like(wet)
    if step > HOUR:
        _warn_of_shifted_sums(amounts, radar, step)
        return np.zeros_like(wet)
    own, seen = (np.sqrt(np.maximum(one[:, wet], 0), dtype="f4") for one in (amounts, radar))
    shifts = np.unique(-(-_SHIFTS // step)) * step
    shifts = np.r_[0 * step, shifts, -shifts]
    fits = np.zeros((shifts.size, wet.sum()))
    for fit, shift in zip(fits, shifts, strict=True):
        _, rows, others = np.intersect1d(times - shift, times, True, return_indices=True)
        fit[:] = _correlations(own[rows], seen[others])
    is_off = (fits.max(axis=0) > _FITS) & (fits.max(axis=0) - fits[0] > _GAIN)
    found = np.zeros_like(wet)
    if is_off.mean() <= 0.5:
        found[wet] = is_off
    else:
        _warn_of_shift(shifts[np.bincount(fits.argmax(axis=0)[is_off]).argmax()])
    return found


def _warn_of_shifted_sums(amounts: Doubles, radar: Doubles, step: np.timedelta64) -> None:
    """Long sums are few, so the whole network is compared at once, with the steps beside."""
    both = np.isfinite(amounts + radar)
    with np.errstate(invalid="ignore"):
        own, seen = (
            np.sqrt(np.where(both, one, 0).sum(axis=1) / both.sum(axis=1))[:, None]
            for one in (amounts, radar)
        )
    pairs = {0: (own, seen), 1: (own[1:], seen[:-1]), -1: (own[:-1], seen[1:])}
    fits = {steps: _correlations(*pair)[0] for steps, pair in pairs.items()}
    best = max(fits, key=fits.__getitem__)
    if fits[best] > _FITS and fits[best] - fits[0] > _GAIN:
        _warn_of_shift(best * step)


def _warn_of_shift(shift: np.timedelta64) -> None:
    warn(
        f"most gauges have their rain {duration_text(abs(shift))} "
        f"{'after' if shift > 0 * shift else 'before'} the radar; check timezone= and label= of "
        "the gauges, and open a field that is dated by its start with label='start'"
    )


def _correlations(one: np.ndarray, other: np.ndarray) -> Doubles:
    """Of each column; 0 where too few rows of rain are shared."""
    both = np.isfinite(one + other)
    one, other = np.where(both, one, 0), np.where(both, other, 0)
    count, is_enough = np.maximum(both.sum(axis=0), 1), (one > 0).sum(axis=0) >= _LEAST_WET
    one, other = ((values - values.sum(axis=0) / count) * both for values in (one, other))
    spread = np.sqrt((one**2).sum(axis=0) * (other**2).sum(axis=0))
    return is_enough * (one * other).sum(axis=0) / np.maximum(spread, 1e-12)
