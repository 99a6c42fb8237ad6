"""Rays by gates to gates by rays, so that a loop can take many rays side by side."""

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from ..arrays import Floats, Integers
from .compiling import loop
from .mapping import plain

_SIDE = 8


def turned(values: np.ndarray, rows: Integers | None = None) -> Floats:
    """``values[rows].T`` in the order of its rows, with NaN for a row of -1."""
    rows = np.arange(len(values)) if rows is None else rows
    if min(rows.size, values.shape[1]) < _SIDE or not hasattr(_turn, "py_func"):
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
            _turn_square(values, starts[top:], left, found, left * rows + top, rows)


@intrinsic
def _turn_square(_, values, starts, column, found, place, stride):  # type: ignore[no-untyped-def]
    """Turn 8 × 8 values within the processor's registers, which no loop gets the compiler to do."""

    def write(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        def data(number: int) -> ir.Value:
            return context.make_array(signature.args[number])(
                context, builder, arguments[number]
            ).data

        def line(array: int, offset: ir.Value) -> ir.Value:
            vector = ir.VectorType(ir.FloatType(), _SIDE)
            return builder.bitcast(builder.gep(data(array), [offset]), vector.as_pointer())

        numbers = [ir.IntType(64)(n) for n in range(_SIDE)]
        firsts = [
            builder.add(builder.load(builder.gep(data(1), [n])), arguments[2]) for n in numbers
        ]
        lines = [builder.load(line(0, first), align=4) for first in firsts]
        order = ir.VectorType(ir.IntType(32), _SIDE)
        halves = order([0, 8, 1, 9, 2, 10, 3, 11]), order([4, 12, 5, 13, 6, 14, 7, 15])
        for _ in range(3):  # three perfect shuffles
            lines = [
                builder.shuffle_vector(*lines[n::4], half) for n in range(4) for half in halves
            ]
        for n, one in zip(numbers, lines, strict=True):
            builder.store(
                one, line(3, builder.add(arguments[4], builder.mul(n, arguments[5]))), align=4
            )

    return types.void(values, starts, column, found, place, stride), write
