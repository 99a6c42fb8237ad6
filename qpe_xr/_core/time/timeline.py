"""The one model of time: which interval each value of a series stands for.

A reading or a sum is an interval that ends at its label. A scan is an instant. Its label only names
its slot, and the coordinate ``scan_delay`` tells how long after the label it was measured. A scan
stands for one turn of its radar: the interval of that length in which it was measured, counted from
the boundaries of the sums that are wanted.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..arrays import Times
from ..errors import InputError, no_warnings
from ..lazy import metadata
from ..provenance import variable_attrs
from .values import (
    EPOCH,
    MINUTE,
    SECOND,
    as_duration,
    ceil_time,
    duration_text,
    is_interval_data,
    lengths_of,
    step_of,
    time_text,
    usual_step,
)

SCAN_DELAY = "scan_delay"
SLOWEST_CADENCE = 15 * MINUTE  # of a radar among faster ones
_ON_TIME = 59 * SECOND  # a scan that begins this soon after a boundary counts as made on it
_LONGEST_VOLUME = 5 * MINUTE  # from first to last ray, for composites that state no delay
_SCANS_FOR_A_RHYTHM = 4  # fewer scans that are far apart show gaps, not a slow radar
_MOST_PERIODS = 5_000_000


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of a series.

    ``delays`` is None for intervals. ``step`` is None for a lone scan. With ``mixed_cadence``,
    some cells may be scanned only in every second or third step. ``lengths`` are those of
    intervals, where they are known one by one; ``step`` is then the usual one.
    """

    labels: np.ndarray
    step: np.timedelta64 | None
    delays: np.ndarray | None = None
    mixed_cadence: bool = False
    lengths: np.ndarray | None = None

    @classmethod
    def of_scans(cls, labels: np.ndarray, seconds: ArrayLike, slot: np.timedelta64) -> "Timeline":
        """Composites that were filed in slots, and measured ``seconds`` after their labels."""
        gaps = np.diff(np.unique(labels)) // slot
        step = slot * max(int(np.gcd.reduce(gaps)), 1)
        if step > SLOWEST_CADENCE and labels.size < _SCANS_FOR_A_RHYTHM:
            step = slot
        return cls(labels, step, _as_delays(seconds, labels), True)

    def with_step(self, step: np.timedelta64) -> "Timeline":
        """Every value stands for exactly this long."""
        return replace(self, step=step, mixed_cadence=False, lengths=None)

    def cadences(self, length: np.timedelta64) -> list[np.timedelta64]:
        """The times that a value may stand for. A lone scan stands for its whole period."""
        if self.step is None:
            return [length]
        count: Any = max(SLOWEST_CADENCE // self.step, 1) if self.mixed_cadence else 1
        return [self.step * (number + 1) for number in range(count)]

    def spans(
        self, cadence: np.timedelta64, origin: np.datetime64
    ) -> tuple[np.ndarray, np.ndarray]:
        """The start and end of each value's interval. ``origin`` is a boundary of the sums."""
        if self.delays is not None or self.step is None:
            measured = self.labels if self.delays is None else self.labels + self.delays
            tolerance = min(_ON_TIME, (self.step or cadence) // 5)
            stop = ceil_time(measured - tolerance, cadence, origin)
            return stop - cadence, stop
        order = np.argsort(self.labels, kind="stable")
        start = self.labels - (cadence if self.lengths is None else self.lengths)
        if self.is_rolling:
            return np.where(self.apart(origin), start, self.labels), self.labels
        # An interval that comes early covers only the time since the one before.
        start[order[1:]] = np.maximum(start[order[1:]], self.labels[order[:-1]])
        return start, self.labels

    @property
    def is_rolling(self) -> bool:
        """Whether its sums are issued more often than they are long."""
        spacing = usual_step(self.labels) if self.delays is None and self.step else None
        return bool(spacing and self.step and self.step >= 1.5 * spacing)

    def apart(self, boundary: np.datetime64) -> np.ndarray:
        """Which of rolling sums to take, so that none overlap: first those that end on time."""
        assert self.step is not None
        phases = (self.labels - boundary + self.step // 50) % self.step // (self.step // 25)
        chosen = phases == phases.min()
        for number in np.flatnonzero(~chosen)[np.argsort(phases[~chosen], kind="stable")]:
            distances = abs(self.labels[chosen] - self.labels[number])
            chosen[number] = distances.min() >= self.step
        return chosen

    def span(self, length: np.timedelta64, origin: np.datetime64) -> tuple[Any, Any]:
        """The first and the last instant that counts in periods of this length."""
        cadence = self.cadences(length)[0]
        start, stop = self.spans(cadence, first_boundary(origin, length))
        start, stop = start[stop > start], stop[stop > start]
        # A period that only a clock's error reaches into is left out.
        slack = min(cadence, length) // 50
        is_whole = cadence <= length or self.delays is not None
        return (start.min() if is_whole else stop.min() - length) + slack, stop.max() - slack

    def period_ends(self, length: np.timedelta64, origin: np.datetime64 = EPOCH) -> np.ndarray:
        """The ends of all periods from the first value's to the last's."""
        origin = first_boundary(origin, length)
        first, last = (ceil_time(one, length, origin) for one in self.span(length, origin))
        if (last - first) / length > _MOST_PERIODS:
            raise InputError(
                f"the times run from {time_text(first)} to {time_text(last)}, which is over "
                f"{_MOST_PERIODS:,} steps of {duration_text(length)}; check the dates"
            )
        return np.arange(first, last + length, length).astype("datetime64[ns]")


def first_boundary(boundary: np.datetime64, length: np.timedelta64) -> np.datetime64:
    """The same time for any boundary of one series of periods."""
    return EPOCH + (boundary - EPOCH) % length


def timeline_of(holder: xr.Dataset | xr.DataArray, values: xr.DataArray) -> Timeline | None:
    """The times of ``values``, a variable of ``holder``; None if it has none."""
    if "time" not in holder.coords:
        return None
    if holder["time"].dtype.kind != "M":
        raise InputError("its times are not dates; open it with decode_times=True")
    labels = np.atleast_1d(holder["time"].values).astype("datetime64[ns]")
    delay = scan_delay_of(holder, values)
    if delay is None:
        step = step_of(holder, values)
        with no_warnings():  # they have just been given
            return Timeline(labels, step, lengths=lengths_of(holder, values))
    if "slot" in delay.attrs:
        slot = as_duration("slot", delay.attrs["slot"])
        if not ((labels - labels[0]) % slot).any():
            return Timeline.of_scans(labels, metadata(delay), slot)
    return Timeline(labels, step_of(holder, values), _as_delays(metadata(delay), labels), True)


def scan_delay_of(holder: xr.Dataset | xr.DataArray, values: xr.DataArray) -> xr.Variable | None:
    """Seconds from each label to its scan; None if the values are not known to be scans."""
    if is_interval_data(values) or "time" not in holder.coords:
        return None
    variables = holder.variables if isinstance(holder, xr.Dataset) else holder.coords.variables
    if SCAN_DELAY in variables:
        return variables[SCAN_DELAY]
    is_reflectivity = values.name == "DBZH" or str(values.attrs.get("units")).lower() == "dbz"
    if not is_reflectivity:
        return None
    time, seconds = variables["time"], np.zeros(holder["time"].shape)
    if "product" in values.attrs and "time_bnds" in variables:
        seconds = delay_from_last_ray(time.values, metadata(variables["time_bnds"])[..., 1])
    return scan_delay(time.dims, seconds)


def was_reduced_in_time(holder: xr.Dataset | xr.DataArray, values: xr.DataArray) -> bool:
    """Whether a composite of ours has been through a mean over time, or the like.

    That loses the scans' times or spreads them, and changes what a selection keeps: the encoding,
    and the type of ``radar_count``.
    """
    if is_interval_data(values):
        return True
    time, delay = (holder.coords.variables.get(name) for name in ("time", SCAN_DELAY))
    counts = holder.get("radar_count") if isinstance(holder, xr.Dataset) else None
    is_untouched = bool(values.encoding) if counts is None else counts.dtype.kind != "f"
    if "merge_method" not in values.attrs or is_untouched:
        return False
    if delay is None:
        return time is None or not time.encoding
    step = None if time is None else usual_step(np.atleast_1d(time.values))
    slot = delay.attrs.get("slot")
    return bool(step and slot and step > as_duration("slot", slot))


def delay_from_last_ray(labels: np.datetime64 | Times, last_rays: np.datetime64 | Times) -> Any:
    """The least delay, in seconds, of composites that state only when their last ray was."""
    return np.maximum((last_rays - labels - _LONGEST_VOLUME) / SECOND, 0)


def scan_delay(
    dims: str | Sequence[Hashable], seconds: ArrayLike, slot: np.timedelta64 | None = None
) -> xr.Variable:
    """The coordinate ``scan_delay``."""
    length = None if slot is None else duration_text(slot)
    attrs = variable_attrs("time from the label to the start of the last scan", "s", slot=length)
    return xr.Variable(dims, np.asarray(seconds, float), attrs)


def _as_delays(seconds: ArrayLike, labels: np.ndarray) -> np.ndarray:
    nanoseconds = np.nan_to_num(np.asarray(seconds, float)) * 1e9
    return np.broadcast_to(nanoseconds.astype("timedelta64[ns]"), labels.shape)
