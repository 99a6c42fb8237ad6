"""Which composites to make."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..._core.provenance import VERSION
from .._archive import RADAR_PREFIX, Inputs, Policy, Results, Store, file_name, reason_to_keep
from .._config import Workflow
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

    workflow: Workflow
    slots: list[Slot]
    orders: dict[int, dict[str, Order]] = field(default_factory=dict)  # by slot, then product
    kept: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)

    def history(self, number: int) -> range:
        """The slots before this one that ``average`` looks back to."""
        first, oldest = number, self.slots[number].time - self.workflow.step * self.workflow.history
        while self.workflow.history > 1 and first and self.slots[first - 1].time > oldest:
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
            renew = bool(old and old.is_outdated and policy.upgrade)
            if old and old.version == offered.version and not renew:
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
                self.orders.setdefault(number, {})[product] = Order(
                    recipe, offered, None if renew else old, floor
                )


def with_settings(inputs: Inputs, settings: str) -> Inputs:
    return inputs._replace(version=settings[:12] + inputs.version, release=VERSION)


def _same_radars(one: Inputs, other: Inputs) -> bool:
    return not any(
        kind.startswith(RADAR_PREFIX) for kind in one.lacking(other) + other.lacking(one)
    )
