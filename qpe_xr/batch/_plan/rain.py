"""Which rain, calibrations and sums to make, from the inputs of the composites and the gauges."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._core.gauges import AMOUNT
from ..._core.time import (
    EPOCH,
    HOUR,
    SECOND,
    SLOWEST_CADENCE,
    Periods,
    Timeline,
    as_duration,
    floor_time,
    time_text,
)
from ..._geometry.cache import digest
from ..._precipitation.pairs import result_ends
from .._archive import (
    CALIBRATION,
    PRECIPITATION,
    RADAR_PREFIX,
    READINGS,
    SECONDS_SUMMED,
    Inputs,
    Policy,
    Results,
    Store,
    file_name,
    rain_interval,
    reason_to_keep,
    station_codes,
    sums_folder,
    total_amounts,
)
from .._config import Config

_DAY = 24 * HOUR
_CADENCE_MARGIN = 4 * SLOWEST_CADENCE  # scans this near an interval tell its radars' cadences


class RainOrder(NamedTuple):
    """What to write of one ``refit`` period, and the composites that it is fitted on."""

    start: np.datetime64
    composites: Results
    gauges: xr.Dataset | None
    intervals: Results
    calibration: Inputs | None
    version: str

    @property
    def title(self) -> str:
        return f"precipitation from {time_text(self.start)}"


class SumOrder(NamedTuple):
    period: str
    end: np.datetime64
    members: np.ndarray
    inputs: Inputs


@dataclass
class RainPlan:
    """``retired`` are stored intervals that the composites, as they are dated now, do not cover."""

    orders: list[RainOrder] = field(default_factory=list)
    retired: list[np.datetime64] = field(default_factory=list)
    kept: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)


class RainPlanner:
    def __init__(
        self, config: Config, gauges: xr.Dataset | None, store: Store, policy: Policy
    ) -> None:
        assert config.precipitation
        self._settings, self._gauges, self._store = config.precipitation, gauges, store
        self._policy, self._slot = policy, as_duration("step", config.time.step)
        self._refit = as_duration("refit", self._settings.refit)
        self.length, self._origin = rain_interval(config, gauges)
        self._lead = max(_DAY, 2 * self.length)
        is_fixed = self._settings.calibration is not None and self._settings.method == "paper"
        self._learns = gauges is not None and not is_fixed
        if gauges is not None:
            self._codes = station_codes(gauges["id"].values)
            self._rows = {time: row for row, time in enumerate(gauges["time"].values)}
            names = [name for name in (AMOUNT, "quality") if name in gauges]
            self._readings = [
                gauges[name].broadcast_like(gauges[AMOUNT]).values.T for name in names
            ]
            self._places = np.c_[gauges["lon"].values, gauges["lat"].values]

    def rain(self, composites: Results, rain: Results, calibrations: Results) -> RainPlan:
        """A ``refit`` period makes the intervals that end in it, and learns from a day before."""
        plan, self._composites = RainPlan(), composites
        self._labels = np.array(sorted(composites), "datetime64[ns]")
        reach = np.r_[
            self._labels, self._labels + self.length + self._slot, np.array(list(rain), "M8[ns]")
        ]
        for start in np.unique(floor_time(reach, self._refit)):
            self._plan_period(plan, start, rain, calibrations.get(start))
        return plan

    def _plan_period(
        self, plan: RainPlan, start: np.datetime64, rain: Results, calibration: Inputs | None
    ) -> None:
        end = start + self._refit
        labels = self._between(start - self._lead, end - np.timedelta64(1, "ns"))
        is_mixed = self._is_mixed(labels)
        if is_mixed:
            labels = self._between(start - self._lead, end + _CADENCE_MARGIN)
        gauges = None
        if self._gauges is not None:
            gauges = self._gauges.sel(time=slice(start - self._lead, end - SECOND))
            gauges = gauges if gauges[AMOUNT].notnull().any() else None
        timeline = (
            Timeline.of_scans(labels, [self._composites[t].delay for t in labels], self._slot)
            if labels.size
            else None
        )
        if gauges is not None and timeline and not self._meets(gauges, timeline):
            gauges = None
        ends = self._ends(timeline, gauges)
        stored = {time: old for time, old in rain.items() if start - self._lead <= time < end}
        margin = _CADENCE_MARGIN * is_mixed
        offered = {time: self._inputs(time, margin) for time in {*ends, *stored}}
        lacking = {time: self._lacking(time, offered[time], old) for time, old in stored.items()}
        fitted_on = ""
        if self._learns:
            versions = [self._version_of(time) for time in labels]
            fitted_on = digest(*versions, *(offered[time].version for time in ends if time < end))
        learns_from_less = self._learns and any(lacking.values())

        intervals: Results = {}
        for time in sorted(time for time in offered if start <= time < end):
            old, new = stored.get(time), offered[time]._replace(fitted_on=fitted_on)
            name = file_name(PRECIPITATION, time)
            if old and lacking[time]:
                plan.kept[name] = reason_to_keep(lacking[time])
            elif old and not old.version and not self._has_new_composite(time):
                continue
            elif time not in ends:
                if self._between(time - self.length, time).size and not learns_from_less:
                    plan.retired.append(time)
            elif old and (old.version, old.fitted_on) == (new.version, new.fitted_on):
                continue
            elif old and learns_from_less and not old.lacking(new):
                plan.kept[name] = reason_to_keep(["the data around it, from which it learnt"])
            else:
                intervals[time] = new

        own = [offered[time] for time in ends if start <= time < end]
        fitted: Inputs | None = Inputs(fitted_on, total_amounts(own))
        is_unrecorded = calibration is not None and not calibration.version
        if not (own and gauges is not None and self._settings.calibration is None) or (
            calibration and (calibration.version == fitted_on or learns_from_less or is_unrecorded)
        ):
            fitted = None
        if not intervals and fitted is None:
            return
        version = digest(fitted_on, fitted is None, *(one.version for one in intervals.values()))
        order = RainOrder(
            start, {t: self._composites[t] for t in labels}, gauges, intervals, fitted, version
        )
        if self._gauges is not None and gauges is None and self._settings.calibration is None:
            plan.problems[order.title] = (
                "the gauges have no reading in this period that scans cover"
            )
        elif (problems := self._store.failed_attempt(order.title, version)) is not None:
            plan.problems |= problems
        else:
            plan.orders.append(order)

    def _meets(self, gauges: xr.Dataset, timeline: Timeline) -> bool:
        read = gauges["time"].values[gauges[AMOUNT].notnull().any("id").values]
        return bool(
            np.isin(read, result_ends([timeline], gauges["time"].values, self.length)).any()
        )

    def _ends(
        self, timeline: Timeline | None, gauges: xr.Dataset | None
    ) -> dict[np.datetime64, None]:
        if timeline is None:
            return {}
        if gauges is None or self._settings.method == "paper":
            return dict.fromkeys(timeline.period_ends(self.length, self._origin))
        return dict.fromkeys(result_ends([timeline], gauges["time"].values, self.length))

    def _between(self, first: np.datetime64, last: np.datetime64) -> np.ndarray:
        return self._labels[
            np.searchsorted(self._labels, first) : np.searchsorted(self._labels, last, "right")
        ]

    def _is_mixed(self, labels: np.ndarray) -> bool:
        """Whether any radar misses a slot, so that its cadence must be found from its scans."""
        radars = {
            frozenset(
                kind for kind in self._composites[time].amounts if kind.startswith(RADAR_PREFIX)
            )
            for time in labels
        }
        return len(radars) > 1 or bool((np.diff(labels) > self._slot).any())

    def _version_of(self, label: np.datetime64) -> str:
        return self._composites[label].version or str(label)

    def _has_new_composite(self, end: np.datetime64) -> bool:
        return any(self._composites[time].version for time in self._between(end - self.length, end))

    def _inputs(self, end: np.datetime64, margin: np.timedelta64) -> Inputs:
        """An interval's own composites and readings."""
        own = [self._composites[time] for time in self._between(end - self.length, end)]
        near = self._between(end - self.length - self._slot - margin, end + margin)
        amounts, versions = total_amounts(own), [self._version_of(time) for time in near]
        if self._learns and end in self._rows:
            seen = np.flatnonzero(~np.isnan(self._readings[0][self._rows[end]]))
            if seen.size:
                amounts[READINGS] = seen.size
                values = [array[self._rows[end], seen] for array in self._readings]
                versions.append(digest(self._codes[seen], self._places[seen], *values))
        return Inputs(digest(*versions), amounts)

    def _lacking(self, end: np.datetime64, offered: Inputs, old: Inputs) -> list[str]:
        if self._policy.allow_fewer_inputs or old.version == offered.version:
            return []
        lacking = [kind for kind in offered.lacking(old) if kind != SECONDS_SUMMED]
        if not lacking and old.version and READINGS in old.amounts:
            now = stations_at(self._gauges, end)
            if not np.isin(self._store.stations(PRECIPITATION, end), now).all():
                return [READINGS]
        return lacking

    def sum_ends(self, period: str, times: np.ndarray) -> Periods:
        origin = EPOCH + as_duration("offset", self._settings.offset, signed=True)
        timeline, length = Timeline(times, self.length), as_duration("sums", period)
        return Periods.of(timeline, timeline.period_ends(length, origin), length)

    def sums(
        self, period: str, rain: Results, sums: Results, kept: dict[str, str]
    ) -> Iterator[SumOrder]:
        times, done = np.array(sorted(rain), "datetime64[ns]"), set()
        periods = self.sum_ends(period, times) if rain else None
        for number, end in enumerate(periods.ends if periods else ()):
            assert periods
            members = times[periods.members(number)]
            if members.size == 0:
                continue
            done.add(end)
            parts, old = [rain[time] for time in members], sums.get(end)
            amounts = total_amounts(part for part in parts if part.version)
            amounts[SECONDS_SUMMED] = round(
                periods.shares(number).sum() * (periods.length / SECOND)
            )
            new = Inputs(
                digest(members, *(part.version + part.fitted_on for part in parts)), amounts
            )
            if old and (
                old.version == new.version or not (old.version or any(p.version for p in parts))
            ):
                continue
            if old and new.lacking(old) and not self._policy.allow_fewer_inputs:
                kept[file_name(sums_folder(period), end)] = reason_to_keep(new.lacking(old))
            else:
                yield SumOrder(period, end, members, new)
        for end in sums.keys() - done:
            kept[file_name(sums_folder(period), end)] = "the rain that it was summed from is gone"

    def sums_holding(
        self, period: str, times: list[np.datetime64], sums: Results
    ) -> list[np.datetime64]:
        """The stored sums that these intervals are part of."""
        length = as_duration("sums", period)
        return [
            end for end in sums if any(end - length < time < end + self.length for time in times)
        ]


def stations_at(gauges: xr.Dataset | None, end: np.datetime64) -> np.ndarray:
    """The codes of the gauges that have a reading for an interval."""
    if gauges is None or end not in gauges["time"].values:
        return station_codes([])
    return station_codes(gauges["id"].values[gauges[AMOUNT].sel(time=end).notnull().values])


def outputs_of(order: RainOrder) -> list[str]:
    calibration = [file_name(CALIBRATION, order.start)] if order.calibration else []
    return calibration + [file_name(PRECIPITATION, time) for time in order.intervals]
