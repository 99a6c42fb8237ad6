"""What a run's stored files hold, gathered one file at a time so that memory stays bounded."""

import heapq
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._core.reflectivity import dbz_to_rate, rate_to_dbz
from .._core.time import HOUR, ceil_time
from .._io import hdf5
from .._precipitation.rain import expected_rate
from ..batch._archive import RADAR_PREFIX, Results, stored_files

DAY = 24 * HOUR
ECHO_DBZ = 7.0  # about 0.1 mm/h
_WETTEST_DAYS = 7


@dataclass
class Composites:
    """Shares and means over all slots, as maps."""

    coverage: np.ndarray
    quality: np.ndarray
    echo: np.ndarray


class Day(NamedTuple):
    """``amounts`` is a map in mm, of the ``observed`` part of the day."""

    mean: float
    start: np.datetime64
    observed: np.timedelta64
    amounts: np.ndarray


@dataclass
class Rain:
    """The total in mm, and the wettest days in order of time."""

    total: np.ndarray
    days: list[Day]


def radar_slots(results: Results) -> dict[str, np.ndarray]:
    found: dict[str, list[np.datetime64]] = {}
    for time, inputs in sorted(results.items()):
        for kind in inputs.amounts:
            if kind.startswith(RADAR_PREFIX):
                found.setdefault(kind.removeprefix(RADAR_PREFIX), []).append(time)
    return {name: np.array(times) for name, times in sorted(found.items())}


def gaps_in(
    times: np.ndarray, span: np.ndarray, step: np.timedelta64
) -> tuple[float, list[np.ndarray]]:
    """A radar's share of the scans that its own cadence promises, and its gaps, longest first."""
    lengths = Counter(np.diff(times).tolist()).most_common(1)
    cadence = np.timedelta64(lengths[0][0], "ns") if times.size > 2 else step
    bounded = np.r_[span[0] - step, times, span[-1] + step]
    gaps = [
        bounded[n : n + 2] + np.array([step, -step])
        for n in np.flatnonzero(np.diff(bounded) > cadence)
    ]
    expected = max((np.ptp(span) + step) // cadence, 1)
    return min(times.size / expected, 1.0), sorted(gaps, key=np.ptp, reverse=True)


def survey_composites(
    directory: Path, folder: str, slots: int, problems: dict[str, str]
) -> Composites:
    seen = quality = echo = np.zeros(())
    for _, (values, weights), attrs in _each_map(directory, folder, problems, "quality"):
        known = np.isfinite(values)
        seen, quality = seen + known, quality + np.where(known, weights, 0)
        echo = echo + (values > ECHO_DBZ)
        problems |= {
            name: cause
            for name, cause in json.loads(attrs.get("skipped_files", "{}")).items()
            if not any(path.endswith(name) for path in problems)
        }
    counted = np.where(seen > 0, seen, np.nan)
    return Composites(counted / slots, quality / counted, echo / counted)


def survey_rain(
    directory: Path,
    folder: str,
    step: np.timedelta64,
    offset: np.timedelta64,
    problems: dict[str, str],
) -> Rain:
    """From stored rain, or from composites by Marshall–Palmer. Each file lasts ``step``."""
    days: list[Day] = []
    total, today, day, count = np.array(np.nan), None, None, 0
    for time, (rate,), _ in _each_map(directory, folder, problems, as_rate=True):
        start = ceil_time(time - offset, DAY) + offset - DAY
        if start != day:
            days, today, day, count = _wettest(days, day, count * step, today), None, start, 0
        amount = rate * np.float32(step / HOUR)
        total, today = _sum(total, amount), _sum(today, amount)
        count += 1
    days = _wettest(days, day, count * step, today)
    return Rain(np.asarray(total), sorted(days, key=lambda one: one.start))


def _sum(total: np.ndarray | None, amount: np.ndarray) -> np.ndarray:
    if total is None:
        return amount
    return np.where(np.isnan(total), amount, total + np.nan_to_num(amount))


def _wettest(
    days: list[Day],
    start: np.datetime64 | None,
    observed: np.timedelta64,
    amounts: np.ndarray | None,
) -> list[Day]:
    if start is None or amounts is None or np.isnan(amounts).all():
        return days
    day = Day(float(np.nanmean(amounts)), start, observed, amounts.astype(np.float32))
    return heapq.nlargest(_WETTEST_DAYS, [*days, day], key=lambda one: one.mean)


def _each_map(
    directory: Path, folder: str, problems: dict[str, str], *others: str, as_rate: bool = False
) -> Iterator[tuple[np.datetime64, list[np.ndarray], dict[str, str]]]:
    """Each file's main field in dBZ or mm/h, and ``others``. Of several heights, the lowest."""
    for time, path in stored_files(directory, folder).items():
        try:
            with hdf5.Image(path.read_bytes()) as file:
                if "DBZH" in file:
                    values = dbz_to_rate(file["DBZH"][0]) if as_rate else file["DBZH"][0]
                elif "RATE" in file:
                    values = file["RATE"][0] if as_rate else rate_to_dbz(file["RATE"][0])
                elif "p_rain" not in file:
                    values = file["rain_rate"][0]
                else:
                    values = expected_rate(file["p_rain"][0], file["rate_mean"][0])
                maps = [values, *(file[name][0] for name in others)]
                attrs = hdf5.attributes(file, only=["skipped_files"])
        except (OSError, KeyError, RuntimeError):
            problems[f"{folder}/{path.name}"] = "this result is damaged; a new run makes it again"
            continue
        yield time, [one if one.ndim == 2 else one[0] for one in maps], attrs
