"""Fields and gauges at the same places, over the same intervals."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._core.errors import InputError
from .._core.gauges import (
    interval_of,
    intervals_of,
    on_intervals,
    rates_of,
    sum_gauges,
    summed_gauges,
    summed_into,
)
from .._core.time import (
    EPOCH,
    SLOWEST_CADENCE,
    Calendar,
    Intervals,
    Periods,
    Timeline,
    duration_text,
    time_text,
)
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
    if finest.timeline and finest.timeline.lengths is not None and np.ptp(finest.timeline.lengths):
        return summed_into(gauges, Intervals(finest.timeline.labels, finest.timeline.lengths))
    length = (finest.step or interval) // interval * interval
    phase = gauges["time"].values[0]
    assert finest.timeline
    first = finest.timeline.labels.min()
    origin = phase + round((first - phase) / interval) * interval
    return sum_gauges(gauges, length, (origin - EPOCH) % length)


def result_intervals(
    timelines: Iterable[Timeline], known: Intervals, length: np.timedelta64
) -> Intervals:
    """All intervals that a field covers, in step with the gauges' ``known`` ones.

    Gauges alone bridge the gaps between those.
    """
    timelines = list(timelines)
    firsts, lasts = zip(*(one.span(length, known.ends[0]) for one in timelines), strict=True)
    every = known.continued(length, min(firsts), max(lasts))
    if not every.ends.size:
        return every
    coverage = np.max([Periods.of(timeline, *every).coverage for timeline in timelines], axis=0)
    is_covered = coverage >= MIN_COVERAGE - 1e-6
    is_between = np.maximum.accumulate(is_covered) & np.maximum.accumulate(is_covered[::-1])[::-1]
    return every.take(is_covered | (is_between & np.isin(every.ends, known.ends)))


def in_step(gauges: xr.Dataset, sources: Sequence[Source], calendar: Calendar | None) -> xr.Dataset:
    """The gauges on the result's times: all their intervals that a field covers, read or not."""
    if calendar and (calendar.length != interval_of(gauges) or calendar.months):
        gauges = summed_gauges(gauges, calendar)
    if not calendar or any(one.timeline and one.timeline.delays is None for one in sources):
        gauges = match_interval(gauges, sources)
    length, known = interval_of(gauges), intervals_of(gauges)
    timelines = [source.timeline or Timeline(known.ends, length) for source in sources]
    intervals = result_intervals(timelines, known, length)
    if not np.isin(intervals.ends, known.ends).any():
        raise no_pairs(sources[0], gauges)
    return on_intervals(gauges, intervals)


def require_overlap(
    slots: Sequence[np.datetime64],
    slot: np.timedelta64,
    gauges: xr.Dataset,
    calendar: Calendar | None,
) -> None:
    """Before the scans are read: the gauges must be of their time, and fit into the intervals."""
    known = intervals_of(gauges)
    if not known.within(min(slots) - SLOWEST_CADENCE, max(slots) + slot).ends.size:
        raise InputError(
            f"the scans ({time_text(min(slots))} to {time_text(max(slots))}) cover half of no "
            f"gauge interval ({time_text(known.starts[0])} to {time_text(known.ends[-1])}); check "
            "the times and the gauges' time zone"
        )
    if calendar and calendar.length > interval_of(gauges):
        summed_gauges(gauges.isel(id=[0]), calendar)


def covered_ends(source: Source, ends: np.ndarray, length: np.timedelta64) -> np.ndarray:
    """Whether the source has enough of each interval."""
    return source.periods(ends, length).coverage >= MIN_COVERAGE - 1e-6


def loaded_at(source: Source, gauges: xr.Dataset) -> Source:
    """The source's whole series in each gauge's cell, in memory."""
    near = source.at(gauges)
    series = xr.Dataset({"values": near.values, "quality": near.quality})
    series = series.compute(scheduler=source.scheduler)
    return replace(near, values=series["values"], quality=series["quality"])


def interval_means(near: Source, gauges: xr.Dataset) -> Sampled:
    mean = near.over(*intervals_of(gauges))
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
