"""Which sums and maxima to make, from the inputs of the rain."""

from collections.abc import Iterator
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from ..._core.provenance import VERSION
from ..._core.time import (
    EPOCH,
    HOUR,
    SECOND,
    Calendar,
    Periods,
    Timeline,
    as_duration,
    ceil_time,
    own_lengths,
)
from ..._geometry.cache import digest
from ..._precipitation.products import steps_in
from .._archive import (
    SECONDS_SUMMED,
    Inputs,
    Policy,
    Results,
    Status,
    file_name,
    maxima_folder,
    reason_to_keep,
    sums_folder,
    total_amounts,
)
from .._config import Config
from .intervals import latest_of

DAY = 24 * HOUR


class SumOrder(NamedTuple):
    """The sum over ``length`` up to ``end``; if it ``slides``, the highest of that day."""

    folder: str
    length: np.timedelta64
    slides: bool
    end: np.datetime64
    members: Results
    inputs: Inputs


class SumPlanner:
    def __init__(self, config: Config, step: np.timedelta64, policy: Policy) -> None:
        settings = config.precipitation
        assert settings
        self._step, self._policy, self._timezone = step, policy, settings.timezone
        self._origin = EPOCH + as_duration("offset", settings.offset, signed=True)
        self.folders = {sums_folder(p): (as_duration("sums", p), False) for p in settings.sums}
        self.folders |= {
            maxima_folder(p): (as_duration("maxima", p), True) for p in settings.maxima
        }
        for length in settings.maxima:
            steps_in(as_duration("maxima", length), float(step / HOUR))

    def orders(
        self, folder: str, rain: Results, stored: Results, kept: dict[str, str]
    ) -> Iterator[SumOrder]:
        times, done = np.array(sorted(rain), "datetime64[ns]"), set()
        for end, length, members, seconds in self._periods(folder, times) if rain else ():
            done.add(end)
            parts, old = [rain[time] for time in members], stored.get(end)
            amounts = total_amounts(part for part in parts if part.version)
            versions = (
                part.version + part.fitted_on + (part.release and f"{part.release} {part.status}")
                for part in parts
            )
            status = reduce(
                or_, (one.status for one in parts), Status.UNFINISHED * (latest_of(times) < end)
            )
            new = Inputs(
                digest(members, *versions),
                amounts | {SECONDS_SUMMED: seconds},
                release=VERSION,
                status=int(status),
            )
            if old and self._holds(old, new, parts):
                continue
            if old and new.lacking(old) and not self._policy.allow_fewer_inputs:
                kept[file_name(folder, end)] = reason_to_keep(new.lacking(old))
            else:
                own = dict(zip(members, parts, strict=True))
                yield SumOrder(folder, length, self.folders[folder][1], end, own, new)
        for end in stored.keys() - done:
            kept[file_name(folder, end)] = "the rain that it was summed from is gone"

    def holding(
        self, folder: str, times: list[np.datetime64], stored: Results
    ) -> list[np.datetime64]:
        """The stored results that these intervals are part of."""
        length, slides = self.folders[folder]
        reach = length + DAY * slides
        return [end for end in stored if any(end - reach < t < end + self._step for t in times)]

    def _holds(self, old: Inputs, new: Inputs, parts: list[Inputs]) -> bool:
        if not old.is_outdated:
            return (old.version, old.status) == (new.version, new.status)
        is_unrecorded = not (old.version or any(part.version for part in parts))
        return is_unrecorded or old.version == new.version

    def _periods(
        self, folder: str, times: np.ndarray
    ) -> Iterator[tuple[np.datetime64, np.timedelta64, np.ndarray, int]]:
        """Each result's end and length, the rain in it, and the seconds that this covers."""
        length, slides = self.folders[folder]
        if slides:
            shift = self._origin - EPOCH
            for end in np.unique(ceil_time(times - shift, DAY) + shift):
                members = times[slice(*times.searchsorted([end - DAY - length, end], "right"))]
                yield end, length, members, round(members.size * (self._step / SECOND))
            return
        timeline = Timeline(times, self._step, lengths=own_lengths(times, self._step))
        calendar = Calendar(length, self._origin - EPOCH, self._timezone)
        periods = Periods.of(timeline, *calendar.over(timeline))
        for number, (end, own) in enumerate(zip(periods.ends, periods.lengths, strict=True)):
            if (members := times[periods.members(number)]).size:
                yield end, own, members, round(periods.shares(number).sum() * (own / SECOND))
