"""Radars control each other: calibration offsets from the air that two of them see."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError, require_choice, require_number, suggestion
from .._core.provenance import dataset_attrs, variable_attrs
from .._core.reflectivity import UNDETECT, reflectivity_name
from .._core.types import Volume
from .._geometry.locate import cartesian
from .._io.trees import Sweeps, map_volume
from .._quality.error_sources import SHARED_INDICES
from .radar import Radar, Volumes, as_radars

# These fall with range or age on purpose, and say nothing against a bin's calibration.
_GEOMETRIC = ("distance", "height", "time", "constant", *SHARED_INDICES)
_ACROSS, _UP = 1000.0, 300.0  # metres by which matched bins may be apart
_RANGES = (15e3, 180e3)
_RANGE_RATIO = 1.6  # beams of like width average alike
_STRONGEST = 45.0  # dBZ; stronger echo is attenuated
_SAME_TIME = np.timedelta64(150, "s")
_BLOCK = 20e3  # metres within which errors are taken as shared
_LEAST_MATCHES, _LEAST_BLOCKS = 10, 3
_LEAST_ERROR = 0.2  # dB that a pair of radars cannot beat
_HIGHEST = 8e3  # metres above sea level; thin ice there is near the radars' noise


class _Echoes(NamedTuple):
    places: np.ndarray  # in units of the matching distance
    dbz: np.ndarray
    ranges: np.ndarray


class _Link(NamedTuple):
    first: int
    second: int
    difference: float
    error: float
    matches: int


def radar_offsets(
    volumes: Volumes, reference: str | None = None, min_quality: float = 0.7, min_dbz: float = 15.0
) -> xr.Dataset:
    """Each radar's calibration ``offset`` in dB, its ``uncertainty``, and its ``matches``.

    A positive offset reads too high; ``apply_offsets`` removes it. Bins are matched where two
    radars see the same air from like distances. Radars know only their differences, so the median
    radar gets 0, or the ``reference`` does. One that shares too little rain gets NaN.

    Parameters
    ----------
    volumes : DataTree, or a list or dict of them
        Of one time or many, best with indices such as blockage and similarity on them.
    reference : str, optional
        The name of the radar that is taken as right. Default: the median radar.
    min_quality : float, default 0.7
        Bins whose indices multiply to less are left out; distance, height and time do not count.
    min_dbz : float, default 15
        The least mean reflectivity of a matched pair, in dBZ.

    Returns
    -------
    Dataset
        ``offset`` and ``uncertainty`` in dB, and the number of ``matches``, on ``radar``.

    Examples
    --------
    >>> offsets = qx.radar_offsets(volumes)
    >>> levelled = qx.apply_offsets(volumes, offsets)
    """
    require_number("min_quality", min_quality, 0, 1)
    require_number("min_dbz", min_dbz, UNDETECT, _STRONGEST)
    return offsets_of(as_radars(volumes), reference, min_quality, min_dbz)


def offsets_of(
    radars: list[Radar],
    reference: str | None = None,
    min_quality: float = 0.7,
    min_dbz: float = 15.0,
) -> xr.Dataset:
    names = sorted({radar.name for radar in radars})
    if len(names) < 2:
        raise InputError("offsets need two or more radars that overlap")
    if reference is not None:
        require_choice("reference", reference, names)
    echoes = [_echoes(radar, min_quality) for radar in radars]
    matched: dict[tuple[int, int], list[np.ndarray]] = {}
    for (one, seen), (other, also) in combinations(zip(radars, echoes, strict=True), 2):
        if one.name != other.name and abs(one.time - other.time) <= _SAME_TIME:
            pair = names.index(one.name), names.index(other.name)
            matched.setdefault(pair, []).append(_match(seen, also))
    found = (_link(pair, np.hstack(parts), min_dbz) for pair, parts in matched.items())
    links = [link for link in found if link]
    if not links:
        raise InputError("the radars share too little rain at one time; pass volumes with more")
    offset, uncertainty = _solve(links, len(names), names.index(reference) if reference else None)
    counts = [sum(link.matches for link in links if n in link[:2]) for n in range(len(names))]
    variables = {
        "offset": ("radar", offset, variable_attrs("calibration offset", "dBZ")),
        "uncertainty": ("radar", uncertainty, variable_attrs("standard error of offset", "dBZ")),
        "matches": (
            "radar",
            np.array(counts, np.int32),
            variable_attrs("number of matched bins", "1"),
        ),
    }
    parameters = {
        "reference": reference or "median",
        "min_quality": min_quality,
        "min_dbz": min_dbz,
    }
    coords = {"radar": ("radar", names, {"long_name": "radar name"})}
    return xr.Dataset(variables, coords, dataset_attrs("Radar calibration offsets", **parameters))


def apply_offsets(
    volumes: Volumes, offsets: xr.Dataset | xr.DataArray | Mapping[str, float]
) -> Volumes:
    """Subtract each radar's calibration offset from its reflectivity.

    No echo stays no echo. An offset of NaN changes nothing, and a new offset replaces an old one.

    Parameters
    ----------
    volumes : DataTree, or a list or dict of them
        Volumes or sweeps, one for each radar; the keys of a mapping name the radars.
    offsets : Dataset or DataArray or dict
        In dB, by radar name: a result of ``radar_offsets``, or a dict.

    Returns
    -------
    DataTree, Dataset, list or dict
        The same kind of object, with corrected reflectivity.
    """
    if isinstance(offsets, xr.Dataset):
        offsets = offsets["offset"]
    if isinstance(offsets, xr.DataArray):
        offsets = dict(zip(offsets["radar"].values.tolist(), offsets.values.tolist(), strict=True))
    if isinstance(volumes, xr.Dataset | xr.DataTree):
        return without_offset(volumes, offsets, None)
    if isinstance(volumes, Mapping):
        named: Any = volumes
        return {
            key: without_offset(v, offsets, str(key) if key in offsets else None)
            for key, v in named.items()
        }
    return [without_offset(volume, offsets, None) for volume in volumes]


def without_offset(volume: Volume, offsets: Mapping[str, float], key: str | None) -> Any:
    return map_volume(partial(_shifted, offsets, key), volume)


def _shifted(offsets: Mapping[str, float], key: str | None, found: Sweeps) -> Sweeps:
    first = next(iter(found.values()))
    name = key or sweeps.radar_name(first)
    namesake = f"{name}_{sweeps.site_label(sweeps.site_of(first))}"
    if name not in offsets and namesake not in offsets:
        raise InputError(f"offsets has no entry for radar {name!r}; {suggestion(name, offsets)}")
    offset = offsets[name if name in offsets else namesake]
    offset = 0.0 if offset != offset else require_number("offset", offset, -30, 30)
    shifted = {}
    for path, sweep in found.items():
        dbz = sweeps.reflectivity(sweep)
        change = sweep[reflectivity_name(sweep)].attrs.get("offset_removed", 0.0) - offset
        faintest = np.nextafter(np.float32(UNDETECT), np.float32(0))
        values = np.where(dbz > UNDETECT, np.maximum(dbz + np.float32(change), faintest), dbz)
        shifted[path] = sweeps.with_reflectivity(sweep, values, offset_removed=offset)
    return shifted


def _echoes(radar: Radar, min_quality: float) -> _Echoes:
    parts = []
    for number, scan in enumerate(radar.scans):
        bins = radar.bins(number, radar.indices(number, None, _GEOMETRIC))
        dbz, quality = (scan.rays.sort(np.asarray(array)) for array in (bins.dbz, bins.quality))
        every = max(1, int(_ACROSS / 2 / np.median(np.diff(scan.ranges))))
        usable = (scan.ranges > _RANGES[0]) & (scan.ranges < _RANGES[1]) & (scan.heights < _HIGHEST)
        usable &= np.arange(scan.ranges.size) % every == 0
        rays, gates = np.nonzero((dbz > UNDETECT) & (quality >= min_quality) & usable)
        ground = cartesian(*(axis[rays, gates] for axis in scan.lonlat()))
        places = np.c_[ground / _ACROSS, scan.heights[gates] / _UP]
        parts.append((places, dbz[rays, gates], scan.ranges[gates]))
    return _Echoes(*map(np.concatenate, zip(*parts, strict=True)))


def _match(one: _Echoes, other: _Echoes) -> np.ndarray:
    """Rows of the first's dBZ, the second's, and a number for the block that they are in."""
    if not (one.dbz.size and other.dbz.size):
        return np.zeros((3, 0))
    tree = scipy.spatial.KDTree(other.places, balanced_tree=False)
    apart, nearest = tree.query(one.places, distance_upper_bound=1)
    own = np.flatnonzero(np.isfinite(apart))
    own = own[np.abs(np.log(one.ranges[own] / other.ranges[nearest[own]])) < np.log(_RANGE_RATIO)]
    blocks = np.floor(one.places[own, :3] * _ACROSS / _BLOCK) @ [1, 1e3, 1e6]
    return np.array([one.dbz[own], other.dbz[nearest[own]], blocks])


def _link(pair: tuple[int, int], matches: np.ndarray, min_dbz: float) -> _Link | None:
    first, second, blocks = matches
    # Limits on the pair's mean favour neither radar.
    kept = ((first + second) / 2 >= min_dbz) & ((first + second) / 2 <= _STRONGEST)
    differences, blocks = (first - second)[kept], blocks[kept]
    labels, counts = np.unique(blocks, return_counts=True)
    means = [
        _middle_mean(differences[blocks == label]) for label in labels[counts >= _LEAST_MATCHES]
    ]
    if len(means) < _LEAST_BLOCKS:
        return None
    # Neighbouring blocks still share some error, so two count as one.
    error = np.hypot(np.std(means, ddof=1) / np.sqrt(len(means) / 2), _LEAST_ERROR)
    return _Link(*pair, _middle_mean(np.array(means)), float(error), differences.size)


def _middle_mean(values: np.ndarray) -> float:
    """As robust as a median, without its steps on data stored in half decibels."""
    quarter = values.size // 4
    return float(np.sort(values)[quarter : values.size - quarter].mean())


def _solve(links: list[_Link], count: int, reference: int | None) -> tuple[np.ndarray, np.ndarray]:
    design = np.zeros((len(links), count))
    for row, link in zip(design, links, strict=True):
        row[[link.first, link.second]] = 1 / link.error, -1 / link.error
    targets = np.array([link.difference / link.error for link in links])
    covariance = np.linalg.pinv(design.T @ design, hermitian=True)
    offset = covariance @ design.T @ targets
    # Loops of radars that do not close show errors that no single pair does.
    spare = len(links) - np.linalg.matrix_rank(design)
    covariance *= max(((design @ offset - targets) ** 2).sum() / max(spare, 1), 1)
    variance = covariance.diagonal().copy()
    groups = scipy.sparse.csgraph.connected_components(design.T @ design != 0)[1]
    if reference is None:
        for group in np.unique(groups):
            offset[groups == group] -= np.median(offset[groups == group])
    else:
        offset = np.where(groups == groups[reference], offset - offset[reference], np.nan)
        variance += variance[reference] - 2 * covariance[reference]
    offset[~design.any(axis=0)] = np.nan
    return offset, np.where(np.isnan(offset), np.nan, np.sqrt(np.abs(variance)))
