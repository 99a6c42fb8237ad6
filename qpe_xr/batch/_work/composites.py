"""A worker's job: from the files of some slots to their composites."""

import pickle
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from isal import isal_zlib

from ..._chain import Scan, Step, needs_of
from ..._core import sweeps
from ..._core.errors import InputError, PassingError, StepError, warn
from ..._core.options import task_options
from ..._core.provenance import storable
from ..._core.time import SCAN_DELAY, time_text
from ..._io.grids import read_cloud_product
from ..._io.radar import SiteLike, assemble, read_file
from ..._io.transport import InputFile
from ..._products.offsets import without_offset
from ..._products.radar import Radar
from ..._quality.average import DEFAULT_INDICES
from ..._quality.constant import constant
from ..._quality.index import PREFIX
from ..._quality.total import Names
from .._archive import file_name, reason_to_keep
from .._config import CLOUD_ARGUMENTS, Workflow, with_levels
from .._plan import CompositePlan, Entry, Order, Slot, cause_of, with_settings
from .tasks import Report, Task


def first_readable(
    parts: Sequence[Sequence[Entry]],
    moments: set[str] | None,
    site: SiteLike,
    skipping: Callable[[str], AbstractContextManager[object]],
) -> dict[Entry, list[xr.Dataset]]:
    """The first readable copy of each part of a volume."""
    read = {}
    for copies in parts:
        for entry in copies:
            with skipping(entry.path):
                read[entry] = read_file(entry.file, moments=moments, site=site)
                break
    return read


class Composer:
    """Supplies the executor with slots in order of time, and notes which of their files counted.

    It remembers the slots that ``average`` will look back to.
    """

    def __init__(self, workflow: Workflow) -> None:
        self._workflow = workflow
        self._history: dict[str, dict[np.datetime64, bytes]] = {}
        self.problems: dict[str, str] = {}
        self.unread: set[str] = set()  # files that could not be read
        self.may_pass = False  # whether another try might meet fewer problems
        self.used: dict[str, Slot] = {}  # by product: the slot with only the files that counted
        self.read: dict[np.datetime64, Slot] = {}  # the same before any product, by time

    def composites(self, slot: Slot, names: Collection[str]) -> dict[str, xr.Dataset]:
        """The named products that any radar could give. ``problems`` then tells what it skipped."""
        self.problems, self.unread, self.may_pass = {}, set(), False
        self.used = {name: replace(slot, radars={}) for name in names}
        self.read[slot.time] = replace(slot, radars={})
        if not names:
            self.radars(slot)
            return {}

        @contextmanager
        def guard(radar: str, product: str) -> Iterator[None]:
            with self._skipping(slot.radars[radar][0][0].path):
                yield
                self.used[product].radars[radar] = self.read[slot.time].radars[radar]

        scans = [Scan(name, partial(self._sweeps, name, slot)) for name in slot.radars]
        executor = self._workflow.with_levels_read()
        made = executor.maps(slot.time, scans, names, guard, partial(self._for_slot, slot))
        problems = slot.unreadable | self.problems
        skipped = {Path(path).name: cause for path, cause in problems.items()}
        lacking = CLOUD_ARGUMENTS.keys() - slot.clouds
        unseen = [step.use for step in self._workflow.steps if step.use in lacking]
        notes = {"skipped_files": skipped, "indices_without_input": unseen}
        attrs = {key: storable(note) for key, note in notes.items() if note}
        return {name: _on_time(one).assign_attrs(attrs) for name, one in made.items()}

    def radars(self, slot: Slot) -> list[Radar]:
        """The slot's usable radars, after the polar steps, and perhaps without their high gates."""
        executor, radars = self._workflow.with_levels_read(), []
        branch, adapt = next(iter(executor.branches.values())), partial(self._for_slot, slot)
        for name, parts in slot.radars.items():
            with task_options(executor.options), self._skipping(parts[0][0].path):
                if found := sorted(self._sweeps(name, slot), key=sweeps.sweep_order):
                    found = [*map(needs_of(branch.polar).gates_of, found)]
                    radars.append(executor.radar(branch, name, slot.time, {(): found}, adapt))
        return radars

    @contextmanager
    def _skipping(self, path: str) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            if self._workflow.strict or isinstance(error, StepError):
                raise InputError(f"{path}: {cause_of(error, path)}") from error.__cause__
            self.problems.setdefault(path, cause_of(error, path))
            # We cannot tell why a user's own step failed.
            unknown = not all(step.is_built_in for step in self._workflow.steps)
            self.may_pass |= unknown or isinstance(error, PassingError | OSError)

    def _sweeps(self, name: str, slot: Slot) -> list[xr.Dataset]:
        workflow, parts = self._workflow, slot.radars[name]
        read = first_readable(parts, workflow.moments, workflow.site, self._skipping)
        failed = [entry for copies in parts for entry in copies if entry.path in self.problems]
        self.unread |= {str(replace(entry.file, member=None)) for entry in failed}
        self.may_pass |= bool(failed)
        with self._skipping(parts[0][0].path):
            files = {entry.path: part for entry, part in read.items()}
            found = assemble(files, workflow.reflectivity) if files else []
            if workflow.offsets and name in workflow.offsets:
                found = [without_offset(sweep, workflow.offsets, name) for sweep in found]
            if found and slot.time in self.read:
                self.read[slot.time].radars[name] = [[entry] for entry in read]
            return found
        return []

    def _for_slot(self, slot: Slot, step: Step, radar: str, found: list[xr.Dataset]) -> Step:
        """With the satellite product, the history and the time that it takes in this slot."""
        settings = with_levels(step.settings)
        if step.use in CLOUD_ARGUMENTS:
            (argument, kind), entry = CLOUD_ARGUMENTS[step.use], slot.clouds.get(step.use)
            if entry is None:
                warn(f"some slots have no {kind} product within max_age; that index is 1 there")
                return Step(step.name, "constant", {"value": 1, "name": step.use}, constant)
            settings[argument] = _cloud_product(entry.file, entry.version, kind)
            settings["max_age"] = "1D"  # it was matched to the slot, which a late scan is part of
        elif step.use == "average":
            settings["history"] = self._recent(radar, slot.time, found, settings.get("of"))
        elif "valid_time" in step.parameters() and step.name in self._workflow.arguments:
            given = settings.get("valid_time", step.parameters()["valid_time"].default)
            settings["valid_time"] = slot.time if given == "slot" else given
        return replace(step, settings=settings)

    def _recent(self, radar: str, time: np.datetime64, found: list[xr.Dataset], of: Names) -> Any:
        """Kept compressed, and with only what is averaged, so that memory stays small."""
        names = [of] if isinstance(of, str) else of or DEFAULT_INDICES
        kept = {
            "sweep_fixed_angle",
            "qi_malfunction",
            *(PREFIX + n.removeprefix(PREFIX) for n in names),
        }
        slim = [
            sweeps.with_reflectivity(sweep, sweeps.reflectivity(sweep) * 0)[
                ["DBZH", *kept & set(sweep)]
            ]
            for sweep in found
        ]
        oldest = time - self._workflow.step * self._workflow.history
        past = {when: v for when, v in self._history.get(radar, {}).items() if when > oldest}
        self._history[radar] = past | {time: isal_zlib.compress(pickle.dumps(slim), 1)}
        volumes = [pickle.loads(isal_zlib.decompress(packed)) for packed in past.values()] + [slim]
        return [xr.DataTree.from_dict({f"sweep_{n}": s for n, s in enumerate(v)}) for v in volumes]


def _on_time(product: xr.Dataset) -> xr.Dataset:
    """The delay stays a variable: xarray cannot join files of which only some have a coordinate."""
    return (
        product.reset_coords(["time_bnds", SCAN_DELAY]).expand_dims("time").set_coords("time_bnds")
    )


@lru_cache(maxsize=4)
def _cloud_product(file: InputFile, version: str, kind: str) -> xr.DataArray:
    return read_cloud_product(file, kind)


def composite_tasks(plan: CompositePlan, directory: Path, chunk: int) -> Iterator[Task]:
    def task(own: Sequence[int]) -> Task:
        jobs = [(plan.slots[n], plan.orders[n] if n in own else {}) for n in plan.with_history(own)]
        title = f"slot {time_text(plan.slots[own[0]].time)}"
        parts = tuple(task([number]) for number in own if len(own) > 1)
        return Task(
            title, partial(_write_composites, plan.workflow, directory, jobs), len(own), parts
        )

    pending = list(plan.orders)
    return (task(pending[first : first + chunk]) for first in range(0, len(pending), chunk))


def _write_composites(
    workflow: Workflow,
    directory: Path,
    jobs: Sequence[tuple[Slot, Mapping[str, Order]]],
    report: Report,
) -> None:
    composer = Composer(workflow)
    for slot, orders in jobs:
        made = composer.composites(slot, orders)
        report.problems |= composer.problems
        report.unread |= composer.unread
        oldest = slot.time - workflow.step * workflow.history
        history = [
            past
            for time, past in composer.read.items()
            if oldest < time < slot.time and past.radars
        ]
        for product, order in orders.items():
            name = file_name(product, slot.time)
            used = with_settings(composer.used[product].inputs(history), order.settings)
            if order.floor and used.lacking(order.floor):
                report.kept[name] = reason_to_keep(used.lacking(order.floor))
            elif product in made and not (order.stored and order.stored.version == used.version):
                report.write(made.pop(product), directory, name, used)
            if composer.problems and not composer.may_pass:
                report.attempts.append((name, order.offered.version, composer.problems))
