"""Sums and maxima around each patch, on (ring, sector). The tests define them by SciPy."""

import numpy as np

from ..._core.arrays import Floats, Integers, Mask
from ..._core.kernels import loop, part, plain

SECTORS = 360
_SECTOR_ARC = 2 * np.pi / SECTORS
_ALL = np.zeros((0, SECTORS), bool)


def sum_around(values: np.ndarray, sectors: int, rings: int) -> Floats:
    """The sum over so many sectors and rings to either side of each patch. NaN counts as 0."""
    return mean_around(values, _ALL, sectors, rings)


def mean_around(values: np.ndarray, counted: Mask, sectors: int, rings: int) -> Floats:
    """The mean of the ``counted`` patches in that window; 0 where there is none."""
    found, lines = np.empty(values.shape, np.float32), np.zeros((5, 2 * SECTORS), np.float32)
    _window_means(plain(values), np.ascontiguousarray(counted), sectors, rings, found, lines)
    return found


def highest_around(values: Floats, reach: float) -> Floats:
    """The highest value within ``reach`` ring lengths of each patch; -inf where all are missing."""
    count, rings = len(values), int(reach + 0.5)
    along = np.empty((count + 2 * rings, SECTORS), np.float32)
    along[:rings], along[rings : rings + count], along[rings + count :] = np.nan, values, np.nan
    while len(along) > count:  # each pass doubles the window, until it is wide enough
        step = min(count + 2 * rings + 1 - len(along), len(along) - count)
        along = np.fmax(along[:-step], along[step:])
    # Near the radar, many sectors lie within reach.
    apart = (reach / (np.arange(1, count + 1) * _SECTOR_ARC) + 0.5).astype(np.int64)
    apart = np.maximum(np.minimum(apart, SECTORS // 8 - 1), 1)
    return highest_across(along, apart, apart)


def highest_across(values: Floats, before: Integers | int, after: Integers | int) -> Floats:
    """The highest from so many sectors before each patch to so many after it."""
    found, lines = np.empty(values.shape, np.float32), np.empty((2, 2 * SECTORS), np.float32)
    each_ring = np.zeros(len(values), np.int64)
    _highest_across(plain(values), each_ring + before, each_ring + after, found, *lines)
    return found


def bordered(values: Floats, width: int = 1) -> Floats:
    """With so many more patches on each side: the sectors go round, and the rings are missing."""
    found = np.empty((len(values) + 2 * width, SECTORS + 2 * width), np.float32)
    inner, found[:width], found[-width:] = found[width:-width], np.nan, np.nan
    inner[:, width:-width] = values
    inner[:, :width], inner[:, -width:] = values[:, -width:], values[:, :width]
    return found


@loop
def _window_means(
    values: Floats, counted: Mask, sectors: int, rings: int, found: Floats, lines: Floats
) -> None:
    """Sums and counts run along the rings, in the middle of their lines. No mask gives the sums."""
    is_mean, size, numbers = counted.size > 0, values.shape[1], lines[2]
    sums, counts = lines[0, sectors:], lines[1, sectors:]
    for ring in range(-rings, values.shape[0]):
        for row, sign in ((ring - rings - 1, -1.0), (ring + rings, 1.0)):
            if 0 <= row < values.shape[0]:
                own = values[row]
                for n in range(size * is_mean):
                    sums[n] += sign * own[n] if counted[row, n] & (own[n] == own[n]) else 0.0
                    counts[n] += sign if counted[row, n] else 0.0
                for n in range(size * (not is_mean)):
                    sums[n] += sign * own[n] if own[n] == own[n] else 0.0
        if ring >= 0:
            means = found[ring]
            for lane in range(1 + is_mean):
                _sums_across(lines[lane], sectors, size, numbers if lane else means, lines[3:])
            for n in range(size * is_mean):
                means[n] = means[n] / numbers[n] if numbers[n] > 0.0 else 0.0


@part
def _sums_across(line: Floats, sectors: int, size: int, found: Floats, spares: Floats) -> None:
    """The window is put together from pieces of 1, 3, 9 and so on sectors."""
    width, piece, done, turn = 2 * sectors + 1, 1, 0, 0
    for n in range(sectors):
        line[n], line[size + sectors + n] = line[size + n], line[sectors + n]
    while done < width:
        for _ in range(width // piece % 3):
            later = line[done:]
            for n in range(size):
                found[n] = found[n] + later[n] if done else later[n]
            done += piece
        if done < width:
            is_all = width == 3 * piece
            longer = found if is_all else spares[turn]
            second, third = line[piece:], line[2 * piece :]
            for n in range(np.uint64(size + width - 3 * piece)):
                longer[n] = line[n] + second[n] + third[n]
            line, piece, turn, done = longer, 3 * piece, 1 - turn, width if is_all else done


@loop
def _highest_across(
    values: Floats, befores: Integers, afters: Integers, found: Floats, line: Floats, spare: Floats
) -> None:
    lowest, size = np.float32(-np.inf), values.shape[1]
    for ring in range(values.shape[0]):
        own, before, width = values[ring], befores[ring], befores[ring] + afters[ring] + 1
        middle, done = line[before:], 1
        for n in range(size):
            middle[n] = own[n] if own[n] > lowest else lowest
        for n in range(before):
            line[n] = line[size + n]
        for n in range(afters[ring]):
            middle[size + n] = middle[n]
        while 2 * done < width:  # each pass doubles the window
            later = line[done:]
            for n in range(np.uint64(size + width - 2 * done)):
                spare[n] = line[n] if line[n] > later[n] else later[n]
            line, spare, done = spare, line, 2 * done
        later, highest = line[width - done :], found[ring]
        for n in range(size):
            highest[n] = line[n] if line[n] > later[n] else later[n]
