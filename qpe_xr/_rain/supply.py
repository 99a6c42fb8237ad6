"""Files, volumes, generators and stacks, all as the scans of each slot."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, cast

import numpy as np

from .._chain import Sweeps
from .._core.errors import InputError, warn
from .._core.sweeps import Site
from .._core.time import slot_of
from .._core.types import Volume, Volumes
from .._io.radar import SiteLike, listed_radar_files
from .._io.transport import InputFile, Paths
from .._io.trees import Place, Stack, stacks_of
from .._precipitation.spool import Spool
from .._products.radar import Radar, distinct_names, each_radar, is_lazy_input
from .._products.stacks import named_stacks, warn_of_extra_volumes
from ..batch._plan import Entry, catalogue_once, radar_names, sort_into_slots


class Offer(NamedTuple):
    """One radar's volume. ``source`` is its files, its place in a stack, or the call that gives it.

    ``outline`` is its sweeps, whose values must not be read, if they are at hand.
    """

    radar: str
    time: np.datetime64
    site: Site
    reach: float
    source: list[list[Entry]] | Place | Callable[[], Sweeps]
    outline: Sweeps | None = None


@dataclass
class Supply:
    slots: dict[np.datetime64, list[Offer]]
    is_lazy: bool = False
    stacks: list[Stack] = field(default_factory=list)

    @property
    def offers(self) -> list[Offer]:
        return [offer for own in self.slots.values() for offer in own]


def files_or_volumes(given: Volumes | Paths) -> tuple[list[Any], Volumes]:
    """One of the two is empty."""
    if isinstance(given, Volume | Mapping):
        return [], given
    if not (_is_file(given) or isinstance(given, Iterable)):
        raise InputError(f"expected radar volumes or files, not {type(given).__name__}")
    items: Iterator[Any] = iter([given] if _is_file(given) else cast(Iterable[object], given))
    first = next(items, None)
    if first is None:
        raise InputError("volumes is empty; pass at least one radar volume or file")
    if not _is_file(first):
        return [], [first, *items] if isinstance(given, Sequence) else chain([first], items)
    files = [first, *items]
    if not all(map(_is_file, files)):
        raise InputError("volumes holds both files and other things; pass files, or open them all")
    return files, []


def _is_file(item: object) -> bool:
    return isinstance(item, str | os.PathLike | InputFile) or hasattr(item, "read")


def supply_of(
    given: Volumes | Paths,
    step: np.timedelta64,
    site: SiteLike,
    moments: set[str] | None,
    spool: Spool,
) -> Supply:
    files, volumes = files_or_volumes(given)
    if files:
        return _of_files(files, step, site, moments)
    is_lazy = is_lazy_input(volumes)
    if is_lazy and (named := named_stacks(volumes)):
        stacks = [(name, stack) for name, volume in named for stack in stacks_of(volume)]
        offers = [
            _offer(Radar(outline.values(), name), Place(index, number))
            for index, (name, stack) in enumerate(stacks)
            for number in range(stack.times.size)
            if (outline := stack.outline(number))
        ]
        return Supply(_in_slots(offers, step), True, [stack for _, stack in stacks])
    offers = []
    for radar in each_radar(volumes):
        if isinstance(volumes, Iterator):  # it may be too long to hold, and in any order
            stored = spool.put([sweep.compute() for sweep in radar.sweeps])
            offers.append(_offer(radar, stored)._replace(outline=None if offers else radar.sweeps))
        else:
            offers.append(_offer(radar, partial(list, radar.sweeps)))
    return Supply(_in_slots(offers, step), is_lazy)


def _offer(radar: Radar, source: Place | Callable[[], Sweeps]) -> Offer:
    return Offer(radar.name, radar.time, radar.site, radar.reach, source, radar.sweeps)


def _in_slots(offers: Sequence[Offer], step: np.timedelta64) -> dict[np.datetime64, list[Offer]]:
    """The first volume of each radar in each slot, as in a batch run."""
    if not offers:
        raise InputError("every scan of the stack is absent; check the selection")
    names = distinct_names([(offer.radar, offer.site) for offer in offers])
    slots: dict[np.datetime64, dict[str, Offer]] = {}
    for name, offer in sorted(zip(names, offers, strict=True), key=lambda x: (x[0], x[1].time)):
        own = slots.setdefault(slot_of(offer.time, step), {})
        if name in own:
            warn_of_extra_volumes(name, step)
        own.setdefault(name, offer._replace(radar=name))
    return {time: list(slots[time].values()) for time in sorted(slots)}


def _of_files(
    files: Sequence[Any], step: np.timedelta64, site: SiteLike, moments: set[str] | None
) -> Supply:
    entries, problems = catalogue_once(listed_radar_files(files), site)
    names = radar_names({entry.content for entry in entries if entry.content})
    slots, lone = sort_into_slots(entries, names, step, moments)
    problems |= lone
    if not slots:
        raise InputError(
            "no file can be used as a radar volume; {}: {}".format(*min(problems.items()))
        )
    for path, cause in sorted(problems.items()):
        warn(f"skipped {path}: {cause}")
    offers: dict[np.datetime64, list[Offer]] = {}
    for slot in slots:
        for name, parts in slot.radars.items():
            content, first = parts[0][0].content, min(copies[0].time for copies in parts)
            assert content
            if any(copies[-1].time != copies[0].time for copies in parts):
                warn_of_extra_volumes(name, step)
            reach = max(copies[0].content.reach for copies in parts if copies[0].content)
            offer = Offer(name, np.datetime64(first, "ns"), content.site, reach, parts)
            offers.setdefault(slot.time, []).append(offer)
    return Supply(offers)
