"""Which rain and calibrations to make, one ``refit`` period at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._core.gauges import AMOUNT, interval_of, intervals_of
from ..._core.provenance import VERSION
from ..._core.time import (
    EPOCH,
    HOUR,
    Calendar,
    Timeline,
    as_duration,
    as_last_time,
    floor_time,
    time_text,
)
from ..._geometry.cache import digest
from ..._io.transport import InputFile
from ..._precipitation.pairs import result_intervals
from ..._precipitation.shorter_steps import shorter_step
from .._archive import (
    CALIBRATION,
    PRECIPITATION,
    READINGS,
    SECONDS_SUMMED,
    Inputs,
    Policy,
    Results,
    Status,
    Store,
    file_name,
    rain_interval,
    reason_to_keep,
    station_codes,
    total_amounts,
)
from .._config import Config
from .intervals import CADENCE_MARGIN, Intervals
from .sources import Field, networks_of
from .sums import DAY

_RECENT = 6 * HOUR  # provisional rain learns from so long
_FINAL_PER_PROVISIONAL = 4  # intervals; so the cost of all refits grows only as the period does
_INSTANT = np.timedelta64(1, "ns")


class RainOrder(NamedTuple):
    """What to write of one ``refit`` period, and the inputs that it is fitted on."""

    start: np.datetime64
    composites: Results
    networks: dict[str, xr.Dataset]
    fields: dict[str, list[InputFile]]
    intervals: Results
    calibration: Inputs | None
    version: str

    @property
    def title(self) -> str:
        return f"precipitation from {time_text(self.start)}"

    @property
    def gauges(self) -> xr.Dataset | None:
        return reference_of(self.networks)


@dataclass
class RainPlan:
    """``retired`` are stored intervals that the composites, as they are dated now, do not cover."""

    orders: list[RainOrder] = field(default_factory=list)
    retired: list[np.datetime64] = field(default_factory=list)
    kept: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)


class _Period(NamedTuple):
    """``stored`` and ``offered`` also hold the intervals around it, from which it learns."""

    start: np.datetime64
    end: np.datetime64
    scans: slice
    gauges: xr.Dataset | None
    ends: dict[np.datetime64, None]
    stored: Results
    offered: Results
    lacking: dict[np.datetime64, list[str]]
    fitted_on: str


class RainPlanner:
    def __init__(
        self,
        config: Config,
        networks: Mapping[str, xr.Dataset],
        fields: Sequence[Field],
        store: Store,
        policy: Policy,
    ) -> None:
        assert config.precipitation
        self._settings, self._store, self._policy = config.precipitation, store, policy
        self._networks, self._fields = networks_of(networks), fields
        self._gauges, self._slot = reference_of(networks), as_duration("step", config.time.step)
        self._last = as_last_time("end", config.time.end or "2200-01-01")
        self._refit = as_duration("refit", self._settings.refit)
        self.length, self._origin = rain_interval(config, self._gauges)
        self._is_shorter = bool(shorter_step(Calendar(self.length, self._origin - EPOCH), networks))
        # A long sum needs the scans of all its hours, also of those in the next period.
        longest = max((one.interval for one in self._networks.values()), default=self.length)
        self._tail = longest * bool(longest > self.length)
        self._lead = max(DAY, 2 * self.length, self._tail)
        is_fixed = self._settings.calibration is not None and self._settings.method == "paper"
        self._learns = bool(networks) and not is_fixed

    def rain(self, composites: Results, rain: Results, calibrations: Results) -> RainPlan:
        """A ``refit`` period makes the intervals that end in it, and learns from a day before."""
        sources = [*(self._networks.values() if self._learns else ()), *self._fields]
        plan, self._intervals = RainPlan(), Intervals(composites, sources, self.length, self._slot)
        labels, times = self._intervals.labels, np.array(list(rain), "M8[ns]")
        reach = np.r_[labels, labels + self.length + self._slot, times]
        for start in np.unique(floor_time(reach, self._refit)):
            is_near = (times >= start - self._lead) & (times < start + self._refit + self._tail)
            period = self._period(start, {time: rain[time] for time in times[is_near]})
            self._plan_period(plan, period, calibrations.get(start))
        return plan

    def _period(self, start: np.datetime64, stored: Results) -> _Period:
        first, stop = start - self._lead, start + self._refit + self._tail
        scans = self._intervals.between(first, stop - _INSTANT)
        if is_mixed := self._intervals.is_mixed(scans):
            scans = self._intervals.between(first, stop + CADENCE_MARGIN)
        timeline = self._intervals.timeline(scans)
        gauges = reference_of(self._readings(first, stop))
        if gauges is not None and timeline and not self._meets(gauges, timeline):
            gauges = None
        ends = self._ends(timeline, gauges)
        if ends and gauges is not None and not self._is_shorter:
            ends = dict.fromkeys(sorted({*ends, *self._in_outage(gauges, min(ends), first)}))
        offered = {time: self._intervals.inputs(time, is_mixed) for time in {*ends, *stored}}
        lacking = {time: self._lacking(time, offered[time], old) for time, old in stored.items()}
        fitted_on = ""
        if self._learns and gauges is not None:
            fitted_on = digest(*(offered[time].version for time in ends if time < stop))
        elif self._learns and self._settings.calibration is None:
            offered = {time: _flagged(one, Status.UNADJUSTED) for time, one in offered.items()}
        end = start + self._refit
        return _Period(start, end, scans, gauges, ends, stored, offered, lacking, fitted_on)

    def _plan_period(self, plan: RainPlan, period: _Period, calibration: Inputs | None) -> None:
        retired = len(plan.retired)
        intervals, fitted = self._changed(plan, period), None
        newest = None if len(plan.retired) > retired else self._newest(period, intervals)
        if newest is None:
            fitted = self._calibration(period, calibration, bool(intervals))
        else:
            intervals = {time: _flagged(intervals[time], Status.PROVISIONAL) for time in newest}
        if not intervals and fitted is None:
            return
        first, stop = period.start - self._lead, period.end + self._tail
        if newest is not None or not (period.fitted_on or fitted):
            first = max(first, self._start_of_recent(period, min(intervals)))
        scans = slice(int(self._intervals.labels.searchsorted(first)), period.scans.stop)
        order = RainOrder(
            period.start,
            self._intervals.composites(scans),
            {} if period.gauges is None else self._readings(first, stop),
            {
                one.name: list(dict.fromkeys(m.file for m in one.near(first - self.length, stop)))
                for one in self._fields
            },
            intervals,
            fitted,
            digest(period.fitted_on, fitted is None, *(one.version for one in intervals.values())),
        )
        if (problems := self._store.failed_attempt(order.title, order.version)) is not None:
            plan.problems |= problems
        else:
            plan.orders.append(order)

    def _changed(self, plan: RainPlan, period: _Period) -> Results:
        """The intervals that a fit of the whole period would write."""
        learns_from_less, intervals = self._learns and any(period.lacking.values()), {}
        for time in sorted(time for time in period.offered if period.start <= time < period.end):
            old = period.stored.get(time)
            new = period.offered[time]._replace(fitted_on=period.fitted_on)
            if old and period.lacking[time]:
                plan.kept[file_name(PRECIPITATION, time)] = reason_to_keep(period.lacking[time])
            elif old and self._stays_outdated(time, old, new):
                continue
            elif time not in period.ends:
                if self._intervals.own(time) and not learns_from_less:
                    plan.retired.append(time)
            elif old and not old.is_outdated and _facts(old) == _facts(new):
                continue
            elif old and learns_from_less and not (old.lacking(new) or _is_provisional(old)):
                reason = reason_to_keep(["the data around it, from which it learnt"])
                plan.kept[file_name(PRECIPITATION, time)] = reason
            else:
                intervals[time] = new
        return intervals

    def _stays_outdated(self, end: np.datetime64, old: Inputs, new: Inputs) -> bool:
        if not old.version:
            return not any(one.version for one in self._intervals.own(end))
        may_stay = old.is_outdated and not self._policy.upgrade
        return may_stay and self._intervals.is_as_before(end, old, new)

    def _newest(self, period: _Period, changed: Results) -> list[np.datetime64] | None:
        """If all that is new lies at the end of a growing period: those intervals alone."""
        if not (period.fitted_on and period.ends) or self._policy.refit or self._policy.upgrade:
            return None
        if self._is_shorter:  # a new scan changes the shares of all steps of its long sum
            return None
        latest = self._intervals.latest
        if max(period.ends) > latest + self.length + self._slot:  # the radars are away
            return None
        recent, news = latest - max(_RECENT, self.length), []
        for time in period.ends:
            old, new = period.stored.get(time), period.offered[time]
            if old and old.is_outdated:
                news += [time] * (time in changed)
            elif not old or (old.own, old.status & ~Status.PROVISIONAL) != (new.own, new.status):
                news += [time] * (not period.lacking.get(time))
        waiting = {t for t, one in period.stored.items() if one.status & Status.PROVISIONAL}
        is_long = self._intervals.labels[period.scans.start] < recent
        is_few = _FINAL_PER_PROVISIONAL * len({*news, *waiting}) <= len(
            period.stored.keys() - waiting
        )
        if (
            latest < period.end + self._tail
            and is_long
            and is_few
            and all(t > recent for t in news)
        ):
            return [time for time in news if time in changed]
        return None

    def _start_of_recent(self, period: _Period, first: np.datetime64) -> np.datetime64:
        """Early enough to hold readings, also if they come late."""
        if period.fitted_on and period.gauges is not None:
            read = _times_read(period.gauges)
            first = min(first, read[np.isin(read, list(period.ends))].max(initial=read[0]))
        return first - self.length - _RECENT

    def _calibration(self, period: _Period, old: Inputs | None, has_news: bool) -> Inputs | None:
        own = [period.offered[time] for time in period.ends if period.start <= time < period.end]
        if not own or period.gauges is None or self._settings.calibration is not None:
            return None
        if old and (
            not old.version
            or any(period.lacking.values())
            or old.version == period.fitted_on
            or (old.is_outdated and not has_news and not self._policy.upgrade)
        ):
            return None
        return Inputs(period.fitted_on, total_amounts(own), release=VERSION)

    def _readings(self, first: np.datetime64, stop: np.datetime64) -> dict[str, xr.Dataset]:
        """None at all if the reference has none, as the others are measured against it."""
        found = {name: one.between(first, stop) for name, one in self._networks.items()}
        has_reference = next(iter(found.values()), None) is not None
        return {name: one for name, one in found.items() if has_reference and one is not None}

    def _meets(self, gauges: xr.Dataset, timeline: Timeline) -> bool:
        ends = result_intervals([timeline], intervals_of(gauges), interval_of(gauges)).ends
        return bool(np.isin(_times_read(gauges), ends).any())

    def _ends(
        self, timeline: Timeline | None, gauges: xr.Dataset | None
    ) -> dict[np.datetime64, None]:
        if timeline is None:
            return {}
        if gauges is None or self._is_shorter:
            return dict.fromkeys(timeline.period_ends(self.length, self._origin))
        known = intervals_of(gauges)
        if self._settings.method == "paper":
            return dict.fromkeys(
                known.continued(self.length, *timeline.span(self.length, self._origin)).ends
            )
        return dict.fromkeys(result_intervals([timeline], known, self.length).ends)

    def _in_outage(
        self, gauges: xr.Dataset, made: np.datetime64, first: np.datetime64
    ) -> list[np.datetime64]:
        """The readings after the archive's first scan that a further field can turn into rain."""
        since = first if self._intervals.labels[0] < first else made
        read = _times_read(gauges)
        return [
            end
            for end in read[(read > since) & (read <= self._last)]
            if any(one.covers(end - self.length, end) for one in self._fields)
        ]

    def _lacking(self, end: np.datetime64, offered: Inputs, old: Inputs) -> list[str]:
        if self._policy.allow_fewer_inputs or old.version == offered.version:
            return []
        lacking = [kind for kind in offered.lacking(old) if kind != SECONDS_SUMMED]
        if not lacking and old.version and READINGS in old.amounts:
            now = stations_at(self._gauges, end)
            if not np.isin(self._store.stations(PRECIPITATION, end), now).all():
                return [READINGS]
        return lacking


def _is_provisional(inputs: Inputs) -> bool:
    """Then it has learnt from some hours only, and a whole fit loses nothing."""
    return bool(inputs.status & Status.PROVISIONAL)


def _flagged(inputs: Inputs, flag: Status) -> Inputs:
    return inputs._replace(status=int(inputs.status | flag))


def _facts(inputs: Inputs) -> tuple[str, str, int]:
    return inputs.version, inputs.fitted_on, inputs.status


def _times_read(gauges: xr.Dataset) -> np.ndarray:
    return gauges["time"].values[gauges[AMOUNT].notnull().any("id").values]


def reference_of(networks: Mapping[str, xr.Dataset]) -> xr.Dataset | None:
    return next(iter(networks.values()), None)


def stations_at(gauges: xr.Dataset | None, end: np.datetime64) -> np.ndarray:
    """The codes of the gauges that have a reading for an interval."""
    own = None if gauges is None else intervals_of(gauges).within(end - _INSTANT, end).ends
    if gauges is None or own is None or not own.size:
        return station_codes([])
    return station_codes(gauges["id"].values[gauges[AMOUNT].sel(time=own[0]).notnull().values])


def outputs_of(order: RainOrder) -> list[str]:
    calibration = [file_name(CALIBRATION, order.start)] if order.calibration else []
    return calibration + [file_name(PRECIPITATION, time) for time in order.intervals]
