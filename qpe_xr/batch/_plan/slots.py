"""Files sorted into time slots, by radar."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import xarray as xr

from ..._core.errors import InputError
from ..._core.time import as_time, slot_of
from ..._geometry.cache import digest
from ..._io.radar import Outline, volume_starts
from ..._products.radar import distinct_names
from .._archive import RADAR_PREFIX, Inputs
from .catalogue import Entry
from .headers import Content

_ONE_VOLUME = 1200 * 10**9  # nanoseconds within which a radar's files may belong together
_STAMP = re.compile(r"((?:19|20)\d\d)-?(\d\d)-?(\d\d)[T_-]{0,2}(\d\d)[:-]?(\d\d)")


@dataclass
class Slot:
    """``radars`` holds, for each part of a radar's volume, its files in order of preference."""

    time: np.datetime64
    radars: dict[str, list[list[Entry]]] = field(default_factory=dict)
    clouds: dict[str, Entry] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)

    # For each file of freezing levels: a digest of the maps that this slot takes, and their age.
    levels: dict[str, tuple[str, float]] = field(default_factory=dict)

    levels_missing: bool = False

    def inputs(self, history: Sequence["Slot"] = ()) -> Inputs:
        """Those of a composite that is made from each part's first file."""
        amounts: Counter[str] = Counter()
        versions, latest = [], []
        label = int(self.time.astype(np.int64))
        for parts in self.radars.values():
            entries = [copies[0] for copies in parts]
            assert entries[0].content
            name, start = entries[0].content.radar, min(entry.time for entry in entries)
            amounts[RADAR_PREFIX + name] += 1
            amounts[f"sweeps of {name}"] += sum(e.content.layers for e in entries if e.content)
            versions += [entry.fingerprint for entry in entries]
            latest.append(start)
        # A field of another time is less than the one that it stands in for.
        for index, entry in self.clouds.items():
            amounts[index] = _nearness(abs(entry.time - label) / 1e9)  # type: ignore[assignment]
            versions.append(entry.fingerprint)
        for version, age in self.levels.values():
            amounts["freezing level"] += _nearness(age)  # type: ignore[assignment]
            versions.append(version)
        for earlier in (slot.inputs() for slot in history):
            amounts.update({f"earlier {kind}": n for kind, n in earlier.amounts.items()})
            versions.append(earlier.version)
        delay = (max(latest, default=label) - label) / 1e9
        return Inputs(digest(*versions), dict(amounts), delay=delay)


def _nearness(seconds: float) -> float:
    return round(1 / (1 + seconds / 3600), 4)


def radar_names(contents: Iterable[Content]) -> dict[Content, str]:
    """The name of the radar that each kind of file is from."""
    radars: list[Content] = []
    numbers = {}
    for content in sorted(
        contents, key=lambda one: (not one.has_reflectivity, one[:2], one.wavelength)
    ):
        known = (n for n, radar in enumerate(radars) if radar.identity.is_same(content.identity))
        numbers[content] = next(known, len(radars))
        if numbers[content] == len(radars):
            radars.append(content)
    names = distinct_names([(radar.radar, radar.site) for radar in radars])
    names = [
        f"{name}_{names[:n].count(name) + 1}" if name in names[:n] else name
        for n, name in enumerate(names)
    ]
    return {content: names[number] for content, number in numbers.items()}


def sort_into_slots(
    entries: Sequence[Entry],
    names: Mapping[Content, str],
    step: np.timedelta64,
    moments: set[str] | None,
) -> tuple[list[Slot], dict[str, str]]:
    """The slots in order, and the files that no reflectivity comes with.

    A volume is filed under the slot in which it begins.
    """
    leading = {content for content in names if content.has_reflectivity}
    by_radar: dict[str, list[Entry]] = {}
    for entry in sorted(entries, key=lambda entry: (entry.time, entry.content not in leading)):
        assert entry.content
        by_radar.setdefault(names[entry.content], []).append(entry)
    grouped: dict[int, dict[str, list[Entry]]] = {}
    for radar, files in by_radar.items():
        starts = volume_starts([_outline(entry) for entry in files])
        times = slot_of(np.array([files[n].time for n in starts], "datetime64[ns]"), step)
        for time, entry in zip(times.astype(np.int64).tolist(), files, strict=True):
            grouped.setdefault(time, {}).setdefault(radar, []).append(entry)
    useful = leading | {one for one in names if moments is None or one.moments & moments}
    slots: list[Slot] = []
    problems: dict[str, str] = {}
    for time in sorted(grouped):
        slot = Slot(np.datetime64(time, "ns"))
        for radar, files in sorted(grouped[time].items()):
            first = min((entry.time for entry in files if entry.content in leading), default=None)
            if first is None:
                problems |= dict.fromkeys((entry.path for entry in files), "it has no reflectivity")
                continue
            parts: dict[object, list[Entry]] = {}
            for entry in sorted(files, key=lambda entry: (abs(entry.time - first), entry.path)):
                if entry.content and entry.content in useful and entry.time - first <= _ONE_VOLUME:
                    parts.setdefault(_part_of(entry, parts), []).append(entry)
            slot.radars[radar] = list(parts.values())
        if slot.radars:
            slots.append(slot)
    return slots, problems


def _outline(entry: Entry) -> Outline:
    return Outline(entry.time / 1e9, _sweeps_in(entry.content))


@lru_cache(maxsize=4096)
def _sweeps_in(content: Content) -> list[tuple[float, float, frozenset[str]]]:
    return [(elevation, content.reach, content.moments) for elevation in content.elevations]


def _part_of(entry: Entry, parts: Mapping[object, Sequence[Entry]]) -> object:
    """A later file that scans an elevation again is another volume's, and only a stand-in."""
    assert entry.content
    for key, (first, *_) in parts.items():
        if _outline(first).repeats(_outline(entry)):
            return key
    return entry.content.elevations, entry.content.moments, entry.content.reach


def match_clouds(
    slots: Sequence[Slot], index: str, entries: Sequence[Entry], max_age: np.timedelta64
) -> None:
    """Give each slot the nearest product, if that is young enough; the earlier of two."""
    ordered = sorted(entries, key=lambda entry: (entry.time, entry.path))
    times = np.array([entry.time for entry in ordered], "datetime64[ns]")
    for slot in slots if ordered else ():
        after = int(np.searchsorted(times, slot.time))
        nearest = min(
            max(after - 1, 0), min(after, times.size - 1), key=lambda n: abs(times[n] - slot.time)
        )
        if abs(times[nearest] - slot.time) <= max_age:
            slot.clouds[index] = ordered[nearest]


def match_levels(slots: Sequence[Slot], name: str, levels: xr.DataArray) -> None:
    """Note which maps of a freezing-level file each slot takes, so that the rest may change."""
    series = levels if "time" in levels.dims else levels.expand_dims("time")
    place = [c.values for c in series.coords.values() if "time" not in c.dims and c.name != "time"]
    digests = [
        digest(one, *place, levels.attrs.get("units"))
        for one in series.transpose("time", ...).values
    ]
    times = (
        series["time"].values.astype("M8[ns]").astype(np.int64) if "time" in series.coords else None
    )
    for slot in slots:
        if times is None:
            slot.levels[name] = digests[0], 0.0
            continue
        scans = {min(copies[0].time for copies in parts) for parts in slot.radars.values()}
        nearest = sorted({int(np.abs(times - scan).argmin()) for scan in scans})
        age = np.abs(times - slot.time.astype(np.int64)).min() / 1e9
        slot.levels[name] = "".join(digests[number] for number in nearest), float(age)


def note_unreadable(
    slots: Sequence[Slot], problems: Mapping[str, str], step: np.timedelta64
) -> None:
    """A file that tells no time is noted in the slot that its name suggests."""
    by_time = {slot.time: slot for slot in slots}
    for path, cause in problems.items():
        stamp = _STAMP.search(path.rpartition(os.sep)[2])
        try:
            time = stamp and slot_of(as_time("", "{}-{}-{}T{}:{}".format(*stamp.groups())), step)
        except InputError:
            continue
        if time in by_time:
            by_time[time].unreadable[path] = cause
