"""A whole run: catalogue, composites, rain and sums, each only where it is missing."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ..._core.atomic import atomic_path
from ..._core.errors import InputError, require_number, suggestion
from .._archive import (
    CALIBRATION,
    PRECIPITATION,
    SUPERSEDED,
    Ledger,
    Policy,
    Status,
    Store,
    adopt,
    exclusive,
    file_name,
    is_rain,
    mark_stale,
    rain_interval,
    remove_if_emptied,
    superseded_folders,
)
from .._cluster import Cluster, Scheduler
from .._config import LEARN, Config, ConfigLike, clutter_files, ready_to_run
from .._plan import (
    FAILED,
    RADAR,
    SUSPECT,
    NothingYet,
    Plan,
    RainPlanner,
    SumPlanner,
    kept_lines,
    ledger_kind,
    make_plan,
    problem_lines,
    reference_of,
    shortened,
)
from .catchments import CatchmentTables
from .clutter import learn_clutter
from .composites import composite_tasks
from .rain import rain_task, sum_task
from .tasks import Task, perform, report_crash, split_task

_LONGEST_CHUNK = 24
SKIPPED = "skipped.txt"
_NOT_FINAL = {
    Status.PROVISIONAL: "are provisional, until their period is fitted again; --refit does it now",
    Status.UNADJUSTED: "are unadjusted, as the gauges have no reading in their period",
}


@dataclass
class Summary:
    """What a run did: the files ``written``, why others were ``skipped``, and ``remarks``.

    ``kept`` tells why each stored result stays, though its inputs have changed.
    ``unchanged`` is rain that was made again, came out the same, and so was not written.
    ``tables`` are the tables of catchments that have changed.
    """

    directory: Path
    slots: int
    up_to_date: int
    written: list[Path] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    remarks: set[str] = field(default_factory=set)
    seconds: float = 0.0
    kept: dict[str, str] = field(default_factory=dict)
    radars: list[str] = field(default_factory=list)
    unchanged: list[Path] = field(default_factory=list)
    tables: list[Path] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [
            f"Slots:    {self.slots}, of which {self.up_to_date} were up to date",
            f"Written:  {len(self.written)} files to {self.directory} in {self.seconds:.1f} s",
            *(f"Table:    {path}" for path in self.tables),
            *problem_lines(self.skipped),
            *kept_lines(self.kept),
            *shortened([f"Note:     {remark}" for remark in sorted(self.remarks)]),
        ]
        return "\n".join(lines)


def run(
    config: ConfigLike,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    *,
    chunk: int | None = None,
    overwrite: bool = False,
    allow_fewer_inputs: bool = False,
    upgrade: bool = False,
    refit: bool = False,
    strict: bool = False,
    progress: bool = False,
) -> Summary:
    """Make every product of a config that is missing, or whose inputs have changed.

    Parameters
    ----------
    config : path, dict or Config
        A TOML file, or a dict of the same keys.
    workers : int, optional
        Processes of a local dask cluster; 0 works in this process. Default: one for each core.
    scheduler : str, cluster or Client, optional
        A dask cluster that sees the same files.
    chunk : int, optional
        Slots in a task. It does not change the results.
    overwrite : bool, default False
        Make the folders again whose settings have changed. Without it, they are an error. Old
        results that cannot be made again are kept under ``superseded/``.
    allow_fewer_inputs : bool, default False
        Replace a stored result even if some of its inputs are gone.
    upgrade : bool, default False
        Make the results again that an earlier release made by other methods.
    refit : bool, default False
        Make provisional rain final now, by a fit of its whole period.
    strict : bool, default False
        Stop at a bad file, as ``on_error = "fail"`` does.
    progress : bool, default False
        Show progress bars.

    Returns
    -------
    Summary
        What was written, kept and skipped.
    """
    with session(ready_to_run(config), workers, scheduler, chunk, strict, progress) as once:
        return once(Policy(overwrite, allow_fewer_inputs, upgrade, refit))


@contextmanager
def session(
    config: Config,
    workers: int | None,
    scheduler: Scheduler | None,
    chunk: int | None,
    strict: bool,
    progress: bool,
    stop: Event | None = None,
) -> Iterator[Callable[[Policy], Summary]]:
    """Hold the directory and the workers. Each call of the result is one run."""
    if chunk is not None:
        require_number("chunk", chunk, 1)
    with (
        exclusive(config.directory),
        Cluster(workers, scheduler) as cluster,
        Ledger(config.directory, writable=True) as ledger,
    ):

        def once(policy: Policy) -> Summary:
            began, own = time.monotonic(), config
            if strict:
                radars = config.radars.model_copy(update={"on_error": "fail"})
                own = config.model_copy(update={"radars": radars})
            store = Store(own.directory, ledger)
            plan, summary = _begin(own, store, cluster, policy)
            with suppress(_Stopped):
                _Run(own, plan, store, policy, summary, cluster, progress, stop).finish(chunk)
            summary.seconds = time.monotonic() - began
            return summary

        yield once


def _begin(config: Config, store: Store, cluster: Cluster, policy: Policy) -> tuple[Plan, Summary]:
    """Plan the run, and make the folders ready for it."""
    plan, remarks = make_plan(config, store.ledger, store, cluster, policy, whole=False), set()
    unlearnt = [file for file in clutter_files(config) if file.version == LEARN]
    if unlearnt and plan.times.size:
        remarks.add(learn_clutter(plan, unlearnt[0]))
        plan = make_plan(config, store.ledger, store, cluster, policy, whole=False)
    summary = Summary(config.directory, plan.times.size, plan.times.size - plan.pending)
    summary.radars = list(plan.radars)
    summary.skipped |= plan.problems
    summary.remarks = remarks | plan.remarks | _require_ready(config, plan, policy.overwrite)
    if plan._to_set_aside:
        store.set_aside(plan._to_set_aside)
    adopt(config.directory, plan._recipes)
    if config.precipitation is None or PRECIPITATION in plan._recipes:
        summary.remarks |= {
            f"the config no longer asks for {name}, so that folder is not kept up to date"
            for name in mark_stale(config.directory, plan._recipes)
        }
    return plan, summary


class _Stopped(Exception):
    """The user asked to stop, and the last task has been noted."""


class _Run(NamedTuple):
    config: Config
    plan: Plan
    store: Store
    policy: Policy
    summary: Summary
    cluster: Cluster
    progress: bool
    stop: Event | None

    def finish(self, chunk: int | None) -> None:
        config, plan, store, _, summary, cluster, *_ = self
        settings, directory, tables = config.precipitation, config.directory, None
        if settings and settings.catchments:  # a fault in them shows before the long work
            tables = CatchmentTables(config, plan._composites.workflow.grid)
        if plan.pending:
            size = chunk or _chunk_size(plan, cluster.threads)
            tasks = composite_tasks(plan._composites, directory, size)
            self.execute("composites", tasks, plan.pending)
        summary.kept |= plan.kept
        if PRECIPITATION in plan._recipes:
            self.make_rain()
            self.make_sums()
            for folder in filter(is_rain, plan._recipes) if tables else ():
                if tables and (path := tables.write(store, folder, store.results(folder))):
                    summary.tables.append(path)
        _remove_replaced(store, plan, summary)
        if summary.kept:
            summary.remarks.add(
                f"{len(summary.kept)} stored results were kept, as some of their inputs are gone; "
                "--allow-fewer-inputs makes them from what is left"
            )
        _list_skipped(summary)
        if summary.skipped and not summary.written and not any(directory.glob("*/*.nc")):
            first = min(summary.skipped.items())
            raise NothingYet("no product could be made; {}: {}".format(*first))

    def execute(self, title: str, tasks: Iterable[Task], total: int) -> None:
        config, _, store, _, summary, cluster, progress, stop = self
        with tqdm(total=total, desc=title, disable=not (progress and total), smoothing=0.05) as bar:
            for report in cluster.map(perform, tasks, split_task, report_crash):
                store.note_written(report.written | report.unchanged)
                store.note_attempts(report.attempts)
                suspects = [(path, SUSPECT, FAILED) for path in report.unread]
                store.ledger.note_files(ledger_kind(config, RADAR), suspects)
                summary.written += [config.directory / name for name in report.written]
                summary.unchanged += [config.directory / name for name in report.unchanged]
                summary.skipped |= report.problems
                summary.kept |= report.kept
                summary.remarks |= report.remarks
                if report.failure:
                    raise report.failure
                if config.radars.on_error == "fail" and report.problems:
                    raise InputError("{}: {}".format(*min(report.problems.items())))
                bar.update(report.size)
                if stop and stop.is_set():
                    raise _Stopped

    def make_rain(self) -> None:
        """Planned from the composites that were really made."""
        config, plan, store, policy, summary, *_ = self
        assert config.precipitation
        planner = RainPlanner(config, plan._networks, plan._fields, store, policy)
        rain = planner.rain(
            *map(store.results, (config.precipitation.input, PRECIPITATION, CALIBRATION))
        )
        summary.kept |= rain.kept
        summary.skipped |= rain.problems
        if rain.retired:
            sums = SumPlanner(config, planner.length, policy)
            names = [
                file_name(folder, end)
                for folder in sums.folders
                for end in sums.holding(folder, rain.retired, store.results(folder))
            ]
            store.set_aside(names + [file_name(PRECIPITATION, time) for time in rain.retired])
        tasks = [rain_task(config, reference_of(plan._networks), one) for one in rain.orders]
        self.execute("precipitation", tasks, len(tasks))

    def make_sums(self) -> None:
        config, plan, store, policy, summary, *_ = self
        rain = store.results(PRECIPITATION)
        for flag, remark in _NOT_FINAL.items():
            if count := sum(bool(one.status & flag) for one in rain.values()):
                summary.remarks.add(f"{count} of the rain's intervals {remark}")
        sums = SumPlanner(config, rain_interval(config, reference_of(plan._networks))[0], policy)
        tasks = [
            sum_task(config, order)
            for folder in sums.folders
            for order in sums.orders(folder, rain, store.results(folder), summary.kept)
        ]
        self.execute("sums", tasks, len(tasks))


def _remove_replaced(store: Store, plan: Plan, summary: Summary) -> None:
    """Delete a superseded result only when one from as many inputs has taken its place."""
    left, had_other_gauges = 0, set()
    # Rain comes first, as its sums and calibrations must stay if it does for its gauges.
    for folder in sorted(
        superseded_folders(store.directory), key=lambda f: not f.endswith(f"/{PRECIPITATION}")
    ):
        generation, _, name = folder.rpartition("/")
        current = store.results(name) if name in plan._recipes else {}
        for time_, old in store.results(folder).items():
            new = current.get(time_)
            is_composite = name in plan._composites.workflow.products
            is_comparable = old.version or is_composite
            if new and name == PRECIPITATION:
                if not np.isin(store.stations(folder, time_), store.stations(name, time_)).all():
                    had_other_gauges.add(generation)
                    is_comparable = False
            elif generation in had_other_gauges and not is_composite:
                is_comparable = False
            if new and is_comparable and not new.lacking(old):
                (store.directory / file_name(folder, time_)).unlink()
            else:
                left += 1
        remove_if_emptied(store.directory, folder)
    if left:
        summary.remarks.add(
            f"{left} results of earlier settings have no full replacement, and are kept in "
            f"{store.directory / SUPERSEDED}"
        )


def _require_ready(config: Config, plan: Plan, overwrite: bool) -> set[str]:
    """Refuse a run that must not begin, and give remarks on one that may."""
    workflow, remarks = plan._composites.workflow, set()
    if plan.conflicts and not overwrite:
        folder, how = next(iter(plan.conflicts.items()))
        raise InputError(
            f"{config.directory / folder} was made with {how}; choose another output directory, "
            "or replace its products with --overwrite"
        )
    if config.radars.on_error == "fail" and plan.problems:
        raise InputError("{}: {}".format(*min(plan.problems.items())))
    unknown = sorted((workflow.offsets or {}).keys() - plan.radars.keys())
    if unknown and isinstance(config.radars.offsets, dict):
        hint = suggestion(unknown[0], plan.radars)
        text = f"radars.offsets names no radar with {unknown[0]!r}; {hint}"
        if plan.conflicts or not any(config.directory.glob("*/*.nc")):
            raise InputError(text)
        remarks.add(text)  # the radar may only be away
    for terrain in workflow.terrains() if plan.pending else ():
        for site, reach in {(content.site, content.reach) for content in plan._contents}:
            terrain.around(site, reach)
    for content, name in plan._contents.items() if config.grid.bounds is None else ():
        if workflow.grid.cells(*workflow.grid.project(*np.array(content.site[:2]))) < 0:
            remarks.add(f"radar {name} lies outside the grid, which is fixed; give grid.bounds")
    return remarks


def _chunk_size(plan: Plan, threads: int) -> int:
    """Short tasks share the work evenly; long ones read the slots before them less often."""
    even = plan.pending // (24 * threads)
    return max(
        min(even, _LONGEST_CHUNK),
        1,
        min(4 * (plan._composites.workflow.history - 1), plan.pending // threads),
    )


def _list_skipped(summary: Summary) -> None:
    path = summary.directory / SKIPPED
    if not summary.skipped:
        path.unlink(missing_ok=True)
        return
    with atomic_path(path) as scratch:
        lines = (f"{name}: {cause}\n" for name, cause in sorted(summary.skipped.items()))
        scratch.write_text("".join(lines), "utf-8", "backslashreplace")
