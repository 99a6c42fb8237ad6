"""Following the rain between two scans, so that sums show tracks and not stripes."""

from functools import partial

import numpy as np
import scipy
import xarray as xr
from scipy import ndimage

from ..._core.errors import InputError
from ..._core.time import SECOND
from ..._geometry.locate import Locator
from ..rain import given_rain, moments

_FASTEST = 45.0  # m/s
_TILE = 64e3  # metres over which motion is taken as uniform
_MOST_SUBSTEPS = 30
_PARTS = ("p_rain", "rate_mean", "rate_std")
_CHANCE_LIKENESS = 0.3  # the correlation that unrelated tiles may reach


def along_motion(rain: xr.Dataset, step: np.timedelta64) -> xr.Dataset:
    """Each scan replaced by the mean of the moving rain since the scan before, if there is one."""
    if rain["p_rain"].ndim < 3:
        raise InputError("motion=True needs maps of rain, not points")
    locator = Locator(rain)
    if rain.chunks:
        rain = rain.chunk(dict.fromkeys(locator.dims, -1))
    times = rain["time"].values
    follows = xr.Variable("time", np.r_[False, np.diff(times) < 1.5 * step])
    reach = int(np.ceil(_FASTEST * (step / SECOND) / locator.cell_size))
    now = [rain[name] for name in _PARTS]
    moved = xr.apply_ufunc(
        partial(_between, reach, max(int(_TILE / locator.cell_size), 2 * reach, 8)),
        follows,
        *(part.shift(time=1) for part in now),
        *now,
        input_core_dims=[[]] + [locator.dims] * 6,
        output_core_dims=[locator.dims] * 3,
        vectorize=True,
        dask="parallelized",
        output_dtypes=[np.float32] * 3,
    )
    return rain.assign(dict(zip(_PARTS, moved, strict=True)))


def _between(reach: int, tile: int, follows: bool, *parts: np.ndarray) -> tuple[np.ndarray, ...]:
    if not follows:
        return parts[3:]
    before, after = (
        np.stack([p, mean, np.sqrt(variance)])
        for p, (mean, variance) in ((part[0], moments(*part)) for part in (parts[:3], parts[3:]))
    )
    shift = displacement(before[1], after[1], reach, tile)
    count = int(np.clip(np.ceil(np.abs(shift).max()), 1, _MOST_SUBSTEPS))
    cells = np.indices(after.shape[1:], np.float32)
    sums, weights = np.zeros(after.shape), np.zeros(after.shape[1:])
    for fraction in (np.arange(count) + 0.5) / count:
        for scan, way, weight in (
            (before, -fraction, 1 - fraction),
            (after, 1 - fraction, fraction),
        ):
            origin = cells + np.float32(way) * shift
            taken = np.stack(
                [ndimage.map_coordinates(layer, origin, order=1, cval=np.nan) for layer in scan]
            )
            seen = ~np.isnan(taken).any(axis=0)
            sums += weight * np.where(seen, taken, 0)
            weights += weight * seen
    usable = (weights > 0) & ~np.isnan(after[1])
    p_rain, mean, std = np.where(usable, sums / np.maximum(weights, 1e-9), after)
    return p_rain, *given_rain(p_rain, mean, std**2)


def displacement(before: np.ndarray, after: np.ndarray, reach: int, tile: int) -> np.ndarray:
    """Rows and columns that the rain moved at each cell, from the best match of overlapping tiles.

    Tiles without a clear match take the motion of those around them.
    """
    first, second = (np.sqrt(np.nan_to_num(scan)) for scan in (before, after))
    first, second = (scan - scan.min() for scan in (first, second))
    padded, half = np.pad(second, reach), tile // 2
    corners = [range(0, max(size - half, 1), half) for size in first.shape]
    votes = np.zeros((3, *map(len, corners)))
    for i, row in enumerate(corners[0]):
        for j, column in enumerate(corners[1]):
            patch = first[row : row + tile, column : column + tile]
            rows, columns = np.add(patch.shape, 2 * reach)
            votes[:, i, j] = _match(patch, padded[row : row + rows, column : column + columns])
    overall = votes.mean(axis=(1, 2), keepdims=True)
    votes = ndimage.gaussian_filter(votes, (0, 0.8, 0.8), mode="nearest") + 0.05 * overall
    coarse = votes[1:] / np.maximum(votes[0], 1e-12)
    at = np.indices(first.shape) / half - 1
    return np.stack(
        [ndimage.map_coordinates(part, at, np.float32, order=1, mode="nearest") for part in coarse]
    )


def _match(patch: np.ndarray, around: np.ndarray) -> tuple[float, float, float]:
    """A weight, and that weight times the shift along rows and columns."""
    pattern = patch - patch.mean()
    energy = float((pattern**2).sum())
    if energy < 1e-3:
        return 0.0, 0.0, 0.0
    ones = np.ones(patch.shape)
    products, sums, squares = (
        scipy.signal.correlate(a.astype(float), b, "valid", "fft")
        for a, b in ((around, pattern), (around, ones), (around**2, ones))
    )
    likeness = products / np.sqrt(energy * np.maximum(squares - sums**2 / patch.size, energy / 10))
    offsets = np.indices(likeness.shape) - likeness.shape[0] // 2
    # Along a straight band all shifts match alike, so prefer the shortest.
    best = np.argmax(likeness - 1e-4 * np.hypot(*offsets))
    weight = np.sqrt(energy) * max(likeness.flat[best] - _CHANCE_LIKENESS, 0) ** 2
    return weight, weight * offsets[0].flat[best], weight * offsets[1].flat[best]
