"""Paper 2.3: weather resembles its surroundings; spikes and holes do not."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Floats, Integers
from .._core.errors import InputError, require_number, require_positive
from .._core.kernels import kernel, map_whole
from .._core.reflectivity import to_dbz, to_linear
from .._geometry.scan import rays_of
from .index import with_index
from .neighbourhood import echo_end

_WIDEST = 101
_ZERO, _ONE = np.float32(0), np.float32(1)


def similarity(
    sweep: xr.Dataset,
    window: int | tuple[int, int] = 5,
    threshold: float = 6.0,
    replace_below: float | None = None,
) -> xr.Dataset:
    """Add ``qi_similarity``: the share of a bin's neighbours that differ by under ``threshold`` dB.

    The bin itself and missing bins do not count, and two bins without echo are alike.

    Parameters
    ----------
    window : int or (int, int), default 5
        Odd size of the neighbourhood in bins, or (rays, gates).
    threshold : float, default 6
        Decibels within which two bins are alike.
    replace_below : float, optional
        Spikes and holes under this quality take their neighbours' quality-weighted mean, and
        ``replace_below`` times their mean quality. Missing bins stay missing.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_similarity``, from 0 (bad) to 1 (good).

    References
    ----------
    Section 2 of Méri et al. (2018), ``meri2018`` in references.bib.
    """
    rays, gates = _reaches(window)
    limit = np.float32(require_positive("threshold", threshold))
    around: dict[str, Any] = {"neighbours": rays_of(sweep).neighbours(rays), "reach": gates}
    dbz = sweeps.reflectivity(sweep)
    quality = map_whole(partial(_similar_share, threshold=limit, **around), dbz)
    if replace_below is not None:
        below = np.float32(require_number("replace_below", replace_below, 0, 1))
        replace = partial(_replace, below=below, **around)
        dbz, quality = (map_whole(partial(replace, part=part), dbz, quality) for part in (0, 1))
        sweep = sweeps.with_reflectivity(sweep, dbz, similarity_replaced_below=replace_below)
    parameters = {"window": window, "threshold": threshold, "replace_below": replace_below}
    return with_index(sweep, "similarity", quality, "similarity to neighbours", **parameters)


def _reaches(window: int | tuple[int, int]) -> tuple[int, int]:
    sides = tuple(window) if isinstance(window, list | tuple) else (window, window)
    odd = all(isinstance(n, int | np.integer) and n % 2 and 0 < n <= _WIDEST for n in sides)
    if len(sides) != 2 or not odd or sides == (1, 1):
        raise InputError(
            f"window must be an odd number from 3 to {_WIDEST}, or two; not {window!r}"
        )
    return sides[0] // 2, sides[1] // 2


def _similar_share(
    dbz: np.ndarray, neighbours: np.ndarray, reach: int, threshold: np.float32
) -> np.ndarray:
    # A tuple's length is known when the kernel is compiled, so the window's loop is unrolled.
    return _count_alike(np.ascontiguousarray(dbz), neighbours, (0,) * (2 * reach + 1), threshold)


@kernel
def _count_alike(
    dbz: Floats, neighbours: Integers, window: tuple[int, ...], threshold: np.float32
) -> Any:
    rays, gates = dbz.shape
    reach = len(window) // 2
    share, padded = (
        np.empty((rays, gates), np.float32),
        np.empty((rays, gates + 2 * reach), np.float32),
    )
    # Past the last echo all bins are alike, and most of a high sweep is past it.
    ends, has_gaps = np.empty(rays, np.int64), np.empty(rays, np.bool_)
    for ray in range(rays):
        ends[ray], has_gaps[ray] = echo_end(dbz[ray]), _pad(dbz[ray], padded[ray], reach)
    alike, valid = np.empty(gates, np.int32), np.empty(gates, np.float32)
    inside = np.array(
        [min(gate, reach) + min(gates - 1 - gate, reach) + 1 for gate in range(gates)], np.float32
    )
    for ray in range(rays):
        centre, rated, end = dbz[ray], share[ray], 0
        for other in neighbours[ray]:
            end = max(end, min(ends[other] + reach, gates))
        alike[:end], valid[:end], whole_rays = 0, 0, _ZERO
        for other in neighbours[ray]:
            if other < 0:
                continue
            row = padded[other]
            for gate in range(end):
                count = alike[gate]
                for shift in range(len(window)):
                    is_alike = abs(centre[gate] - row[np.uint64(gate + shift)]) < threshold
                    count = np.int32(count + is_alike)
                alike[gate] = count
            whole_rays += _ZERO if has_gaps[other] else _ONE
            for gate in range(end if has_gaps[other] else 0):
                count = valid[gate]
                for shift in range(len(window)):
                    beside = row[np.uint64(gate + shift)]
                    count = count + _ONE if beside == beside else count
                valid[gate] = count
        for gate in range(end):
            itself = _ONE if centre[gate] == centre[gate] else _ZERO
            others = valid[gate] + whole_rays * inside[gate] - itself
            rated[gate] = (np.float32(alike[gate]) - itself) / max(others, _ONE)
        rated[end:] = 1
    return share


@kernel
def _pad(ray: Floats, padded: Floats, reach: int) -> bool:
    """Copy a ray between missing values, and tell whether it has any of its own."""
    inner, missing = padded[reach:], np.int32(0)
    padded[:reach], inner[ray.size :] = np.nan, np.nan
    for gate in range(ray.size):
        inner[gate] = ray[gate]
        missing = np.int32(missing + (ray[gate] != ray[gate]))
    return bool(missing)


@kernel
def _replace(
    dbz: Floats, quality: Floats, neighbours: Integers, reach: int, below: np.float32, part: int
) -> Any:
    """The replaced reflectivity (``part`` 0) or its quality (1)."""
    result = quality.copy() if part else dbz.copy()
    for ray in range(dbz.shape[0]):
        for gate in range(dbz.shape[1]):
            if quality[ray, gate] >= below or np.isnan(dbz[ray, gate]):
                continue
            weighted, weights, count = 0.0, 0.0, 0
            for other in neighbours[ray]:
                for near in range(max(gate - reach, 0), min(gate + reach + 1, dbz.shape[1])):
                    itself = other == ray and near == gate
                    if other >= 0 and not itself and not np.isnan(dbz[other, near]):
                        weighted += quality[other, near] * to_linear(dbz[other, near])
                        weights += quality[other, near]
                        count += 1
            if weights > 0:
                result[ray, gate] = below * weights / count if part else to_dbz(weighted / weights)
    return result
