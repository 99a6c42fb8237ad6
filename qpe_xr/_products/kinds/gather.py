"""From a sweep's bins to the cells that hold them, a block of cells at a time.

Each loop does one simple thing without a branch, so that the processor takes several bins at once.
"""

from typing import Any

import numpy as np

from ..._core.arrays import Floats, Indices
from ..._core.kernels import kernel
from ..._core.reflectivity import to_linear

BLOCK = 1024  # cells; the bins of so many stay in the processor's cache
_ZERO, _ONE = np.float32(0), np.float32(1)


@kernel
def cell_means(dbz: Floats, quality: Floats, starts: Indices, bins: Indices, linear: bool) -> Any:
    """For each cell: the mean of quality × value, the mean quality, and 1 if any bin counts.

    ``starts`` is a part of a table's, and has one entry more than there are cells.
    """
    first, size, cells = starts[0], np.int64(starts[-1] - starts[0]), starts.size - 1
    members, terms = bins[first:], np.empty((3, size), np.float32)
    values, weights, counted = terms[0], terms[1], terms[2]
    for k in range(size):
        values[k], weights[k] = dbz[members[k]], quality[members[k]]
    for k in range(size):
        value, q = values[k], weights[k]
        counts = (value == value) & (q >= 0)
        values[k] = q * (to_linear(value) if linear else value) if counts else _ZERO
        weights[k], counted[k] = q if counts else _ZERO, _ONE if counts else _ZERO
    means = np.empty((3, cells), np.float32)
    weighted, total, count = means[0], means[1], means[2]
    for cell in range(cells):
        begin, end = np.uint64(starts[cell] - first), np.uint64(starts[cell + 1] - first)
        value_sum = weight_sum = bin_count = 0.0
        for k in range(begin, end):
            value_sum += values[k]
            weight_sum += weights[k]
            bin_count += counted[k]
        weighted[cell], total[cell], count[cell] = value_sum, weight_sum, bin_count
    for cell in range(cells):
        divisor = max(count[cell], _ONE)
        weighted[cell] /= divisor
        total[cell] /= divisor
        count[cell] /= divisor
    return means
