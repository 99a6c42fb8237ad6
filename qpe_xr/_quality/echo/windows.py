"""Sums and maxima around each patch, on (ring, sector). The tests define them by SciPy."""

from typing import Any

import numpy as np

from ..._core.arrays import Floats, Integers, Mask
from ..._core.kernels import at_least, inlined, inner_loop, loop

SECTORS = 360
_SECTOR_ARC = 2 * np.pi / SECTORS
_ALL = np.zeros((0, SECTORS), bool)


def sum_around(values: np.ndarray, sectors: int, rings: int) -> Floats:
    """The sum over so many sectors and rings to either side of each patch. NaN counts as 0."""
    return mean_around(values, _ALL, sectors, rings)


def mean_around(values: np.ndarray, counted: Mask, sectors: int, rings: int) -> Floats:
    """The mean of the ``counted`` patches in that window; 0 where there is none."""
    found = np.empty(values.shape, np.float32)
    lines = np.zeros((6, SECTORS + 2 * sectors), np.float32)
    _window_means(np.ascontiguousarray(values, "f4"), counted, sectors, rings, found, lines)
    return found


def highest_around(values: Floats, reach: float) -> Floats:
    """The highest value within ``reach`` ring lengths of each patch; -inf where all are missing."""
    # Near the radar, many sectors lie within reach.
    apart = (reach / (np.arange(1, len(values) + 1) * _SECTOR_ARC) + 0.5).astype(np.int64)
    apart = np.maximum(np.minimum(apart, SECTORS // 8 - 1), 1)
    return _extremes(values, apart, apart, int(reach + 0.5), 1, -np.inf)


def opened(values: Floats, sectors: int, missing: float) -> Floats:
    """What is left when each peak that is narrower than ``sectors`` is cut down to its sides."""
    before, after = np.full(len(values), (sectors - 1) // 2), np.full(len(values), sectors // 2)
    return _extremes(_extremes(values, before, after, 0, -1, missing), after, before, 0, 1, missing)


def _extremes(
    values: Floats, befores: Integers, afters: Integers, rings: int, sign: int, missing: float
) -> Floats:
    found, lines = np.empty(values.shape, np.float32), np.empty((2, 2 * SECTORS), np.float32)
    kind = np.float32(sign), np.float32(missing)
    _window_extremes(values, befores, afters, rings, *kind, found, lines)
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
    (count, size), is_mean, numbers = values.shape, counted.size > 0, lines[2]
    sums, counts = lines[0, sectors:], lines[1, sectors:]
    for ring in range(-rings, count):
        # A ring enters the window and one leaves it. One that does not exist has the factor 0.
        enters, leaves = ring + rings < count, ring > rings
        new, old = ring + rings if enters else 0, ring - rings - 1 if leaves else 0
        plus, minus = 1.0 if enters else 0.0, 1.0 if leaves else 0.0
        entering, leaving = values[new], values[old]
        if is_mean:
            is_new, is_old = counted[new], counted[old]
            for n in range(size):
                more, less = plus * np.float32(is_new[n]), minus * np.float32(is_old[n])
                sums[n] += more * _or_zero(entering[n]) - less * _or_zero(leaving[n])
                counts[n] += more - less
        else:
            for n in range(size):
                sums[n] += plus * _or_zero(entering[n]) - minus * _or_zero(leaving[n])
        if ring >= 0:
            means = found[ring]
            for lane in range(1 + is_mean):
                _sums_across(lines[lane], sectors, size, numbers if lane else means, lines[3:])
            for n in range(size if is_mean else 0):
                mean = means[n] / numbers[n]
                means[n] = mean if numbers[n] > 0.0 else 0.0


@inlined
def _or_zero(value: np.float32) -> Any:
    return value if abs(value) < 1e30 else 0.0


@inner_loop
def _sums_across(line: Floats, sectors: int, size: int, found: Floats, spares: Floats) -> None:
    """A window is three equal pieces and up to two sectors more. So is each of those pieces."""
    width, divisor, zeros, turn = 2 * sectors + 1, 1, spares[2], 0
    for n in range(sectors):
        line[n], line[size + sectors + n] = line[size + n], line[sectors + n]
    while width // divisor > 5:
        divisor *= 3
    pieces = line if width // divisor > 2 else zeros
    while divisor:
        length = width // divisor
        piece, longer = length // 3, spares[turn] if divisor > 1 else found
        second, third = pieces[piece:], pieces[2 * piece :]
        one_more = line[3 * piece :] if length % 3 > 0 else zeros
        two_more = line[3 * piece + 1 :] if length % 3 > 1 else zeros
        for n in range(np.uint64(size + width - length)):
            longer[n] = pieces[n] + second[n] + third[n] + one_more[n] + two_more[n]
        pieces, divisor, turn = longer, divisor // 3, 1 - turn


@loop
def _window_extremes(
    values: Floats, befores: Integers, afters: Integers, rings: int,
    sign: np.float32, missing: np.float32, found: Floats, lines: Floats,
) -> None:  # fmt: skip
    """The highest values or, with a ``sign`` of -1 and no ``rings``, the lowest."""
    (count, size), line, spare = values.shape, lines[0], lines[1]
    for ring in range(count):
        own, before, width = values[ring], befores[ring], befores[ring] + afters[ring] + 1
        middle, done = line[before:], 1
        for n in range(size):
            middle[n] = sign * at_least(own[n], missing)
        for apart in range(1, rings + 1):
            inner = values[ring - apart if ring >= apart else ring]
            outer = values[ring + apart if ring + apart < count else ring]
            for n in range(size):
                middle[n] = at_least(inner[n], at_least(outer[n], middle[n]))
        for n in range(before):
            line[n] = line[size + n]
        for n in range(afters[ring]):
            middle[size + n] = middle[n]
        while 3 * done < width:  # each pass triples the window
            second, third = line[done:], line[2 * done :]
            for n in range(np.uint64(size + width - 3 * done)):
                spare[n] = at_least(line[n], at_least(second[n], third[n]))
            line, spare, done = spare, line, 3 * done
        second, third, extremes = line[(width - done) // 2 :], line[width - done :], found[ring]
        for n in range(size):
            extremes[n] = sign * at_least(line[n], at_least(second[n], third[n]))
