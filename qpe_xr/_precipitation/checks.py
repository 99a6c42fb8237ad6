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
from .._core.time import HOUR, time_text
from .._core.types import Field
from .._geometry.locate import cartesian
from .._quality.index import falling
from .clocks import mistimed
from .pairs import sample
from .source import Source, as_source

FLAGS = ("missing", "impossible", "duplicate", "stuck", "spike", "too_low", "mistimed")
_NEIGHBOURS, _REACH = 8, 60e3
SAME_PLACE = 50.0  # metres
_MISSED_RAIN = (3.0, 8.0)  # mm in a run of zeros, from doubtful to dead
_SPIKE = (4.0, 8.0)  # times the most that was seen around
_TOO_LOW = (5.0, 10.0)  # times less than both neighbours and radar
_SURE_RAIN = 1.0  # mm in an hour, times the root of the hours: a radar seldom makes that up
_MOST_FALSE_RAIN = 0.25  # share of that at working gauges; radars have under 0.1, satellites more
_DEAD_TOGETHER = (8.0, 16.0)  # mm of such rain that a gauge and its neighbours all missed
_DEAD_NETWORK = (3, 0.03)  # gauges, and their share, that missed rain while none read any
_TIP = 0.1  # mm
_REPEAT_CHANCES = (0.1, 0.8)  # that a reading repeats: against all witnesses, and without any
_LEAST_CHANCE = 2e-5  # of a run that a working gauge gives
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


def has_failed(gauges: xr.Dataset) -> bool:
    """Whether the checks have found the whole network stuck, throughout."""
    is_stuck = gauges["flag"].values >> FLAGS.index("stuck") & 1
    return bool(is_stuck.any() and not gauges["quality"].values.any())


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


def checked(gauges: xr.Dataset, radar_rates: np.ndarray | None, name: str = "gauges") -> xr.Dataset:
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
    sure = _sure_rain(amounts, radar, hours)
    missed = np.c_[np.where(amounts == 0, sure, amounts * 0), padded[:, -1]]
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
            around = missed[:, np.c_[some, others]].swapaxes(0, 1).reshape(len(series[0]), -1)
            found = (
                _stuck(*series, around, np.repeat(some, len(amounts))),
                _spike(*series, hours),
                _too_low(*series),
            )
            compared[:, :, some] = np.reshape(found, (3, some.size, -1)).swapaxes(1, 2)
    tests |= dict(zip(FLAGS[3:-1], np.nan_to_num(compared, nan=1), strict=True))
    if (is_dead := _dead_spells(amounts, sure)).any():
        tests["stuck"][is_dead] = np.isnan(amounts[is_dead])
        first_end, last_end = map(time_text, gauges["time"].values[is_dead][[0, -1]])
        warn(
            f"all of network {name!r} reads 0 while the radar sees rain, in {is_dead.sum()} "
            f"intervals from {first_end} to {last_end}; it is taken to have failed, and is set "
            "aside for that time. If it was really dry, pass check=False"
        )
    is_off = mistimed(amounts, radar, gauges["time"].values, interval_of(gauges))
    tests["mistimed"] = np.broadcast_to(~is_off, amounts.shape)
    quality, flag = rates_of(gauges)[1], np.zeros(amounts.shape, np.int8)
    for bit, check in enumerate(FLAGS):
        quality = np.minimum(quality, tests[check])
        flag[tests[check] < 1] |= 1 << bit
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
                SAME_PLACE, output_type="ndarray"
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


def _sure_rain(amounts: np.ndarray, radar: np.ndarray, hours: float) -> np.ndarray:
    """The field's mm where a gauge would surely be wet. A field that often errs has none."""
    is_sure, is_wet = radar >= _SURE_RAIN * np.sqrt(hours), amounts > 0
    is_tested = (
        is_sure & is_wet.any(axis=0) & is_wet.any(axis=1, keepdims=True) & np.isfinite(amounts)
    )
    false_share = (is_tested & ~is_wet).sum() / (is_tested.sum() + _LEAST_WET_PAIRS)
    return radar * is_sure * (false_share < _MOST_FALSE_RAIN)


def _dead_spells(amounts: np.ndarray, sure: np.ndarray) -> np.ndarray:
    """The steps of each spell in which no gauge read rain, while the radar saw it at several."""
    is_dry, reports = (amounts > 0).sum(axis=1) == 0, np.isfinite(amounts)
    starts = np.flatnonzero(np.r_[True, is_dry[1:] != is_dry[:-1]])
    missed = np.add.reduceat(np.nan_to_num(sure) * reports, starts)
    count = np.logical_or.reduceat(reports, starts).sum(axis=1)
    # One or two gauges may stand in clutter, so it takes more rain to condemn those.
    least = np.where(count < _DEAD_NETWORK[0], _DEAD_TOGETHER[1], _MISSED_RAIN[0])
    needed = np.maximum(np.clip(count, 1, _DEAD_NETWORK[0]), _DEAD_NETWORK[1] * count)
    is_dead = is_dry[starts] & ((missed >= least[:, None]).sum(axis=1) >= needed)
    return np.repeat(is_dead, np.diff(starts, append=len(amounts))) & reports.any(axis=1)


def _repeat_chances(own: np.ndarray, others: np.ndarray, radar: np.ndarray) -> np.ndarray:
    """That a working gauge reads what it did before. That is rare if the rain around changes."""
    usual, most = _lower_median(others), np.fmax(np.fmax.reduce(others, axis=1), radar)
    level = np.where(np.isnan(usual), radar, usual)
    chances = np.clip(_TIP / abs(np.diff(level, prepend=np.nan)), _REPEAT_CHANCES[0], 1)
    chances[np.isnan(chances)] = _REPEAT_CHANCES[1]
    is_alone = (most < own / _TOO_LOW[0]) | ((usual == 0) & (radar == 0))
    return np.where(is_alone, _REPEAT_CHANCES[0], chances)


def _stuck(
    own: np.ndarray, others: np.ndarray, radar: np.ndarray, around: np.ndarray, gauge: np.ndarray
) -> np.ndarray:
    """Runs of zeros through rain, and runs of one amount that chance cannot explain.

    ``around`` is the radar's sure rain that the gauge, and each of its neighbours, read as 0.
    """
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
    unread = run_sums(around[known])
    together = np.nan_to_num(np.minimum(unread[:, 0], _lower_median(unread[:, 1:])))
    working = np.fmin(falling(missed, *_MISSED_RAIN), falling(together, *_DEAD_TOGETHER))
    chances = np.log(_repeat_chances(own, others, radar))
    chances[starts] = 0
    is_likely = np.add.reduceat(chances, starts) > np.log(_LEAST_CHANCE)
    of_run = np.where(own[starts] == 0, working, is_likely)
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
