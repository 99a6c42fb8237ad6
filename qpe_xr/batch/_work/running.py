"""A whole run: catalogue, composites, rain and sums, each only where it is missing."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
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
    Store,
    adopt,
    exclusive,
    file_name,
    remove_if_emptied,
    set_aside,
    sums_folder,
    superseded_folders,
)
from .._cluster import Cluster, Scheduler
from .._config import Config, ConfigLike, load_config
from .._plan import (
    FAILED,
    RADAR,
    SUSPECT,
    Plan,
    RainPlanner,
    kept_lines,
    ledger_kind,
    make_plan,
    problem_lines,
    shortened,
)
from .composites import composite_tasks
from .rain import rain_task, sum_task
from .tasks import Task, perform, report_crash, split_task

_LONGEST_CHUNK = 24
SKIPPED = "skipped.txt"


@dataclass
class Summary:
    """What a run did: the files ``written``, why others were ``skipped``, and ``remarks``.

    ``kept`` tells why each stored result stays, though its inputs have changed.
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

    def __str__(self) -> str:
        lines = [
            f"Slots:    {self.slots}, of which {self.up_to_date} were up to date",
            f"Written:  {len(self.written)} files to {self.directory} in {self.seconds:.1f} s",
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
        Make the results again that do not record their inputs and the times of their scans.
    strict : bool, default False
        Stop at a bad file, as ``on_error = "fail"`` does.
    progress : bool, default False
        Show progress bars.

    Returns
    -------
    Summary
        What was written, kept and skipped.
    """
    began, config = time.monotonic(), load_config(config)
    if chunk is not None:
        require_number("chunk", chunk, 1)
    if strict:
        radars = config.radars.model_copy(update={"on_error": "fail"})
        config = config.model_copy(update={"radars": radars})
    directory, policy = config.directory, Policy(overwrite, allow_fewer_inputs, upgrade)
    with (
        exclusive(directory),
        Cluster(workers, scheduler) as cluster,
        Ledger(directory, writable=True) as ledger,
    ):
        store = Store(directory, ledger)
        plan = make_plan(config, ledger, store, cluster, policy)
        summary = Summary(directory, plan.times.size, plan.times.size - plan.pending)
        summary.radars = list(plan.radars)
        summary.skipped |= plan.problems
        summary.remarks |= plan.remarks | _require_ready(config, plan, overwrite)
        if plan._to_set_aside:
            set_aside(directory, plan._to_set_aside)
        adopt(directory, plan._recipes)

        work = _Run(config, plan, store, policy, summary, cluster, progress)
        if plan.pending:
            size = chunk or _chunk_size(plan, cluster.threads)
            work.execute(
                "composites", composite_tasks(plan._composites, directory, size), plan.pending
            )
        summary.kept |= {k: v for k, v in plan.kept.items() if k.split("/")[0] in config.products}
        if PRECIPITATION in plan._recipes:
            work.make_rain()
        _remove_replaced(store, plan, summary)
        if summary.kept:
            summary.remarks.add(
                f"{len(summary.kept)} stored results were kept, as some of their inputs are gone; "
                "--allow-fewer-inputs makes them from what is left"
            )
        _list_skipped(summary)
    if summary.skipped and not summary.written and not any(directory.glob("*/*.nc")):
        raise InputError("no product could be made; {}: {}".format(*min(summary.skipped.items())))
    summary.seconds = time.monotonic() - began
    return summary


class _Run(NamedTuple):
    config: Config
    plan: Plan
    store: Store
    policy: Policy
    summary: Summary
    cluster: Cluster
    progress: bool

    def execute(self, title: str, tasks: Iterable[Task], total: int) -> None:
        config, _, store, _, summary, cluster, progress = self
        with tqdm(total=total, desc=title, disable=not (progress and total), smoothing=0.05) as bar:
            for report in cluster.map(perform, tasks, split_task, report_crash):
                store.note_written(report.written)
                store.note_attempts(report.attempts)
                suspects = [(path, SUSPECT, FAILED) for path in report.unread]
                store.ledger.note_files(ledger_kind(config, RADAR), suspects)
                summary.written += [config.directory / name for name in report.written]
                summary.skipped |= report.problems
                summary.kept |= report.kept
                summary.remarks |= report.remarks
                if report.failure:
                    raise report.failure
                if config.radars.on_error == "fail" and report.problems:
                    raise InputError("{}: {}".format(*min(report.problems.items())))
                bar.update(report.size)

    def make_rain(self) -> None:
        """Planned again, from the composites that were really made."""
        config, plan, store, policy, summary, *_ = self
        assert config.precipitation
        planner, periods = (
            RainPlanner(config, plan._gauges, store, policy),
            config.precipitation.sums,
        )
        rain = planner.rain(
            *map(store.results, (config.precipitation.input, PRECIPITATION, CALIBRATION))
        )
        summary.kept |= rain.kept
        summary.skipped |= rain.problems
        if rain.retired:
            sums = [
                file_name(sums_folder(period), end)
                for period in periods
                for end in planner.sums_holding(
                    period, rain.retired, store.results(sums_folder(period))
                )
            ]
            set_aside(config.directory, sums + [file_name(PRECIPITATION, t) for t in rain.retired])
        self.execute(
            "precipitation",
            [rain_task(config, plan._gauges, one) for one in rain.orders],
            len(rain.orders),
        )
        stored = store.results(PRECIPITATION)
        tasks = [
            sum_task(config, order)
            for period in periods
            for order in planner.sums(
                period, stored, store.results(sums_folder(period)), summary.kept
            )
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
            is_composite = name in plan._composites.chain.products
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
    chain, remarks = plan._composites.chain, set()
    if plan.conflicts and not overwrite:
        folder, how = next(iter(plan.conflicts.items()))
        raise InputError(
            f"{config.directory / folder} was made with {how}; choose another output directory, "
            "or replace its products with --overwrite"
        )
    if config.radars.on_error == "fail" and plan.problems:
        raise InputError("{}: {}".format(*min(plan.problems.items())))
    unknown = sorted((chain.offsets or {}).keys() - plan.radars.keys())
    if unknown and isinstance(config.radars.offsets, dict):
        hint = suggestion(unknown[0], plan.radars)
        text = f"radars.offsets names no radar with {unknown[0]!r}; {hint}"
        if plan.conflicts or not any(config.directory.glob("*/*.nc")):
            raise InputError(text)
        remarks.add(text)  # the radar may only be away
    for terrain in chain.terrains() if plan.pending else ():
        for site, reach in {(content.site, content.reach) for content in plan._contents}:
            terrain.around(site, reach)
    for content, name in plan._contents.items() if config.grid.bounds is None else ():
        if chain.grid.cells(*chain.grid.project(*np.array(content.site[:2]))) < 0:
            remarks.add(f"radar {name} lies outside the grid, which is fixed; give grid.bounds")
    return remarks


def _chunk_size(plan: Plan, threads: int) -> int:
    """Short tasks share the work evenly; long ones read the slots before them less often."""
    even = plan.pending // (24 * threads)
    return max(
        min(even, _LONGEST_CHUNK),
        1,
        min(4 * (plan._composites.chain.history - 1), plan.pending // threads),
    )


def _list_skipped(summary: Summary) -> None:
    path = summary.directory / SKIPPED
    if not summary.skipped:
        path.unlink(missing_ok=True)
        return
    with atomic_path(path) as scratch:
        lines = (f"{name}: {cause}\n" for name, cause in sorted(summary.skipped.items()))
        scratch.write_text("".join(lines), "utf-8", "backslashreplace")
