"""Sums and maxima around each patch. The tests define both with SciPy's filters."""

import numpy as np

from ..._core.arrays import Floats
from ..._core.kernels import kernel

SECTORS = 360
_SECTOR_ARC = 2 * np.pi / SECTORS


def sum_around(values: np.ndarray, sectors: int, rings: int) -> Floats:
    """The sum over so many sectors and rings to either side of each patch."""
    return _window_sums(np.ascontiguousarray(values, np.float32), sectors, rings)


def mean_around(values: np.ndarray, counted: np.ndarray, sectors: int, rings: int) -> Floats:
    """As ``sum_around``, over the number of ``counted`` patches there; 0 where there is none."""
    counts = np.maximum(sum_around(counted, sectors, rings), 1)
    sums = sum_around(np.where(counted, values, np.float32(0)), sectors, rings)
    return (sums / counts).astype(np.float32, copy=False)


@kernel
def _window_sums(values: Floats, sectors: int, rings: int) -> Floats:
    count, width = values.shape[1], 2 * rings + 1
    sums, padded = np.empty(values.shape, np.float32), np.zeros(count + width)
    across, running = padded[rings + 1 :], np.zeros(count + width)
    for sector in range(-sectors - 1, sectors):
        entering = values[sector % SECTORS]
        for ring in range(count):
            across[ring] += entering[ring]
    for sector in range(SECTORS):
        entering, leaving = values[(sector + sectors) % SECTORS], values[sector - sectors - 1]
        for ring in range(count):
            across[ring] += np.float64(entering[ring]) - leaving[ring]
        found, last, total = sums[sector], running[width:], 0.0
        for ring in range(count + width):
            total += padded[ring]
            running[ring] = total
        for ring in range(count):
            found[ring] = last[ring] - running[ring]
    return sums


@kernel
def highest_around(values: Floats, reach: float) -> Floats:
    """The highest value within ``reach`` ring lengths of each patch; -inf where all are missing."""
    count, rings, lowest = values.shape[1], int(reach + 0.5), np.float32(-np.inf)
    along, highest = np.empty(values.shape, np.float32), np.empty(values.shape, np.float32)
    line = np.empty(max(count + 2 * rings, 2 * SECTORS), np.float32)
    spare = np.empty(line.size, np.float32)
    for sector in range(SECTORS):
        own, inner = values[sector], line[rings:]
        for ring in range(rings):
            line[ring], inner[count + ring] = lowest, lowest
        for ring in range(count):
            inner[ring] = own[ring] if own[ring] > lowest else lowest
        _slide_highest(line, spare, 2 * rings + 1, along[sector], count)
    for sector in range(SECTORS):
        left, own, right = along[sector - 1], along[sector], along[(sector + 1) % SECTORS]
        for ring in range(count):
            highest[sector, ring] = max(own[ring], max(left[ring], right[ring]))
    # Near the radar, many sectors lie within reach.
    around = np.empty(SECTORS, np.float32)
    for ring in range(min(int(reach / (1.5 * _SECTOR_ARC)), count)):
        apart = min(int(reach / ((ring + 1) * _SECTOR_ARC) + 0.5), SECTORS // 8 - 1)
        inner = line[apart:]
        for sector in range(SECTORS):
            inner[sector] = along[sector, ring]
        for sector in range(apart):
            line[sector], inner[SECTORS + sector] = line[SECTORS + sector], inner[sector]
        _slide_highest(line, spare, 2 * apart + 1, around, around.size)
        for sector in range(SECTORS):
            highest[sector, ring] = around[sector]
    return highest


@kernel
def _slide_highest(line: Floats, spare: Floats, width: int, found: Floats, size: int) -> None:
    """The highest in each window of ``width``. Each pass doubles them, and spoils ``line``."""
    done = 1
    while 2 * done < width:
        later = line[done:]
        for n in range(size + width - 2 * done):
            spare[n] = max(line[n], later[n])
        line, spare, done = spare, line, 2 * done
    later = line[width - done :]
    for n in range(size):
        found[n] = max(line[n], later[n])
