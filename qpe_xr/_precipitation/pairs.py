"""Fields and gauges at the same places, over the same intervals."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._core.errors import InputError
from .._core.gauges import interval_of, rates_of, sum_gauges
from .._core.time import EPOCH, Periods, Timeline, duration_text, time_text
from .source import MIN_COVERAGE, Source


class Sampled(NamedTuple):
    """A source at the gauges, on (time, id)."""

    values: np.ndarray
    quality: np.ndarray


def match_interval(gauges: xr.Dataset, sources: Iterable[Source]) -> xr.Dataset:
    """Gauges summed to the finest source's step, if they report more often than that."""
    interval, sources = interval_of(gauges), list(sources)
    if any(source.step is None or source.step < 2 * interval for source in sources):
        return gauges
    finest = min(sources, key=lambda source: source.step or interval)
    length = (finest.step or interval) // interval * interval
    phase = gauges["time"].values[0]
    assert finest.timeline
    first = finest.timeline.labels.min()
    origin = phase + round((first - phase) / interval) * interval
    return sum_gauges(gauges, length, (origin - EPOCH) % length)


def result_ends(
    timelines: Iterable[Timeline], known: np.ndarray, length: np.timedelta64
) -> np.ndarray:
    """The ends of all intervals that a field covers, in step with the gauges' ``known`` ends.

    Gauges alone bridge the gaps between those.
    """
    covered = []
    for timeline in timelines:
        ends = timeline.period_ends(length, known[0])
        ends = np.union1d(ends, known[(known >= ends[0]) & (known <= ends[-1])])
        covered.append(ends[Periods.of(timeline, ends, length).coverage >= MIN_COVERAGE - 1e-6])
    ends = np.unique(np.concatenate(covered))
    return np.union1d(ends, known[(known > ends[0]) & (known < ends[-1])]) if ends.size else ends


def covered_ends(source: Source, ends: np.ndarray, length: np.timedelta64) -> np.ndarray:
    """Whether the source has enough of each interval."""
    return source.periods(ends, length).coverage >= MIN_COVERAGE - 1e-6


def loaded_at(source: Source, gauges: xr.Dataset) -> Source:
    """The source's whole series in each gauge's cell, in memory."""
    near = source.at(gauges)
    series = xr.Dataset({"values": near.values, "quality": near.quality}).compute()
    return replace(near, values=series["values"], quality=series["quality"])


def interval_means(near: Source, gauges: xr.Dataset) -> Sampled:
    mean = near.over(gauges["time"].values, interval_of(gauges))
    return Sampled(mean.values.values, mean.quality.values)


def sample(source: Source, gauges: xr.Dataset) -> Sampled:
    """The source's mean over each reading's interval, in the gauge's cell."""
    return interval_means(loaded_at(source, gauges), gauges)


def no_pairs(source: Source, gauges: xr.Dataset) -> InputError:
    """Why a source and the gauges never meet."""
    ends, interval = gauges["time"].values, interval_of(gauges)
    if not (rates_of(gauges)[1] > 0).any():
        return InputError("every reading is missing or has quality 0; see qx.check_gauges")
    if covered_ends(source, ends, interval).any():
        return InputError(
            f"no gauge has a reading where {source.name} has data; check the gauges' lon and lat, "
            "and the field's coordinate system"
        )
    times = np.atleast_1d(source.values["time"].values)
    return InputError(
        f"{source.name} ({time_text(times.min())} to {time_text(times.max())}) covers half of no "
        f"gauge interval ({duration_text(interval)}, ending {time_text(ends[0])} to "
        f"{time_text(ends[-1])}); check the times and the gauges' time zone"
    )
