"""Units of work that run anywhere, write their own files, and report what they did."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np

from .._core.errors import DataWarning, InputError
from ..io.netcdf import to_netcdf
from ._chain import Chain
from ._compose import Composer
from ._folders import file_name
from ._plan import Plan
from ._slots import Slot


class Done(NamedTuple):
    key: str
    signature: str
    outputs: list[str]
    problems: Mapping[str, str]


class Task(NamedTuple):
    """``size`` counts its slots or periods, for the progress bar."""

    work: Callable[[], Iterable[Done]]
    size: int


class Report(NamedTuple):
    done: list[Done]
    size: int
    remarks: set[str]
    failure: InputError | OSError | None


def perform(task: Task) -> Report:
    """What was done before a failure still counts."""
    done, failure = [], None
    # The task has its worker to itself; it must not wait on the cluster for others.
    with warnings.catch_warnings(record=True) as caught, dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("always", DataWarning)
        try:
            for one in task.work():
                done.append(one)
        except (InputError, OSError) as error:
            failure = error
    remarks = {str(one.message) for one in caught if issubclass(one.category, DataWarning)}
    return Report(done, task.size, remarks, failure)


def with_history(plan: Plan, numbers: Iterable[int]) -> list[int]:
    """These slots, and those that ``average`` looks back to from them."""
    needed, span = set(), plan._chain.step * plan._chain.history
    for number in numbers:
        for earlier in range(number, max(number - plan._chain.history, -1), -1):
            if plan._slots[number].time - plan._slots[earlier].time < span:
                needed.add(earlier)
    return sorted(needed)


def composite_tasks(plan: Plan, directory: Path, chunk: int) -> Iterator[Task]:
    pending = np.array(list(plan._pending), int)
    for first in range(0, pending.size, chunk):
        own = {number: plan._pending[number] for number in pending[first : first + chunk].tolist()}
        jobs = [(plan._slots[number], own.get(number, {})) for number in with_history(plan, own)]
        yield Task(partial(_write_composites, plan._chain, directory, jobs), len(own))


def _write_composites(
    chain: Chain, directory: Path, jobs: Sequence[tuple[Slot, Mapping[str, str]]]
) -> Iterator[Done]:
    composer = Composer(chain)
    for slot, signatures in jobs:
        made = composer.composites(slot, signatures)
        for product, signature in signatures.items():
            name = file_name(product, slot.time)
            outputs = [name] if product in made else []
            if outputs:
                to_netcdf(made.pop(product), directory / name)
            yield Done(name, signature, outputs, composer.problems)
