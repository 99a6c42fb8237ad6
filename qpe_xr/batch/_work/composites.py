"""A worker's job: from the files of some slots to their composites."""

import pickle
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from isal import isal_zlib

from ..._core import sweeps
from ..._core.errors import InputError, PassingError, warn
from ..._core.options import task_options
from ..._core.provenance import storable
from ..._core.time import SCAN_DELAY, time_text
from ..._io.grids import read_cloud_product
from ..._io.radar import assemble, read_file
from ..._io.transport import InputFile
from ..._precipitation.rates import with_rates
from ..._prepare import prepare, prepared_sweeps
from ..._products.compositor import Compositor
from ..._products.offsets import without_offset
from ..._products.radar import Radar
from ..._quality.accessor import is_built_in
from ..._quality.average import DEFAULT_INDICES
from ..._quality.constant import constant
from ..._quality.index import PREFIX, on_sweeps
from ..._quality.total import Names
from .._archive import file_name, reason_to_keep
from .._config import CLOUD_ARGUMENTS, Chain, Step, with_levels
from .._plan import CompositePlan, Entry, Order, Slot, cause_of, with_settings
from .tasks import Report, Task


class Composer:
    """Takes slots in order of time, and remembers those that ``average`` will look back to."""

    def __init__(self, chain: Chain) -> None:
        chain.register_indices()
        self._chain = chain
        self._history: dict[str, dict[np.datetime64, bytes]] = {}
        self.problems: dict[str, str] = {}
        self.unread: set[str] = set()  # files that could not be read
        self.may_pass = False  # whether another try might meet fewer problems
        self.used: dict[str, Slot] = {}  # by product: the slot with only the files that counted
        self.read: dict[np.datetime64, Slot] = {}  # the same before any product, by time

    def composites(self, slot: Slot, names: Collection[str]) -> dict[str, xr.Dataset]:
        """The named products that any radar could give. ``problems`` then tells what it skipped."""
        with task_options(self._chain.options):
            return self._composites(slot, names)

    def radars(self, slot: Slot) -> list[Radar]:
        """The slot's readable radars, with the chain's indices on them."""
        with task_options(self._chain.options):
            read = {name: self._read(parts) for name, parts in slot.radars.items()}
            return [self._radar(name, files, slot) for name, files in read.items() if files]

    def _composites(self, slot: Slot, names: Collection[str]) -> dict[str, xr.Dataset]:
        chain, self.problems, self.unread, self.may_pass = self._chain, {}, set(), False
        self.used = {name: replace(slot, radars={}) for name in names}
        self.read[slot.time] = replace(slot, radars={})
        compositors = {name: self._compositor(name) for name in names}
        for name, parts in slot.radars.items():
            read, radar = self._read(parts), None
            with self._skipping(parts[0][0].path):
                radar = self._radar(name, read, slot) if read else None
            if radar is None:
                continue
            self.read[slot.time].radars[name] = [[entry] for entry in read]
            for product, compositor in compositors.items():
                with self._skipping(parts[0][0].path):
                    compositor.add(radar)
                    self.used[product].radars[name] = self.read[slot.time].radars[name]
        problems = slot.unreadable | self.problems
        skipped = {Path(path).name: cause for path, cause in problems.items()}
        unseen = [
            step.name for step in chain.steps if step.name in CLOUD_ARGUMENTS.keys() - slot.clouds
        ]
        notes = {"skipped_files": skipped, "indices_without_input": unseen}
        attrs = {key: storable(note) for key, note in notes.items() if note}
        return {
            name: _on_time(compositor.result(slot.time, chain.step)).assign_attrs(attrs)
            for name, compositor in compositors.items()
            if compositor.added
        }

    def _compositor(self, name: str) -> Compositor:
        product, method = self._chain.products[name]
        if isinstance(getattr(product, "freezing_level", None), Path):
            product = replace(product, **with_levels(vars(product)))
        return Compositor(self._chain.grid, product, method)

    @contextmanager
    def _skipping(self, path: str) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            if self._chain.strict:
                raise InputError(f"{path}: {cause_of(error, path)}") from None
            self.problems.setdefault(path, cause_of(error, path))
            # We cannot tell why a user's own index failed.
            unknown = not all(is_built_in(step.function) for step in self._chain.steps)
            self.may_pass |= unknown or isinstance(error, PassingError | OSError)

    def _read(self, parts: Sequence[Sequence[Entry]]) -> dict[Entry, list[xr.Dataset]]:
        """The first readable copy of each part of a volume."""
        read = {}
        for copies in parts:
            for entry in copies:
                with self._skipping(entry.path):
                    read[entry] = read_file(
                        entry.file, moments=self._chain.moments, site=self._chain.site
                    )
                    break
                self.unread.add(str(replace(entry.file, member=None)))
                self.may_pass = True
        return read

    def _radar(self, name: str, read: dict[Entry, list[xr.Dataset]], slot: Slot) -> Radar:
        chain = self._chain
        found = assemble({entry.path: part for entry, part in read.items()}, chain.reflectivity)
        if chain.offsets and name in chain.offsets:
            found = [without_offset(sweep, chain.offsets, name) for sweep in found]
        for step in chain.steps:
            found = self._apply(step, found, name, slot)
        if chain.rain_rate is not None:
            known: dict[str, Any] = {"band": found[0].attrs.get("band")}  # from prepare
            found = with_rates(found, **known | with_levels(chain.rain_rate))
        return Radar(found, name)

    def _apply(
        self, step: Step, found: list[xr.Dataset], radar: str, slot: Slot
    ) -> list[xr.Dataset]:
        arguments = with_levels(step.arguments)
        if step.function is prepare:
            return prepared_sweeps(found, **arguments)
        if step.name in CLOUD_ARGUMENTS:
            (argument, kind), entry = CLOUD_ARGUMENTS[step.name], slot.clouds.get(step.name)
            if entry is None:
                warn(f"some slots have no {kind} product within max_age; that index is 1 there")
                return [constant(sweep, 1, step.name) for sweep in found]
            arguments[argument] = _cloud_product(entry.file, entry.version, kind)
            arguments["max_age"] = "1D"  # it was matched to the slot, which a late scan is part of
        elif step.name == "average":
            arguments["history"] = self._recent(radar, slot.time, found, arguments.get("of"))
        elif arguments.get("valid_time") == "slot":
            arguments["valid_time"] = slot.time
        return on_sweeps(step.function, found, **arguments)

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
        oldest = time - self._chain.step * self._chain.history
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
        return Task(title, partial(_write_composites, plan.chain, directory, jobs), len(own), parts)

    pending = list(plan.orders)
    return (task(pending[first : first + chunk]) for first in range(0, len(pending), chunk))


def _write_composites(
    chain: Chain, directory: Path, jobs: Sequence[tuple[Slot, Mapping[str, Order]]], report: Report
) -> None:
    composer = Composer(chain)
    for slot, orders in jobs:
        made = composer.composites(slot, orders)
        report.problems |= composer.problems
        report.unread |= composer.unread
        oldest = slot.time - chain.step * chain.history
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
