"""From a sweep's bins to the cells that hold them, a block of cells at a time.

Each loop does one simple thing without a branch, so that the processor takes several bins at once.
"""

import numpy as np

from ..._core.arrays import Floats, Indices
from ..._core.kernels import at_least, inner_loop
from ..._core.reflectivity import to_linear

BLOCK = 1024  # cells; the bins of so many stay in the processor's cache


def room_for(bins: Indices) -> Floats:
    """What ``cell_means`` needs to work on any block of a table.

    Rows that lie a multiple of 4 kB apart would fight over the same place in the cache.
    """
    return np.empty((6, max(bins.size, BLOCK) // 1024 * 1024 + 1200), np.float32)


@inner_loop
def cell_means(
    dbz: Floats, quality: Floats, starts: Indices, bins: Indices, linear: bool, room: Floats
) -> None:
    """For each cell: the mean of quality × value, the mean quality, and 1 if any bin counts.

    These go into the first three rows of ``room``. ``starts`` is a part of a table's, and has one
    entry more than there are cells.
    """
    first, cells = starts[0], starts.size - 1
    members, size = bins[first:], np.int64(starts[cells] - first)
    weighted, total, count = room[0], room[1], room[2]
    values, weights, counted = room[3], room[4], room[5]
    for k in range(size):
        values[k], weights[k] = dbz[members[k]], quality[members[k]]
    for k in range(size):
        value, q = values[k], weights[k]
        counts = (value == value) & (q >= 0.0)
        values[k] = q * (to_linear(value) if linear else value) if counts else 0.0
        weights[k], counted[k] = q if counts else 0.0, 1.0 if counts else 0.0
    for cell in range(cells):
        begin, end = np.uint64(starts[cell] - first), np.uint64(starts[cell + 1] - first)
        value_sum = weight_sum = bin_count = np.float64(0)
        for k in range(begin, end):
            value_sum += values[k]
            weight_sum += weights[k]
            bin_count += counted[k]
        weighted[cell], total[cell], count[cell] = value_sum, weight_sum, bin_count
    for cell in range(cells):
        divisor = at_least(count[cell], 1.0)
        weighted[cell] /= divisor
        total[cell] /= divisor
        count[cell] /= divisor
