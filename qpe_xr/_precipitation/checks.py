"""Checks that give every gauge reading a quality, and say why it is low."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr

from .._core.errors import InputError, warn
from .._core.gauges import AMOUNT, as_gauges, interval_of, rates_of
from .._core.provenance import variable_attrs
from .._core.reflectivity import dbz_to_rate
from .._core.time import HOUR
from .._core.types import Field
from .._geometry.locate import cartesian
from .._quality.index import falling
from .clocks import mistimed
from .pairs import sample
from .source import Source, as_source

FLAGS = ("missing", "impossible", "duplicate", "stuck", "spike", "too_low", "mistimed")
_NEIGHBOURS, _REACH = 8, 60e3
_SAME_PLACE = 50.0  # metres
_MISSED_RAIN = (3.0, 8.0)  # mm in a run of zeros, from doubtful to dead
_SPIKE = (4.0, 8.0)  # times the most that was seen around
_TOO_LOW = (5.0, 10.0)  # times less than both neighbours and radar
_REPEATS = 6
_READINGS_AT_ONCE = 100_000
_DISTINCT_AMOUNTS = 10  # two gauges do not share so many by chance
_UNIT_RATIO, _LEAST_WET_PAIRS = 5.5, 5
_RECORD = (422, 0.475)  # the envelope of the world's records, mm = a hours^b
_UNSEEN = (2, 0.3)  # the same for what a shower may drop between gauges; our estimate
_RADAR_BIAS = (0.2, 5)  # factors by which a working radar may be off


def check_gauges(gauges: xr.Dataset, field: Field | None = None) -> xr.Dataset:
    """Give each gauge reading a quality, and say why it is low. No reading is dropped.

    A reading loses quality only if it disagrees with its neighbours, and with the field too if
    there is one. A quality that the gauges already have is never raised.

    Parameters
    ----------
    gauges : Dataset
        Readings in mm, from ``open_gauges``.
    field : Dataset or DataArray, optional
        A radar composite or a rain field. Without it, the limits are twice as wide.

    Returns
    -------
    Dataset
        The gauges with ``quality`` in [0, 1] and ``flag``. The bits of ``flag`` mean missing,
        impossible, duplicate, stuck, spike, too low and mistimed.

    Examples
    --------
    >>> checked = qx.check_gauges(gauges, radar)
    """
    gauges = as_gauges(gauges)
    if field is None:
        return checked(gauges, None)
    source = as_source(field)
    if not source.is_rain:
        raise InputError(f"field must be in dBZ or mm h-1, not {source.units!r}")
    return checked(gauges, first_guess(source, sample(source, gauges).values))


def rejections(networks: Mapping[str, xr.Dataset]) -> dict[str, dict[str, str]]:
    """By network and gauge: the checks that its readings failed, and how often."""
    found: dict[str, dict[str, str]] = {}
    for name, gauges in networks.items():
        flags = np.nan_to_num(gauges["flag"].values).astype(int) if "flag" in gauges else 0
        for bit, check in enumerate(FLAGS[1:], 1) if np.any(flags) else ():
            counts = (flags >> bit & 1).sum(axis=1)  # type: ignore[union-attr]
            for gauge, count in zip(
                gauges["id"].values[counts > 0], counts[counts > 0], strict=True
            ):
                own = found.setdefault(name, {})
                own[str(gauge)] = f"{own.get(str(gauge), '')}, {check} {count}".lstrip(", ")
    return found


def without_impossible(gauges: xr.Dataset) -> xr.Dataset:
    """Gauges that nobody has checked, with the readings that cannot be true as missing."""
    impossible = _is_impossible(gauges[AMOUNT], float(interval_of(gauges) / HOUR))
    if "quality" in gauges or not impossible.any():
        return gauges
    warn(
        f"{int(impossible.sum())} readings are negative or above the world's records, and are left "
        "out; qx.check_gauges finds other faults too"
    )
    return gauges.assign({AMOUNT: gauges[AMOUNT].where(~impossible)})


def _is_impossible(amounts: np.ndarray | xr.DataArray, hours: float) -> Any:
    """The limit is the envelope of the world's record falls, in mm (Jennings 1950)."""
    return (amounts < 0) | (amounts > _RECORD[0] * hours ** _RECORD[1])


def warn_of_units(rates: np.ndarray, radar_rates: np.ndarray) -> None:
    """No radar is off by as much as a wrong unit is: 10 for tenths, and 25 for inches."""
    both = np.isfinite(rates + radar_rates)
    wet = both & (rates > 0) & (radar_rates > 0)
    if wet.sum() < _LEAST_WET_PAIRS:
        return
    ratios = rates[both].sum() / radar_rates[both].sum(), np.median(rates[wet] / radar_rates[wet])
    if min(ratios) > _UNIT_RATIO or max(ratios) < 1 / _UNIT_RATIO:
        warn(
            f"the gauges read {ratios[0]:.3g} times what the radar does throughout; if their file "
            "is in tenths of a millimetre or in inches, open it with units='0.1 mm' or units='in'"
        )


def first_guess(source: Source, values: np.ndarray | xr.DataArray) -> Any:
    """The uncalibrated rain rate of a source's values."""
    return dbz_to_rate(values) if source.units == "dBZ" else values


def checked(gauges: xr.Dataset, radar_rates: np.ndarray | None) -> xr.Dataset:
    hours = float(interval_of(gauges) / HOUR)
    if radar_rates is not None:
        warn_of_units(rates_of(gauges)[0], radar_rates)
    amounts = gauges[AMOUNT].values.T.astype(float)
    points = cartesian(gauges["lon"].values, gauges["lat"].values)
    tests = {
        "missing": ~np.isnan(amounts),
        "impossible": ~_is_impossible(amounts, hours),
        "duplicate": np.broadcast_to(_originals(amounts, points), amounts.shape),
    }
    amounts = np.where(np.all(list(tests.values()), axis=0), amounts, np.nan)
    radar = _unbiased(amounts, None if radar_rates is None else radar_rates * hours)
    _, nearest = scipy.spatial.KDTree(points).query(
        points, _NEIGHBOURS + 1, distance_upper_bound=_REACH
    )
    padded = np.c_[amounts, np.full(len(amounts), np.nan)]
    compared = np.ones((3, *amounts.shape), np.float32)
    with warnings.catch_warnings(), np.errstate(invalid="ignore", divide="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # times when no neighbour reports
        together = max(1, _READINGS_AT_ONCE // len(amounts))
        for first in range(0, len(points), together):
            some = np.arange(first, min(first + together, len(points)))
            others = np.where(nearest[some] == some[:, None], len(points), nearest[some])
            # The gauges' series follow each other in one long row.
            series = (
                amounts[:, some].T.ravel(),
                padded[:, others].swapaxes(0, 1).reshape(-1, others.shape[1]),
                radar[:, some].T.ravel(),
            )
            found = (
                _stuck(*series, np.repeat(some, len(amounts))),
                _spike(*series, hours),
                _too_low(*series),
            )
            compared[:, :, some] = np.reshape(found, (3, some.size, -1)).swapaxes(1, 2)
    tests |= dict(zip(FLAGS[3:-1], np.nan_to_num(compared, nan=1), strict=True))
    is_off = mistimed(amounts, radar, gauges["time"].values, interval_of(gauges))
    tests["mistimed"] = np.broadcast_to(~is_off, amounts.shape)
    quality, flag = rates_of(gauges)[1], np.zeros(amounts.shape, np.int8)
    for bit, name in enumerate(FLAGS):
        quality = np.minimum(quality, tests[name])
        flag[tests[name] < 1] |= 1 << bit
    meanings = {
        "flag_masks": 1 << np.arange(len(FLAGS), dtype="i1"),
        "flag_meanings": " ".join(FLAGS),
    }
    return gauges.assign(
        quality=(("id", "time"), quality.T.astype("f4"), variable_attrs("quality of reading", "1")),
        flag=(("id", "time"), flag.T, {"long_name": "checks that the reading failed", **meanings}),
    )


def _originals(amounts: np.ndarray, points: np.ndarray) -> np.ndarray:
    """False for a copy of an earlier gauge: the same readings at its place, or too many alike."""
    original = np.ones(len(points), bool)
    twins: dict[bytes, list[int]] = {}
    for gauge, series in enumerate(np.nan_to_num(amounts.T, nan=-1)):
        twins.setdefault(series.tobytes(), []).append(gauge)
    for group in (np.array(group) for group in twins.values() if len(group) > 1):
        series = amounts[:, group[0]]
        if np.unique(series[series > 0]).size >= _DISTINCT_AMOUNTS:
            original[group[1:]] = False
        else:
            _, first = np.unique(points[group], axis=0, return_index=True)
            places = group[np.sort(first)]
            close = scipy.spatial.KDTree(points[places]).query_pairs(
                _SAME_PLACE, output_type="ndarray"
            )
            original[np.setdiff1d(group, places)] = original[places[close[:, 1]]] = False
    # Where most gauges agree exactly, the rain was uniform.
    return original if original.mean() >= 0.5 else np.ones(len(points), bool)


def _unbiased(amounts: np.ndarray, radar: np.ndarray | None) -> np.ndarray:
    if radar is None:
        return np.full(amounts.shape, np.nan)
    wet = (amounts > 0) & (radar > 0)
    if wet.sum() < 5:
        return radar
    return radar * np.clip(
        (np.sqrt(amounts[wet]).sum() / np.sqrt(radar[wet]).sum()) ** 2, *_RADAR_BIAS
    )


def _lower_median(others: np.ndarray) -> np.ndarray:
    """Of each row; NaN with fewer than two values."""
    count = np.isfinite(others).sum(axis=1)
    middle = np.sort(others, axis=1)[np.arange(len(others)), np.maximum(count - 1, 0) // 2]
    return np.where(count >= 2, middle, np.nan)


def _both_saw(neighbours: np.ndarray, radar: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(radar), neighbours / 2, np.minimum(neighbours, radar))


def _stuck(own: np.ndarray, others: np.ndarray, radar: np.ndarray, gauge: np.ndarray) -> np.ndarray:
    """Runs of zeros through rain, and of one amount through changing rain."""
    quality, known = np.ones(own.size), np.flatnonzero(~np.isnan(own))
    if known.size == 0:
        return quality
    own, others, radar = own[known], others[known], radar[known]
    starts = np.flatnonzero(np.r_[True, (own[1:] != own[:-1]) | (np.diff(gauge[known]) > 0)])
    lengths = np.diff(starts, append=own.size)

    def run_sums(series: np.ndarray) -> np.ndarray:
        any_seen = np.logical_or.reduceat(~np.isnan(series), starts)
        return np.where(any_seen, np.add.reduceat(np.nan_to_num(series), starts), np.nan)

    missed = _both_saw(_lower_median(run_sums(others)), run_sums(radar))
    usual = _lower_median(others)
    swing = np.fmax.reduceat(usual, starts) - np.fmin.reduceat(usual, starts)
    repeating = (lengths >= _REPEATS) & (own[starts] > 0.5) & ((swing > 1) | (missed == 0))
    of_run = np.where(own[starts] == 0, falling(missed, *_MISSED_RAIN), ~repeating)
    quality[known] = np.repeat(of_run, lengths)
    return quality


def _spike(own: np.ndarray, others: np.ndarray, radar: np.ndarray, hours: float) -> np.ndarray:
    most = np.fmax.reduce(others, axis=1)
    allowance = _UNSEEN[0] * hours ** _UNSEEN[1]
    seen = np.fmax(most, radar) + allowance
    return falling(own / np.where(np.isnan(most + radar), 2 * seen, seen), *_SPIKE)


def _too_low(own: np.ndarray, others: np.ndarray, radar: np.ndarray) -> np.ndarray:
    shortfall = _both_saw(_lower_median(others), radar) / (own + 0.5)
    return np.where(own > 0, np.maximum(falling(shortfall, *_TOO_LOW), 0.1), 1)
