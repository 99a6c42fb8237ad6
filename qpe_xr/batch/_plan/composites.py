"""The run's first stage: which composites to make, and the tasks that make them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..._core.time.values import time_text
from .._archive.folders import file_name
from .._archive.inputs import RADAR_PREFIX, Inputs, Policy, reason_to_keep
from .._archive.results import Results, Store
from .._config.chain import Chain
from .._work.composites import Composer
from .._work.tasks import Report, Task
from .slots import Slot


class Order(NamedTuple):
    """One composite to make. It is not written if its inputs turn out less than ``floor``."""

    settings: str
    offered: Inputs
    stored: Inputs | None
    floor: Inputs | None


@dataclass
class CompositePlan:
    """``slots`` include those before the start that ``average`` looks back to."""

    chain: Chain
    slots: list[Slot]
    orders: dict[int, dict[str, Order]] = field(default_factory=dict)  # by slot, then product
    kept: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)

    def history(self, number: int) -> range:
        """The slots before this one that ``average`` looks back to."""
        first, oldest = number, self.slots[number].time - self.chain.step * self.chain.history
        while self.chain.history > 1 and first and self.slots[first - 1].time > oldest:
            first -= 1
        return range(first, number)

    def with_history(self, numbers: Iterable[int]) -> list[int]:
        return sorted({n for number in numbers for n in (*self.history(number), number)})

    def decide(
        self,
        number: int,
        settings: Mapping[str, str],
        stored: Mapping[str, Results],
        store: Store,
        policy: Policy,
    ) -> None:
        """Order, or keep, each product of a slot."""
        slot = self.slots[number]
        inputs = slot.inputs([self.slots[n] for n in self.history(number)])
        for product, recipe in settings.items():
            old, offered = stored[product].get(slot.time), with_settings(inputs, recipe)
            if old and old.version == offered.version:
                continue
            name = file_name(product, slot.time)
            floor = None if policy.allow_fewer_inputs else old
            if floor and offered.lacking(floor):
                self.kept[name] = reason_to_keep(offered.lacking(floor))
            elif slot.levels_missing or (
                old and not old.version and not policy.upgrade and _same_radars(old, offered)
            ):
                continue
            elif (problems := store.failed_attempt(name, offered.version)) is not None:
                self.problems |= problems
            else:
                self.orders.setdefault(number, {})[product] = Order(recipe, offered, old, floor)

    def tasks(self, directory: Path, chunk: int) -> Iterator[Task]:
        pending = list(self.orders)
        for first in range(0, len(pending), chunk):
            own = pending[first : first + chunk]
            parts = tuple(self._task(directory, [number]) for number in own if len(own) > 1)
            yield self._task(directory, own)._replace(parts=parts)

    def _task(self, directory: Path, own: Sequence[int]) -> Task:
        jobs = [(self.slots[n], self.orders[n] if n in own else {}) for n in self.with_history(own)]
        title = f"slot {time_text(self.slots[own[0]].time)}"
        return Task(title, partial(_write_composites, self.chain, directory, jobs), len(own))


def with_settings(inputs: Inputs, settings: str) -> Inputs:
    return inputs._replace(version=settings[:12] + inputs.version)


def _same_radars(one: Inputs, other: Inputs) -> bool:
    return not any(
        kind.startswith(RADAR_PREFIX) for kind in one.lacking(other) + other.lacking(one)
    )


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
