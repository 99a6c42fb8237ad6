"""What a radar's own clutter filter shows: TH is the echo before it, and DBZH after."""

import numpy as np

from ..._core.arrays import Doubles, Floats, Integers, Mask
from ..._core.kernels import kernel
from ..._geometry.rays import Rays
from ..neighbourhood import gates_in

_FILTERED, _HIDING_DBZ = 15.0, 20.0  # dB that a filter took; dBZ of clutter that could hide rain
_BESIDE, _AROUND = (2.0, 2e3), (4.0, 4e3)  # degrees and metres either way
_FEWEST_FILTERED = 2  # bins beside a residue
_EXCESS = 12.0  # dB over the echo around


def is_filtered(dbz: Floats, unfiltered: Floats) -> Mask:
    """Where the filter met strong clutter."""
    return (unfiltered > _HIDING_DBZ) & ~(unfiltered - dbz < _FILTERED)


def is_residue(rays: Rays, ranges: Doubles, dbz: Floats, unfiltered: Floats) -> Mask:
    """A filter leaves bits of the clutter that it cuts out, and they stand out from the rest."""
    windows = [
        (rays.neighbours(max(round(degrees / rays.step), 1)), gates_in(length, ranges))
        for degrees, length in (_BESIDE, _AROUND)
    ]
    filtered = is_filtered(dbz, unfiltered)
    return _stands_out(np.ascontiguousarray(dbz), filtered, *windows[0], *windows[1])


@kernel
def _stands_out(
    dbz: Floats, filtered: Mask, beside: Integers, near: int, around: Integers, far: int
) -> Mask:
    rays, gates = dbz.shape
    found, counts = np.zeros((rays, gates), np.bool_), np.zeros((rays, gates + 1), np.int32)
    for ray in range(rays):
        for gate in range(gates):
            counts[ray, gate + 1] = counts[ray, gate] + filtered[ray, gate]
    for ray in range(rays):
        for gate in range(gates):
            if not dbz[ray, gate] > _HIDING_DBZ:
                continue
            first, last, count = max(gate - near, 0), min(gate + near + 1, gates), 0
            for other in beside[ray]:
                count += counts[other, last] - counts[other, first] if other >= 0 else 0
            if count >= _FEWEST_FILTERED:
                window = slice(max(gate - far, 0), gate + far + 1)
                found[ray, gate] = _exceeds_half(dbz[ray, gate], dbz, filtered, around[ray], window)
    return found


@kernel
def _exceeds_half(value: float, dbz: Floats, filtered: Mask, rays: Integers, gates: slice) -> bool:
    """Whether the value is far over the median of the clear bins, or there are none."""
    balance = 0
    for ray in rays:
        if ray >= 0:
            for other, is_clutter in zip(dbz[ray, gates], filtered[ray, gates]):  # noqa: B905
                if other == other and not is_clutter:
                    balance += 1 if value - other > _EXCESS else -1
    return balance >= -1  # the bin itself has counted against
