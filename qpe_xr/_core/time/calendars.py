"""Where intervals begin and end: on the UTC clock, in local days, in months, or as readings do."""

import re
import zoneinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Times
from ..errors import InputError
from .timeline import Timeline
from .values import EPOCH, HOUR, as_duration

_MONTHS = re.compile(r"(\d*) ?(?:months?|MS|ME)")
_MONTH, _DAY = 30 * 24 * HOUR, 24 * HOUR


class Intervals(NamedTuple):
    """In order, and without overlap. Each ends at its label, and has its own length."""

    ends: Times
    lengths: np.ndarray

    @classmethod
    def of(cls, ends: Times, length: np.timedelta64 | np.ndarray) -> "Intervals":
        return cls(ends, np.broadcast_to(length, ends.shape).astype("m8[ns]"))

    @classmethod
    def between(cls, edges: Times) -> "Intervals":
        return cls(edges[1:], np.diff(edges))

    @property
    def starts(self) -> Times:
        return self.ends - self.lengths

    def take(self, chosen: np.ndarray) -> "Intervals":
        return Intervals(self.ends[chosen], self.lengths[chosen])

    def continued(
        self, step: np.timedelta64, first: np.datetime64, last: np.datetime64
    ) -> "Intervals":
        """These, and more of ``step`` in their gaps and around them, from ``first`` to ``last``."""
        before = np.arange(self.starts[0], first - step, -step)
        after = np.arange(self.ends[-1], last + step, step)
        edges = [before, after, self.starts, self.ends]
        for gap in np.flatnonzero(self.starts[1:] - self.ends[:-1] > step):
            edges.append(np.arange(self.ends[gap], self.starts[gap + 1] - step // 2, step))
        return Intervals.between(np.unique(np.concatenate(edges))).within(first, last)

    def within(self, first: np.datetime64, last: np.datetime64) -> "Intervals":
        """Those that reach into this time."""
        return self.take((self.ends > first) & (self.starts < last))


class Calendar(NamedTuple):
    """Periods that end ``offset`` after midnight. ``length`` is that of a usual one."""

    length: np.timedelta64
    offset: np.timedelta64
    timezone: str | None = None
    months: int = 0

    @classmethod
    def of(
        cls, name: str, period: object, offset: object = "0h", timezone: str | None = None
    ) -> "Calendar":
        shift = as_duration("offset", offset, signed=True)
        if timezone is not None:
            require_timezone(timezone)
        if isinstance(period, str) and (match := _MONTHS.fullmatch(period.strip())):
            months = max(int(match[1] or 1), 1)
            return cls(months * _MONTH, shift, timezone, months)
        return cls(as_duration(name, period), shift, timezone)

    def over(self, timeline: Timeline) -> Intervals:
        """All periods from the first value's to the last's."""
        if self.timezone is None and not self.months:
            return Intervals.of(timeline.period_ends(self.length, EPOCH + self.offset), self.length)
        first, last = timeline.span(self.length, EPOCH + self.offset)
        margin = 2 * (self.length + _DAY) + abs(self.offset)
        if self.months:
            months = np.arange(*(np.datetime64(t, "M") for t in (first - margin, last + margin)))
            edges = months[months.astype(int) % self.months == 0].astype("M8[ns]") + self.offset
        else:
            around = Timeline(np.array([first - margin, last + margin]), self.length)
            edges = around.period_ends(self.length, EPOCH + self.offset)
        return Intervals.between(self._in_utc(edges)).within(first, last)

    def _in_utc(self, local: Times) -> Times:
        if self.timezone is None:
            return local
        is_summer = np.ones(local.size, bool)  # of an hour that comes twice, the first
        zoned = pd.DatetimeIndex(local).tz_localize(self.timezone, is_summer, "shift_forward")
        edges = zoned.tz_convert(None).to_numpy("M8[ns]")
        # Summer time skips or repeats whole hours, which leaves shorter periods as they are.
        return np.unique(edges) if self.length > HOUR else local + (edges[0] - local[0])


def require_timezone(timezone: str) -> None:
    try:
        zoneinfo.ZoneInfo(timezone)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(
            f"timezone={timezone!r} is unknown; write it like 'Europe/Berlin'"
        ) from None
