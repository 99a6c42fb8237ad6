"""Radio interference and the sun draw lines along a few rays."""

from functools import partial

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.errors import require_number, require_positive
from .._core.kernels import map_whole
from .._core.reflectivity import UNDETECT
from ..geometry.rays import Rays
from ..geometry.scan import rays_of
from .index import add_index, remove_echo
from .neighbourhood import gates_in, window_mean

_LEAST_SHARE = 0.4  # of the bins along ``length`` that must stand out


def spokes(
    sweep: xr.Dataset,
    max_width: float = 5.0,
    contrast: float = 8.0,
    length: float = 60e3,
    remove_below: float | None = None,
) -> xr.Dataset:
    """Add ``qi_spokes``: 0 for echo in a long, narrow, radial line, and 1 elsewhere.

    Parameters
    ----------
    max_width
        The widest spoke, in degrees.
    contrast
        Decibels by which it exceeds the rays on both sides.
    length
        Metres of ray, of which 40% must stand out so. Showers are narrow too, but short.
    remove_below
        Echo under this quality becomes no echo. Without it, other radars fill the line.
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
        add_index(sweep, "spokes", quality, "spokes", **parameters), "spokes", remove_below
    )


def find_spokes(
    rays: Rays,
    ranges: np.ndarray,
    max_width: float,
    contrast: float,
    length: float,
    dbz: np.ndarray,
) -> np.ndarray:
    widest = max(1, round(max_width / rays.step))
    neighbours = rays.neighbours(widest)
    padded = np.vstack([dbz, np.full_like(dbz[:1], np.nan)])  # row -1 is beyond a sector's edge
    # The lowest echo within each distance on the left, against that within the rest on the right.
    left, right = (
        np.fmin.accumulate(padded[side.T], axis=0)
        for side in (neighbours[:, widest - 1 :: -1], neighbours[:, widest + 1 :])
    )
    background = np.fmin.reduce(np.maximum(left, right[::-1]), axis=0)
    narrow = (dbz > UNDETECT) & (dbz - background >= contrast)
    share = window_mean(narrow, neighbours[:, widest : widest + 1], gates_in(length / 2, ranges))
    # The ends of a line are part of it, though their windows reach past it.
    core = share >= _LEAST_SHARE
    near_core = (
        window_mean(core, neighbours[:, widest : widest + 1], gates_in(length / 4, ranges)) > 0
    )
    return narrow & near_core
