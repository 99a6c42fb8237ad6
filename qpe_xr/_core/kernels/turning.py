"""Rays by gates to gates by rays, so that a loop can take many rays side by side."""

import numpy as np

from ..arrays import Floats, Integers
from .compiling import loop
from .mapping import plain

_TILE = 8  # rows that are read side by side


def turned(values: np.ndarray, rows: Integers | None = None) -> Floats:
    """``values[rows].T`` in the order of its rows, with NaN for a row of -1."""
    rows = np.arange(len(values)) if rows is None else rows
    found = np.empty((values.shape[1], rows.size), np.float32)
    _turn(plain(values), np.maximum(rows, 0), found)
    found[:, rows < 0] = np.nan
    return found


@loop
def _turn(values: Floats, rows: Integers, found: Floats) -> None:
    for first in range(0, rows.size - _TILE + 1, _TILE):
        some = rows[first:]
        for column in range(values.shape[1]):
            line = found[column, first:]
            for n in range(_TILE):
                line[n] = values[np.uint64(some[n]), column]
    for place in range(rows.size - rows.size % _TILE, rows.size):
        for column in range(values.shape[1]):
            found[column, place] = values[rows[place], column]
