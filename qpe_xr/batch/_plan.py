"""What a run would do."""

import inspect
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.times import as_duration, as_time, ceil_time, duration_text, floor_time, time_text
from ..geometry.cache import digest
from ..geometry.grid import Grid, grid_around, make_grid
from ..products.labels import layout
from ._catalogue import RADAR, Content, Mapper, catalogue
from ._chain import CLOUD_ARGUMENTS, Chain, moments_needed
from ._config import Config, ConfigLike
from ._folders import conflicts, file_name, stored_recipe
from ._ledger import Ledger, version_of
from ._load import load_config
from ._recipes import recipes_of
from ._slots import Slot, match_clouds, note_unreadable, radar_names, sort_into_slots

_BYTES_PER_CELL = 14  # of a composite's four variables
_SHOWN = 10


@dataclass(frozen=True, eq=False)
class Plan:
    """The slots of an archive, and the work that is left. Print it for a summary.

    ``times`` are the slots with data, ``radars`` counts each radar's, ``gaps`` are the first and
    last of each run of empty slots, and ``problems`` gives the cause for each unusable file.
    """

    times: np.ndarray
    radars: dict[str, int]
    gaps: list[tuple[np.datetime64, np.datetime64]]
    problems: dict[str, str]
    conflicts: dict[str, str]
    _chain: Chain
    _slots: list[Slot]  # with those before the start that ``average`` looks back to
    _contents: dict[Content, str]
    _recipes: dict[str, dict[str, Any]]
    _pending: dict[int, dict[str, str]]  # by slot number: the signature of each product to make

    @property
    def pending(self) -> int:
        """The number of slots that lack a product, or whose inputs have changed."""
        return len(self._pending)

    @property
    def output_bytes(self) -> int:
        """Of all composites, before compression."""
        shapes = [layout(self._chain.grid, one)[1] for one, _ in self._chain.products.values()]
        return int(sum(map(np.prod, shapes))) * _BYTES_PER_CELL * self.times.size

    def __str__(self) -> str:
        step, (rows, columns) = self._chain.step, self._chain.grid.shape
        empty = sum((last - first) // step + 1 for first, last in self.gaps)
        lines = [
            f"Slots:    {self.times.size} of {duration_text(step)}, {time_text(self.times[0])} to "
            f"{time_text(self.times[-1])}; {self.pending} to do",
            f"Radars:   {', '.join(f'{name} ({count})' for name, count in self.radars.items())}",
            f"Gaps:     {empty} empty slots",
            *shortened([f"  {time_text(first)} to {time_text(last)}" for first, last in self.gaps]),
            f"Grid:     {rows} rows, {columns} columns",
            f"Output:   {', '.join(self._recipes)}",
            f"Size:     {self.output_bytes / 1e6:,.0f} MB of composites, before compression",
            *problem_lines(self.problems),
        ]
        lines += [f"Conflict: {name} was made with {how}" for name, how in self.conflicts.items()]
        return "\n".join(lines)


def shortened(lines: list[str]) -> list[str]:
    return lines if len(lines) <= _SHOWN else [*lines[:_SHOWN], f"  and {len(lines) - _SHOWN} more"]


def problem_lines(problems: dict[str, str]) -> list[str]:
    listed = [f"  {path}: {cause}" for path, cause in sorted(problems.items())]
    return [f"Skipped:  {len(listed)}", *shortened(listed)] if listed else []


def plan(config: ConfigLike) -> Plan:
    """Catalogue the files and see what is left to do. Nothing is written."""
    config = load_config(config)
    with Ledger(config.directory, writable=False) as ledger:
        return make_plan(config, ledger, map)


def make_plan(config: Config, ledger: Ledger, mapper: Mapper, overwrite: bool = False) -> Plan:
    step = as_duration("step", config.time.step)
    entries, problems = catalogue(config, config.radars.files, RADAR, ledger, mapper)
    names = radar_names({entry.content for entry in entries if entry.content})
    slots, lone = sort_into_slots(entries, names, step, moments_needed(config))
    problems |= lone
    note_unreadable(slots, problems, step)
    times = np.array([slot.time for slot in slots], "datetime64[ns]")
    wanted, edges = _wanted(config, times, problems, step)
    used = {e.content for n in wanted for parts in slots[n].radars.values() for e, *_ in parts}
    contents = {content: name for content, name in names.items() if content in used}
    chain = Chain.of(config, _grid(config, contents, overwrite))
    for name, index, arguments in chain.steps:
        if name in CLOUD_ARGUMENTS:
            argument, kind = CLOUD_ARGUMENTS[name]
            clouds, bad = catalogue(config, arguments[argument], kind, ledger, mapper)
            age = arguments.get("max_age", inspect.signature(index).parameters["max_age"].default)
            match_clouds(slots, name, clouds, as_duration("max_age", age))
            problems |= bad
    recipes = recipes_of(config, chain)
    fields = [
        version_of(v) for one in chain.steps for v in one.arguments.values() if isinstance(v, Path)
    ]
    settings = {name: digest(recipes[name], fields) for name in chain.products}
    inputs = [digest(slot.inputs()) for slot in slots]
    pending: dict[int, dict[str, str]] = {}
    oldest = np.searchsorted(times, times - step * (chain.history - 1))
    for number in wanted:
        seen = digest(*inputs[oldest[number] : number + 1])
        for name, recipe in settings.items():
            key = file_name(name, slots[number].time)
            if ledger.is_done(key, recipe + seen):
                problems |= ledger.problems(key)
            else:
                pending.setdefault(number, {})[name] = recipe + seen
    bounded = np.r_[edges[0] - step, times[wanted], edges[1] + step]
    return Plan(
        times=times[wanted],
        radars=dict(sorted(Counter(name for n in wanted for name in slots[n].radars).items())),
        gaps=[
            (bounded[n] + step, bounded[n + 1] - step)
            for n in np.flatnonzero(np.diff(bounded) > step)
        ],
        problems=problems,
        conflicts=conflicts(config.directory, recipes),
        _chain=chain,
        _slots=slots,
        _contents=contents,
        _recipes=recipes,
        _pending=pending,
    )


def _wanted(
    config: Config, times: np.ndarray, problems: dict[str, str], step: np.timedelta64
) -> tuple[list[int], np.ndarray]:
    """The numbers of the slots from start to end, and those two."""
    if times.size == 0:
        path, cause = min(problems.items())
        raise InputError(f"none of the {len(problems)} radar files can be used; {path}: {cause}")
    start, end = config.time.start, config.time.end
    first = times[0] if start is None else ceil_time(as_time("start", start), step)
    last = times[-1] if end is None else floor_time(as_time("end", end), step)
    wanted = np.flatnonzero((times >= first) & (times <= last)).tolist()
    if not wanted:
        raise InputError(
            f"no radar file lies between time.start and time.end; they run from "
            f"{time_text(times[0])} to {time_text(times[-1])}"
        )
    return wanted, np.array([first, last])


def _grid(config: Config, contents: dict[Content, str], overwrite: bool) -> Grid:
    asked = config.grid
    # A stored grid stays as it is when the radars change, or PROJ words its system anew.
    for name in () if overwrite and asked.bounds is None else config.products:
        stored = (stored_recipe(config.directory, name) or {}).get("grid")
        if stored and stored["asked"] == asked.model_dump(mode="json"):
            return Grid(**{**stored["cells"], "shape": tuple(stored["cells"]["shape"])})
    if asked.bounds is not None:
        return Grid.of(make_grid(asked.crs, asked.bounds, asked.resolution))
    return Grid.of(grid_around({(c.site, c.reach) for c in contents}, asked.resolution, asked.crs))
