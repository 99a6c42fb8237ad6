"""What a run would do."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from ..._core.errors import InputError
from ..._core.provenance import VERSION
from ..._core.time import (
    HOUR,
    as_duration,
    as_last_time,
    as_time,
    ceil_time,
    duration_text,
    floor_time,
    time_text,
)
from ..._geometry.cache import digest
from ..._geometry.grid import Grid, grid_around, make_grid
from ..._io.transport import without_secrets
from ..._products.labels import layout
from .._archive import (
    CALIBRATION,
    CODE,
    PRECIPITATION,
    Ledger,
    Policy,
    Recipes,
    Results,
    Store,
    conflicts,
    file_name,
    grid_of,
    holds_results,
    rain_interval,
    recipes_of,
    stored_recipe,
    stored_recipes,
)
from .._cluster import Cluster
from .._config import (
    CLOUD_ARGUMENTS,
    Config,
    ConfigLike,
    Workflow,
    moments_needed,
    read_levels,
    read_networks,
    ready_to_run,
)
from .catalogue import catalogue, cause_of
from .composites import CompositePlan
from .headers import RADAR, Content
from .intervals import latest_of
from .rain import RainPlanner, outputs_of, reference_of
from .slots import Slot, match_clouds, match_levels, note_unreadable, radar_names, sort_into_slots
from .sources import Field, catalogue_field
from .sums import SumPlanner
from .wording import kept_lines, problem_lines, shortened, silent_radars

_UNRECORDED = (
    "some rain is from a release that did not record its inputs, and stays as it is; if its gauges "
    "have changed, or a radar scans late in its slots, run once with --upgrade"
)
_MIXED = (
    "{} results are from an earlier release, and stay as they are. Those of {} are made by other "
    "methods, so the archive mixes them; --upgrade makes those again whose inputs are still there"
)
_BYTES_PER_CELL = 14  # of a composite's four variables


class NothingYet(InputError):
    """There is no input to start from. A run that watches waits for some."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The slots of an archive, and the work that is left. Print it for a summary.

    ``times`` are the slots with data, ``radars`` counts each radar's, ``gaps`` are the first and
    last of each run of empty slots, and ``problems`` gives the cause for each unusable file.
    ``outputs`` are the files that a run would write. ``kept`` tells why each stored result stays
    though its inputs have changed, and ``conflicts`` how each folder's settings differ.
    """

    times: np.ndarray
    radars: dict[str, int]
    gaps: list[tuple[np.datetime64, np.datetime64]]
    problems: dict[str, str]
    conflicts: dict[str, str]
    outputs: list[Path]
    kept: dict[str, str]
    remarks: set[str]
    _composites: CompositePlan
    _contents: dict[Content, str]
    _recipes: Recipes
    _networks: dict[str, xr.Dataset]
    _fields: list[Field]
    _to_set_aside: list[str]

    @property
    def pending(self) -> int:
        """The number of slots that lack a product, or whose inputs have changed."""
        return len(self._composites.orders)

    @property
    def output_bytes(self) -> int:
        """Of all composites, before compression."""
        workflow = self._composites.workflow
        shapes = [layout(workflow.grid, one.product)[1] for one in workflow.products.values()]
        return int(sum(map(np.prod, shapes))) * _BYTES_PER_CELL * self.times.size

    def __str__(self) -> str:
        step, (rows, columns) = self._composites.workflow.step, self._composites.workflow.grid.shape
        empty = sum((last - first) // step + 1 for first, last in self.gaps)
        span = " to ".join(map(time_text, self.times[[0, -1]])) if self.times.size else "none"
        counts = Counter(path.parent.name for path in self.outputs)
        lines = [
            f"Slots:    {self.times.size} of {duration_text(step)}, {span}; {self.pending} to do",
            f"To write: {', '.join(f'{n} in {name}' for name, n in counts.items()) or 'nothing'}",
            f"Radars:   {', '.join(f'{name} ({count})' for name, count in self.radars.items())}",
            f"Gaps:     {empty} empty slots",
            *shortened([f"  {time_text(first)} to {time_text(last)}" for first, last in self.gaps]),
            f"Grid:     {rows} rows, {columns} columns",
            f"Output:   {', '.join(self._recipes)}",
            f"Size:     {self.output_bytes / 1e6:,.0f} MB of composites, before compression",
            *problem_lines(self.problems),
            *kept_lines(self.kept),
            *(f"Note:     {remark}" for remark in sorted(self.remarks)),
        ]
        lines += [f"Conflict: {name} was made with {how}" for name, how in self.conflicts.items()]
        return "\n".join(lines)


def plan(
    config: ConfigLike,
    *,
    allow_fewer_inputs: bool = False,
    upgrade: bool = False,
    refit: bool = False,
) -> Plan:
    """Catalogue the files and see what a run would do. Nothing is written.

    Parameters
    ----------
    config : path, dict or Config
        A TOML file, or a dict of the same keys.
    allow_fewer_inputs, upgrade, refit : bool, default False
        As in ``run``.

    Returns
    -------
    Plan
        Folders with ``conflicts`` are planned as ``overwrite=True`` would make them.
    """
    config = ready_to_run(config)
    with Ledger(config.directory, writable=False) as ledger, Cluster(0, None) as cluster:
        policy = Policy(False, allow_fewer_inputs, upgrade, refit)
        return make_plan(config, ledger, Store(config.directory, ledger), cluster, policy)


def make_plan(
    config: Config,
    ledger: Ledger,
    store: Store,
    cluster: Cluster,
    policy: Policy,
    whole: bool = True,
) -> Plan:
    """Unless ``whole``, the outputs lack the rain, which a run plans after the composites."""
    step, directory = as_duration("step", config.time.step), config.directory
    # Before there are results, an input that is absent is more likely a slip in the config.
    has_results = any(holds_results(directory, name) for name in config.products)
    networks, problems = _networks(config)
    gauges, with_rain = reference_of(networks), config.precipitation is not None and not problems
    fields = _further_fields(config, ledger, problems, has_results)
    entries, unusable = catalogue(config, config.radars.files, RADAR, ledger, cluster)
    problems |= (
        unusable if entries or unusable else _no_match(config, config.radars.files, has_results)
    )
    names = radar_names({entry.content for entry in entries if entry.content})
    slots, lone = sort_into_slots(entries, names, step, moments_needed(config))
    problems |= lone
    note_unreadable(slots, problems, step)
    times = np.array([slot.time for slot in slots], "datetime64[ns]")
    first, last = _edges(config, step)
    wanted = np.flatnonzero((times >= first) & (times <= last)).tolist()
    if not wanted and not has_results:
        raise _nothing_to_do(times, problems)
    used = {e.content for n in wanted for parts in slots[n].radars.values() for e, *_ in parts}
    contents = {content: name for content, name in names.items() if content in used}
    workflow = Workflow.of(config, _grid(config, contents))
    problems |= _match_fields(config, workflow, slots, ledger, cluster, has_results)

    recipes = recipes_of(config, workflow, gauges, with_rain)
    changed = conflicts(directory, recipes)
    if not wanted and changed.keys() & workflow.products.keys():
        raise _nothing_to_do(times, problems)  # new settings would only empty the folders
    stored, aside, remarks = _stored(config, gauges, store, recipes, changed, policy)

    composites = CompositePlan(workflow, slots)
    outputs, kept = (
        _composite_outputs(composites, wanted, recipes, stored, store, policy),
        composites.kept,
    )
    for name in workflow.products:
        gone = (time for time in stored[name].keys() - set(times) if first <= time <= last)
        kept |= {file_name(name, time): "its radar files are gone" for time in gone}
    if with_rain:
        planner = RainPlanner(config, networks, fields, store, policy)
        sums = SumPlanner(config, planner.length, policy)
        outputs += _rain_outputs(config, planner, sums, stored, kept, problems) if whole else []
    return Plan(
        times=times[wanted],
        radars=dict(sorted(Counter(name for n in wanted for name in slots[n].radars).items())),
        gaps=_gaps(config, times[wanted], first, last, step),
        problems=problems | composites.problems,
        conflicts=changed,
        outputs=[directory / name for name in outputs],
        kept=dict(sorted(kept.items())),
        remarks=remarks | _of_clocks_and_silence([slots[n] for n in wanted], step),
        _composites=composites,
        _contents=contents,
        _recipes=recipes,
        _networks=networks,
        _fields=fields,
        _to_set_aside=sorted(aside),
    )


def _of_clocks_and_silence(slots: Sequence[Slot], step: np.timedelta64) -> set[str]:
    if not slots:
        return set()
    latest, remarks = latest_of(np.array([slot.time for slot in slots])), set()
    if slots[-1].time > latest:
        remarks.add(
            f"a scan is dated {time_text(slots[-1].time)}, long after the others, and makes no "
            "rain before it final; check that radar's clock"
        )
    lasts = {radar: slot.time for slot in slots if slot.time <= latest for radar in slot.radars}
    return remarks | silent_radars(lasts, step)


def _stored(
    config: Config,
    gauges: xr.Dataset | None,
    store: Store,
    recipes: Recipes,
    changed: dict[str, str],
    policy: Policy,
) -> tuple[dict[str, Results], set[str], set[str]]:
    """The results that stay, the folders to set aside, and remarks. It may add to ``changed``."""
    stored = {name: {} if name in changed else store.results(name) for name in recipes}
    rain_folders = [name for name in recipes if name not in config.products and stored[name]]
    if _has_other_interval(config, gauges, store, stored.get(PRECIPITATION, {})):
        changed |= dict.fromkeys(rain_folders, "other settings for gauge interval")
    aside = set(changed)
    if policy.upgrade and any(_unrecorded(stored[name]) for name in rain_folders):
        aside |= set(rain_folders)
    stored |= {name: {} for name in aside}
    is_unrecorded = any(_unrecorded(stored[name]) for name in rain_folders)
    outdated = sum(one.is_outdated for results in stored.values() for one in results.values())
    if outdated and not is_unrecorded and not policy.upgrade:
        return stored, aside, {_MIXED.format(outdated, VERSION)}
    return stored, aside, {_UNRECORDED} if is_unrecorded else set()


def _composite_outputs(
    composites: CompositePlan,
    wanted: list[int],
    recipes: Recipes,
    stored: dict[str, Results],
    store: Store,
    policy: Policy,
) -> list[str]:
    """Order the composites, and add them to ``stored`` as if they were made."""
    # Code is compared as a conflict. Left out here, it does not outdate what 0.3.0 has stored.
    settings = {
        name: digest({k: v for k, v in recipes[name].items() if not k.startswith(CODE)})
        for name in composites.workflow.products
    }
    outputs = []
    for number in wanted:
        composites.decide(number, settings, stored, store, policy)
    for number, orders in composites.orders.items():
        for name, order in orders.items():
            outputs.append(file_name(name, composites.slots[number].time))
            stored[name][composites.slots[number].time] = order.offered
    return outputs


def _networks(config: Config) -> tuple[dict[str, xr.Dataset], dict[str, str]]:
    """The readings, or why the rain must wait. Composites are made all the same."""
    has_rain = holds_results(config.directory, PRECIPITATION)
    try:
        return read_networks(config, lenient=has_rain), {}
    except InputError as error:
        if not has_rain:
            raise
        return {}, {"gauges": f"{error}. The stored rain and sums stay as they are"}


def _further_fields(
    config: Config, ledger: Ledger, problems: dict[str, str], has_results: bool
) -> list[Field]:
    """It adds what cannot be read to ``problems``."""
    fields = []
    for name, given in config.precipitation.fields.items() if config.precipitation else ():
        field, bad = catalogue_field(config, name, ledger)
        if bad and not field.maps and not has_results:
            raise InputError("field {!r}: {}: {}".format(name, *min(bad.items())))
        problems |= bad if field.maps or bad else _no_match(config, given["files"], has_results)
        fields.append(field)
    return fields


def _no_match(config: Config, patterns: str | Sequence[str], has_results: bool) -> dict[str, str]:
    if not has_results:
        raise NothingYet(f"no file matches {patterns} in {config.path('.')}; check the pattern")
    return {without_secrets(str(patterns)): "no file matches"}


def _match_fields(
    config: Config,
    workflow: Workflow,
    slots: list[Slot],
    ledger: Ledger,
    cluster: Cluster,
    has_results: bool,
) -> dict[str, str]:
    """Give the slots their cloud products and freezing levels, and tell what could not be read."""
    problems: dict[str, str] = {}
    for step in workflow.steps:
        if (name := step.use) in CLOUD_ARGUMENTS:
            arguments = step.settings
            argument, kind = CLOUD_ARGUMENTS[name]
            clouds, bad = catalogue(config, arguments[argument], kind, ledger, cluster)
            problems |= (
                bad if clouds or bad else _no_match(config, arguments[argument], has_results)
            )
            age = arguments.get("max_age", step.parameters()["max_age"].default)
            match_clouds(slots, name, clouds, as_duration("max_age", age))
    for path in sorted(workflow.level_files()):
        try:
            match_levels(slots, path.name, read_levels(path))
        except InputError as error:
            if not has_results:
                raise
            problems[str(path)] = cause_of(error, path)
            for slot in slots:
                slot.levels_missing = True
    return problems


def _unrecorded(results: Results) -> bool:
    return any(not inputs.version for inputs in results.values())


def _has_other_interval(
    config: Config, gauges: xr.Dataset | None, store: Store, rain: Results
) -> bool:
    if not rain:
        return False
    (length, origin), (start, end) = (
        rain_interval(config, gauges),
        store.bounds(PRECIPITATION, next(iter(rain))),
    )
    # Readings at a local hour move by an hour in summer.
    slack = HOUR * bool(gauges is not None and length >= 2 * HOUR)
    shift = (end - origin + slack) % length
    return bool(abs(end - start - length) > slack or shift > 2 * slack or shift % HOUR)


def _rain_outputs(
    config: Config,
    planner: RainPlanner,
    sums: SumPlanner,
    stored: dict[str, Results],
    kept: dict[str, str],
    problems: dict[str, str],
) -> list[str]:
    """The rain and sums that follow, once ``stored`` holds the composites that will be made."""
    assert config.precipitation
    rain = stored[PRECIPITATION]
    planned = planner.rain(stored[config.precipitation.input], rain, stored.get(CALIBRATION, {}))
    kept |= planned.kept
    problems |= planned.problems
    outputs = [name for order in planned.orders for name in outputs_of(order)]
    rain = {time: inputs for time, inputs in rain.items() if time not in planned.retired}
    for order in planned.orders:
        rain |= order.intervals
    for folder in sums.folders:
        for end in sums.holding(folder, planned.retired, stored[folder]):
            del stored[folder][end]
        orders = sums.orders(folder, rain, stored[folder], kept)
        outputs += [file_name(folder, order.end) for order in orders]
    return outputs


def _edges(config: Config, step: np.timedelta64) -> tuple[np.datetime64, np.datetime64]:
    """The first and last slot that the config allows."""
    start, end = config.time.start or "1900", config.time.end or "2200"
    return ceil_time(as_time("start", start), step), floor_time(as_last_time("end", end), step)


def _gaps(
    config: Config,
    times: np.ndarray,
    first: np.datetime64,
    last: np.datetime64,
    step: np.timedelta64,
) -> list[tuple[np.datetime64, np.datetime64]]:
    before, after = [first - step] * bool(config.time.start), [last + step] * bool(config.time.end)
    bounded = np.array([*before, *times, *after], "datetime64[ns]")
    return [
        (bounded[n] + step, bounded[n + 1] - step) for n in np.flatnonzero(np.diff(bounded) > step)
    ]


def _nothing_to_do(times: np.ndarray, problems: dict[str, str]) -> InputError:
    if times.size == 0:
        path, cause = min(problems.items())
        return NothingYet(f"none of the {len(problems)} radar files can be used; {path}: {cause}")
    return NothingYet(
        f"no radar file lies between time.start and time.end; they run from "
        f"{time_text(times[0])} to {time_text(times[-1])}"
    )


def _grid(config: Config, contents: dict[Content, str]) -> Grid:
    asked = config.grid
    # A stored grid stays as it is when the radars change, or PROJ words its system anew.
    own = (stored_recipe(config.directory, name) or {} for name in config.products)
    for recipe in itertools.chain(own, stored_recipes(config.directory)):
        stored = recipe.get("grid")
        if stored and stored["asked"] == asked.model_dump(mode="json"):
            return grid_of(recipe)
    if asked.bounds is not None and asked.crs is not None:
        return Grid.of(make_grid(asked.crs, asked.bounds, asked.resolution))
    circles = {(content.site, content.reach) for content in contents}
    return Grid.of(grid_around(circles, asked.resolution, asked.crs))
