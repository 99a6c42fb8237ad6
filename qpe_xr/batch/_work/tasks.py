"""Units of work that run anywhere, write their own files, and report what they did."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import dask
import xarray as xr

from ..._core.errors import DataWarning, InputError, each_warning_once
from ..._io.export import to_netcdf
from .._archive import INPUTS_ATTRIBUTE, Inputs


@dataclass
class Report:
    """What a task did. Outputs are named relative to the output directory."""

    size: int
    written: dict[str, Inputs] = field(default_factory=dict)
    kept: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    unread: set[str] = field(default_factory=set)
    # Outputs that the same inputs would fail to give again: name, version and problems.
    attempts: list[tuple[str, str, dict[str, str]]] = field(default_factory=list)
    remarks: set[str] = field(default_factory=set)
    failure: InputError | OSError | None = None

    def write(self, result: xr.Dataset, directory: Path, name: str, inputs: Inputs) -> None:
        to_netcdf(result.assign_attrs({INPUTS_ATTRIBUTE: inputs.text()}), directory / name)
        self.written[name] = inputs


class Task(NamedTuple):
    """``size`` counts its slots or periods. ``parts`` do the same work in smaller tasks."""

    title: str
    work: Callable[[Report], None]
    size: int = 1
    parts: tuple["Task", ...] = ()


def perform(task: Task) -> Report:
    """What was done before a failure still counts."""
    report = Report(task.size)
    # The task has its worker to itself; it must not wait on the cluster for others.
    with (
        warnings.catch_warnings(record=True) as caught,
        each_warning_once(),
        dask.config.set(scheduler="synchronous"),
    ):
        warnings.simplefilter("always", DataWarning)
        try:
            task.work(report)
        except (InputError, OSError) as error:
            report.failure = error
    report.remarks = {str(one.message) for one in caught if issubclass(one.category, DataWarning)}
    return report


def split_task(task: Task) -> tuple[Task, ...]:
    return task.parts or (task,)


def report_crash(task: Task) -> Report:
    cause = "it killed its worker twice, by a crash or for lack of memory; the next run tries again"
    return Report(task.size, problems={task.title: cause})
