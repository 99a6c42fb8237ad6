"""The recommended removal of false echo.

Precipitation is contiguous and varies smoothly; clutter, insects and interference are patchy and
jump from bin to bin. Echo is kept if it has a smooth core, or is joined to one nearby.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.kernels import kernel, map_whole
from .._core.reflectivity import UNDETECT
from ..geometry.rays import Rays
from ..geometry.scan import rays_of
from .index import add_index, remove_echo
from .neighbourhood import gates_in, window_mean, window_sum
from .polarimetric import polarimetric
from .spokes import spokes

_FLOOR = -5.0  # dBZ; weaker echo jumps with noise, and is next to no rain
_WEAK = 20.0  # dBZ; weak rain is widespread, so its core must be wider
_CORE_REACH = 750.0  # metres from a core's centre that must be full of echo
_JUMP = 7.0  # dB from gate to gate that rain rarely exceeds
_JUMP_PER_METRE = 0.004  # and more between longer gates
_NEAR, _FAR = 1500.0, 5000.0  # metres over which jumps are counted
_MOST_JUMPS = 0.08  # their share around a core
_SHEET_GAPS = 0.02  # share of gaps in a wide sheet of noisy echo
_JOIN_REACH = 12e3  # metres through echo from a core; half of it from a weak one
_NEAR_FIELD = 3e3  # metres; the transmitter's leakage is smooth too
_NOT_WEATHER = 0.25  # polarimetric quality under which echo cannot be a core


def clean(sweep: xr.Dataset, remove: bool = True) -> xr.Dataset:
    """Remove clutter, speckle, clear-air echo and spokes; ``qi_clean`` tells where.

    It needs only the reflectivity, uses RHOHV and PHIDP where present, and has no settings that
    depend on the radar. Removed echo becomes no echo, with quality 0.5, as it may have hidden
    weak rain. With ``remove=False`` it stays, with quality 0.
    """
    dbz = sweeps.reflectivity(sweep)
    unlike_rain = sweeps.polar_values(sweep, spokes(sweep).variables["qi_spokes"]) == 0
    if "RHOHV" in sweep.variables:
        rating = polarimetric(sweep).variables["qi_polarimetric"]
        unlike_rain = unlike_rain | (sweeps.polar_values(sweep, rating) < _NOT_WEATHER)
    find = partial(_find_false_echo, rays_of(sweep), sweeps.ranges_of(sweep))
    false = map_whole(find, dbz, unlike_rain, dtype=bool)
    rated = add_index(sweep, "clean", np.where(false, 0.5 * remove, 1), "false echo", remove=remove)
    return remove_echo(rated, "clean", 1 if remove else None)


def _find_false_echo(
    rays: Rays, ranges: np.ndarray, dbz: np.ndarray, unlike_rain: np.ndarray
) -> np.ndarray:
    beside, wide = rays.neighbours(1), rays.neighbours(2)
    echo = dbz > UNDETECT
    gaps = ((dbz <= UNDETECT) | unlike_rain).astype(np.float32)
    reach = gates_in(_CORE_REACH, ranges)
    jumps = _jumps(dbz, ranges)
    near = rays.neighbours(max(2, round(2 / rays.step))), max(2, gates_in(_NEAR, ranges))
    far = rays.neighbours(max(2, round(8 / rays.step))), max(2, gates_in(_FAR, ranges))
    roughness = np.maximum(window_mean(jumps, *near), window_mean(jumps, *far))
    smooth = echo & (roughness < _MOST_JUMPS)
    cell = smooth & (dbz >= _WEAK) & (window_sum(gaps, beside, reach) == 0)
    patch = smooth & (window_sum(gaps, wide, 2 * reach) == 0)
    # Some radars are noisy, but only precipitation fills a wide area without a gap.
    faint = np.maximum(gaps, dbz <= _FLOOR)
    sheet = echo & (roughness < 2 * _MOST_JUMPS) & (window_mean(faint, *far) < _SHEET_GAPS)
    start = np.where(cell | sheet, 0, np.where(patch, _JOIN_REACH / 2, np.inf))
    start[:, ranges < _NEAR_FIELD] = np.inf
    along, across = np.gradient(ranges), np.abs(ranges) * np.radians(rays.step)
    order = np.arange(len(rays)) if rays.order is None else rays.order
    return echo & (_path_lengths(start, echo, order, beside, along, across) > _JOIN_REACH)


def _jumps(dbz: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """1 where echo jumps to the next gate's and 0 where not; NaN unless both have echo.

    A step like the one before or after it is a slope, as on the flank of a small cell.
    """
    nothing = np.float32("nan")
    echo = np.where(dbz > UNDETECT, np.maximum(dbz, np.float32(_FLOOR)), nothing)
    steps = np.diff(echo, axis=1, append=nothing)
    bends = np.abs(np.diff(steps, axis=1, prepend=nothing, append=nothing))
    limit = _JUMP + _JUMP_PER_METRE * np.gradient(ranges)
    slope = np.fmin(bends[:, 1:], bends[:, :-1]) < np.abs(steps) / 2
    return np.where(np.isnan(steps), nothing, (np.abs(steps) > limit) & ~slope)


@kernel
def _path_lengths(
    start: Any, passable: Any, order: Any, beside: Any, along: Any, across: Any
) -> Any:
    """Metres to the nearest core, through passable bins only, counted on from ``start``."""
    length = start.copy()
    gates = length.shape[1]
    for turn in range(4):
        for ray in order if turn % 2 else order[::-1]:
            for gate in range(gates):
                if passable[ray, gate]:
                    for other in (beside[ray, 0], beside[ray, 2]):
                        if other >= 0:
                            step = min(max(across[gate], 500.0), 2500.0)
                            length[ray, gate] = min(length[ray, gate], length[other, gate] + step)
                    if gate > 0:
                        length[ray, gate] = min(
                            length[ray, gate], length[ray, gate - 1] + along[gate]
                        )
            for gate in range(gates - 2, -1, -1):
                if passable[ray, gate]:
                    length[ray, gate] = min(length[ray, gate], length[ray, gate + 1] + along[gate])
    return length
