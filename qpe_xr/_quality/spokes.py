"""Radio interference and the sun draw lines along a few rays."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Floats, Integers
from .._core.errors import require_number, require_positive
from .._core.kernels import kernel, map_whole, plain
from .._core.reflectivity import UNDETECT
from .._geometry.rays import Rays
from .._geometry.scan import rays_of
from .index import remove_echo, with_index
from .neighbourhood import echo_end, gates_in

MAX_WIDTH, CONTRAST, LENGTH = 5.0, 8.0, 60e3  # degrees, dB, metres
_LEAST_SHARE = 0.4  # of the bins along ``length`` that must stand out


def spokes(
    sweep: xr.Dataset,
    max_width: float = MAX_WIDTH,
    contrast: float = CONTRAST,
    length: float = LENGTH,
    remove_below: float | None = None,
) -> xr.Dataset:
    """Add ``qi_spokes``: 0 for echo in a long, narrow, radial line, and 1 elsewhere.

    Parameters
    ----------
    max_width : float, default 5
        The widest spoke, in degrees.
    contrast : float, default 8
        Decibels by which it exceeds the rays on both sides.
    length : float, default 60000
        Metres of ray, of which 40% must stand out so. Showers are narrow too, but short.
    remove_below : float, optional
        Echo under this quality becomes no echo. Without it, other radars fill the line.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_spokes``, from 0 (bad) to 1 (good).
    """
    require_number("max_width", max_width, 0.1, 30)
    require_positive("contrast", contrast)
    require_positive("length", length)
    find = partial(
        find_spokes, rays_of(sweep), sweeps.ranges_of(sweep), max_width, contrast, length
    )
    quality = ~map_whole(find, sweeps.reflectivity(sweep), dtype=bool)
    parameters = {"max_width": max_width, "contrast": contrast, "length": length}
    return remove_echo(
        with_index(sweep, "spokes", quality, "spokes", **parameters), "spokes", remove_below
    )


def find_spokes(
    rays: Rays,
    ranges: np.ndarray,
    max_width: float,
    contrast: float,
    length: float,
    dbz: np.ndarray,
) -> np.ndarray:
    neighbours = rays.neighbours(max(1, round(max_width / rays.step)))
    reaches = gates_in(length / 2, ranges), gates_in(length / 4, ranges)
    return _find(plain(dbz), neighbours, np.float32(contrast), *reaches)


@kernel
def _find(
    dbz: Floats, neighbours: Integers, contrast: np.float32, reach: int, end_reach: int
) -> Any:
    rays, gates = dbz.shape
    widest, beyond = neighbours.shape[1] // 2, np.float32(np.inf)
    found, narrow = np.zeros((rays, gates), np.bool_), np.empty(gates, np.bool_)
    # Running minima: of the rays to the left, of those to the right, and of the background.
    # Each step has its own row, as an update in place compiles to a slow masked store.
    lowest = np.empty((3, widest + 1, gates), np.float32)
    for gate in range(gates):
        lowest[0, 0, gate] = lowest[1, 0, gate] = lowest[2, 0, gate] = beyond
    counts, cores = np.zeros(gates + 1, np.int32), np.zeros(gates + 1, np.int32)
    fewest = _LEAST_SHARE * min(reach + 1, gates) - 1
    for ray in range(rays):
        own, end = dbz[ray], echo_end(dbz[ray])
        if end < fewest:
            continue
        # The lowest echo within each distance on one side, against the rest on the other side.
        for side in range(2):
            for step in range(1, widest + 1):
                other = neighbours[ray, widest + (step if side else -step)]
                row, before, after = dbz[other], lowest[side, step - 1], lowest[side, step]
                missing = beyond if other < 0 else np.float32(0)
                for gate in range(end):
                    value = row[gate] + missing
                    after[gate] = value if value < before[gate] else before[gate]
        for step in range(1, widest + 1):
            left, right = lowest[0, step], lowest[1, widest + 1 - step]
            before, after = lowest[2, step - 1], lowest[2, step]
            for gate in range(end):
                value = left[gate] if left[gate] > right[gate] else right[gate]
                after[gate] = value if value < before[gate] else before[gate]
        background, total = lowest[2, widest], 0
        for gate in range(end):
            narrow[gate] = (own[gate] > np.float32(UNDETECT)) & (
                own[gate] - background[gate] >= contrast
            )
            total += narrow[gate]
        if total < fewest:
            continue
        for gate in range(gates):
            counts[gate + 1] = counts[gate] + (narrow[gate] & (gate < end))
        for gate in range(gates):
            first, last = max(gate - reach, 0), min(gate + reach + 1, gates)
            share = np.float32(counts[last] - counts[first]) / np.float32(last - first)
            cores[gate + 1] = cores[gate] + (share >= np.float32(_LEAST_SHARE))
        # The ends of a line are part of it, though their windows reach past it.
        for gate in range(end):
            near_core = cores[min(gate + end_reach + 1, gates)] > cores[max(gate - end_reach, 0)]
            found[ray, gate] = narrow[gate] and near_core
    return found
