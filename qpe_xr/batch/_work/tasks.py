"""Units of work that run anywhere, write their own files, and report what they did."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr

from ..._core.atomic import FileInUse
from ..._core.errors import DataWarning, InputError, each_warning_once
from ..._io import hdf5
from ..._io.export import to_netcdf
from ..._precipitation.error_correlation import ErrorCorrelation
from .._archive import INPUTS_ATTRIBUTE, STATIONS_ATTRIBUTE, STATUS, Inputs, Status

_STATED = ("amounts", "release", "status", "errors")


@dataclass
class Report:
    """What a task did. Outputs are named relative to the output directory."""

    size: int
    written: dict[str, Inputs] = field(default_factory=dict)
    unchanged: dict[str, Inputs] = field(default_factory=dict)
    kept: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    unread: set[str] = field(default_factory=set)
    # Outputs that the same inputs would fail to give again: name, version and problems.
    attempts: list[tuple[str, str, dict[str, str]]] = field(default_factory=list)
    remarks: set[str] = field(default_factory=set)
    failure: InputError | OSError | None = None

    def write(self, result: xr.Dataset, directory: Path, name: str, inputs: Inputs) -> None:
        try:
            to_netcdf(result.assign_attrs({INPUTS_ATTRIBUTE: inputs.text()}), directory / name)
        except FileInUse as error:
            self.problems[name] = f"it {error.strerror}. The next run tries again"
        else:
            self.written[name] = inputs

    def write_rain(self, result: xr.Dataset, directory: Path, name: str, inputs: Inputs) -> None:
        """With its status. A file that holds the same already is left alone."""
        result = result.assign_attrs({STATUS: Status(inputs.status).words})
        inputs = inputs._replace(errors=[*ErrorCorrelation.of(result.attrs)])
        if _holds(directory / name, result, inputs):
            self.unchanged[name] = inputs
        else:
            self.write(result, directory, name, inputs)


def _holds(path: Path, result: xr.Dataset, inputs: Inputs) -> bool:
    """The same values, from as many inputs and the same gauges."""
    try:
        with hdf5.Image(path.read_bytes()) as file:
            attrs = hdf5.attributes(file, only=[INPUTS_ATTRIBUTE, STATIONS_ATTRIBUTE])
            old = Inputs.parse(attrs[INPUTS_ATTRIBUTE])
            return (
                all(getattr(old, key) == getattr(inputs, key) for key in _STATED)
                and (attrs.get(STATIONS_ATTRIBUTE) or "")
                == result.attrs.get(STATIONS_ATTRIBUTE, "")
                and all(
                    np.array_equal(file[name][()], variable.values, equal_nan=True)
                    for name, variable in result.items()
                )
            )
    except (OSError, KeyError, RuntimeError, ValueError, TypeError):
        return False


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
