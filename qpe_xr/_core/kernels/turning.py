"""Rays by gates to gates by rays, so that a loop can take many rays side by side."""

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from ..arrays import Floats, Integers
from .compiling import loop
from .mapping import plain

_SIDE = 8
_LINE, _ORDER = ir.VectorType(ir.FloatType(), _SIDE), ir.VectorType(ir.IntType(32), _SIDE)
_HALVES = _ORDER([0, 8, 1, 9, 2, 10, 3, 11]), _ORDER([4, 12, 5, 13, 6, 14, 7, 15])


def turned(values: np.ndarray, rows: Integers | None = None) -> Floats:
    """``values[rows].T`` in the order of its rows, with NaN for a row of -1."""
    rows = np.arange(len(values)) if rows is None else rows
    is_compiled = hasattr(_turn, "py_func")  # unless numba is turned off
    if min(rows.size, values.shape[1]) < _SIDE or not is_compiled:
        found = np.ascontiguousarray(values[rows].T, np.float32)
    else:
        found = np.empty((values.shape[1], rows.size), np.float32)
        _turn(plain(values), np.maximum(rows, 0) * values.shape[1], found)
    if rows.min() < 0:
        found[:, rows < 0] = np.nan
    return found


@loop
def _turn(values: Floats, starts: Integers, found: Floats) -> None:
    """The last square in each direction overlaps the one before it."""
    columns, rows = found.shape
    for column in range(0, columns, _SIDE):
        left = column if column + _SIDE <= columns else columns - _SIDE
        for row in range(0, rows, _SIDE):
            top = row if row + _SIDE <= rows else rows - _SIDE
            place = left * rows + top
            _turn_square(values, starts[top:], left, found, place, rows)  # type: ignore[call-arg]


@intrinsic
def _turn_square(_, values, starts, column, found, place, stride):  # type: ignore[no-untyped-def]
    """Turn 8 × 8 values within the processor's registers, which no loop gets the compiler to do."""

    def write(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        def at(array: int, offset: ir.Value) -> ir.Value:
            whole = context.make_array(signature.args[array])(context, builder, arguments[array])
            return builder.gep(whole.data, [offset])

        def line(array: int, offset: ir.Value) -> ir.Value:
            return builder.bitcast(at(array, offset), _LINE.as_pointer())

        numbers = [ir.IntType(64)(n) for n in range(_SIDE)]
        firsts = [builder.add(builder.load(at(1, n)), arguments[2]) for n in numbers]
        lines = [builder.load(line(0, first), align=4) for first in firsts]
        for _ in range(3):  # perfect shuffles
            lines = [builder.shuffle_vector(*lines[n::4], h) for n in range(4) for h in _HALVES]
        for n, one in zip(numbers, lines, strict=True):
            target = builder.add(arguments[4], builder.mul(n, arguments[5]))
            builder.store(one, line(3, target), align=4)

    return types.void(values, starts, column, found, place, stride), write
