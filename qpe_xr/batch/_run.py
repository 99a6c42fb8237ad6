"""A whole run: catalogue, composites, rain and sums, each only where it is missing."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .._core.atomic import atomic_path
from .._core.errors import InputError, require_number, suggestion
from ._cluster import Cluster
from ._config import Config, ConfigLike
from ._folders import adopt, exclusive
from ._ledger import Ledger
from ._load import load_config
from ._plan import Plan, make_plan, problem_lines, shortened
from ._rain import rain_tasks, read_gauges, sum_tasks
from ._work import Task, composite_tasks, perform

_LONGEST_CHUNK = 24
_SKIPPED = "skipped.txt"


@dataclass
class Summary:
    """What a run did: the files ``written``, why others were ``skipped``, and ``remarks``."""

    directory: Path
    slots: int
    up_to_date: int
    written: list[Path] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    remarks: set[str] = field(default_factory=set)
    seconds: float = 0.0

    def __str__(self) -> str:
        lines = [
            f"Slots:    {self.slots}, of which {self.up_to_date} were up to date",
            f"Written:  {len(self.written)} files to {self.directory} in {self.seconds:.1f} s",
            *problem_lines(self.skipped),
            *shortened([f"Note:     {remark}" for remark in sorted(self.remarks)]),
        ]
        return "\n".join(lines)


def run(
    config: ConfigLike,
    workers: int | None = None,
    scheduler: Any = None,
    *,
    chunk: int | None = None,
    overwrite: bool = False,
    strict: bool = False,
    progress: bool = False,
) -> Summary:
    """Make every product of a config that is missing, or whose inputs have changed.

    Parameters
    ----------
    config
        A TOML file, or a dict of the same keys.
    workers
        Processes of a local dask cluster; 0 works in this process. Default: one for each core.
    scheduler
        The address, cluster or client of a dask cluster that sees the same files.
    chunk
        Slots in a task. It does not change the results.
    overwrite
        Replace products that were made with other settings. Otherwise they are an error.
    strict
        Stop at a bad file, as ``on_error = "fail"`` does.
    """
    began, config = time.monotonic(), load_config(config)
    if chunk is not None:
        require_number("chunk", chunk, 1)
    if strict:
        radars = config.radars.model_copy(update={"on_error": "fail"})
        config = config.model_copy(update={"radars": radars})
    gauges, directory = read_gauges(config), config.directory
    with (
        exclusive(directory),
        Cluster(workers, scheduler) as cluster,
        Ledger(directory, writable=True) as ledger,
    ):
        plan = make_plan(config, ledger, cluster.map, overwrite)
        _require_ready(config, plan, overwrite)
        adopt(directory, plan._recipes)
        summary = Summary(directory, plan.times.size, plan.times.size - plan.pending)
        summary.skipped |= plan.problems

        def execute(title: str, tasks: Iterable[Task], total: int) -> None:
            with tqdm(
                total=total, desc=title, disable=not (progress and total), smoothing=0.05
            ) as bar:
                for report in cluster.map(perform, tasks):
                    ledger.note_work(report.done)
                    for done in report.done:
                        summary.written += [directory / name for name in done.outputs]
                        summary.skipped |= done.problems
                    summary.remarks |= report.remarks
                    if report.failure:
                        raise report.failure
                    bar.update(report.size)

        if plan.pending:
            size = chunk or _chunk_size(plan, cluster.threads)
            execute("composites", composite_tasks(plan, directory, size), plan.pending)
        if config.precipitation:
            tasks = list(rain_tasks(config, gauges, ledger))
            execute("precipitation", tasks, len(tasks))
            tasks = list(sum_tasks(config, ledger))
            execute("sums", tasks, len(tasks))
        _list_skipped(summary)
    if not summary.written and not any(directory.glob("*/*.nc")):
        raise InputError("no product could be made; {}: {}".format(*min(summary.skipped.items())))
    summary.seconds = time.monotonic() - began
    return summary


def _require_ready(config: Config, plan: Plan, overwrite: bool) -> None:
    for folder, how in plan.conflicts.items() if not overwrite else ():
        raise InputError(
            f"{config.directory / folder} was made with {how}; choose another output directory, "
            "or replace its products with --overwrite"
        )
    if config.radars.on_error == "fail" and plan.problems:
        raise InputError("{}: {}".format(*min(plan.problems.items())))
    for name in (plan._chain.offsets or {}).keys() - plan.radars.keys():
        if isinstance(config.radars.offsets, dict):
            raise InputError(
                f"radars.offsets names no radar with {name!r}; {suggestion(name, plan.radars)}"
            )
    for terrain in plan._chain.terrains() if plan.pending else ():
        for site, reach in {(content.site, content.reach) for content in plan._contents}:
            terrain.around(site, reach)


def _chunk_size(plan: Plan, threads: int) -> int:
    """Short tasks share the work evenly; long ones read the slots before them less often."""
    even = plan.pending // (24 * threads)
    return max(
        min(even, _LONGEST_CHUNK), 1, min(4 * (plan._chain.history - 1), plan.pending // threads)
    )


def _list_skipped(summary: Summary) -> None:
    path = summary.directory / _SKIPPED
    if not summary.skipped:
        path.unlink(missing_ok=True)
        return
    with atomic_path(path) as scratch:
        lines = (f"{name}: {cause}\n" for name, cause in sorted(summary.skipped.items()))
        scratch.write_text("".join(lines), "utf-8", "backslashreplace")
