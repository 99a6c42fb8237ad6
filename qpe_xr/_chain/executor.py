"""Taking the scans of one slot through chains, to their maps. Every way in ends here."""

import pickle
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._core.errors import StepError
from .._core.options import current_options, task_options
from .._core.provenance import CHAIN, chain_text
from .._core.sweeps import sweep_order
from .._geometry.grid import Grid
from .._geometry.scan import unchanging_geometry
from .._products.composite import make_product
from .._products.compositor import Compositor, Layer, Merge
from .._products.kinds import Product
from .._products.radar import Radar
from .._quality.accessor import INDICES, register_index
from .chain import Chain
from .library import is_built_in
from .needs import EVERYTHING, Needs
from .polar import Given, Sweeps, apply_step, blaming, needs_of, preparation, with_band, with_record
from .step import Step, by_value, naming

_registered: dict[str, bytes] = {}  # the indices that this worker has from a run


class Scan(NamedTuple):
    """One radar's volume, which is read when its turn has come. It gives none if it is unusable."""

    radar: str
    read: Callable[[], Sweeps]


@dataclass(frozen=True, eq=False)
class Branch:
    """The steps of a chain up to its map. ``keys`` tell which of them do what another's do."""

    polar: tuple[Step, ...]
    product: Product
    merge: Merge
    records: list[dict[str, Any]]
    keys: tuple[str, ...]

    @classmethod
    def of(cls, polar: Sequence[Step], product: Product, merge: Step) -> "Branch":
        records = [*(step.record() for step in polar), *product.steps(), merge.record()]
        keys = (*(step.key() for step in polar), repr(product.steps()), merge.key())
        method = merge.use if merge.method else partial(_merged, merge, product.variable)
        return cls(tuple(polar), product, method, records, keys)

    @cached_property
    def needs(self) -> Needs:
        own = Needs((), self.product.needs_high_gates, self.product.needs_upper_sweeps)
        return Needs.of([needs_of(self.polar), own])


def branch_of(chain: Chain, given: Given) -> Branch:
    product, profile, merge = map(chain._get, ("product", "profile", "merge"))
    assert product and merge
    arguments = dict(product.settings)
    if product.use in ("pp", "surface"):
        arguments["dem"] = given.get("dem")
    if product.use == "surface":
        limits = profile and (profile.settings["lowest"], profile.settings["highest"])
        arguments |= {"correction_limits": limits or (0, 0)}
        if "freezing_level" not in chain.steps:
            arguments["freezing_level"] = given.get("freezing_level")
    with naming("product"):
        return Branch.of(chain._polar(), make_product(product.use, arguments), merge)


def _merged(step: Step, variable: str, stack: xr.Dataset) -> list[np.ndarray]:
    """The values that a user's function makes of the radars, and their quality if it gives one."""
    assert step.function
    like = stack[variable].isel(radar=0, drop=True)
    with blaming(step):
        result = step.function(stack, **step.settings)
        maps = [result]
        if isinstance(result, xr.Dataset) and variable in result:
            maps = [result[name] for name in (variable, "quality") if name in result]
        checked = [like_map(one, like) for one in maps]
        if variable == "RATE" and (checked[0] < 0).any():
            raise StepError("it gave negative rain")
        return checked


def like_map(result: object, like: xr.DataArray) -> np.ndarray:
    """The values of a user's result, which must lie on the cells and times of ``like``."""
    if isinstance(result, xr.DataArray) and set(result.dims) == set(like.dims):
        with suppress(ValueError, KeyError):
            places = {dim: like[dim].values for dim in like.dims if dim in result.indexes}
            is_aligned = all(np.array_equal(result[dim], at) for dim, at in places.items())
            result = (result if is_aligned else result.sel(places)).transpose(*like.dims).data
    if getattr(result, "shape", None) != like.shape or isinstance(result, xr.DataArray):
        held = dict(result.sizes) if hasattr(result, "sizes") else type(result).__name__
        raise StepError(f"it must give a DataArray on {dict(like.sizes)}, but gave {held}")
    return result  # type: ignore[return-value]


def _users_indices() -> dict[str, bytes]:
    pickled = {}
    for name, index in INDICES.items():
        if not is_built_in(index):
            with suppress(pickle.PicklingError, TypeError):
                pickled[name] = by_value(index, index)
    return pickled


def _as_it_is(step: Step, radar: str, found: Sweeps) -> Step:
    return step


@dataclass(frozen=True, eq=False)
class Executor:
    """It can travel to a worker, and takes the options and the user's indices with it.

    Branches share the work of the steps with which they begin alike.
    """

    branches: Mapping[str, Branch]
    grid: Grid
    slot: np.timedelta64
    given: Given
    options: Mapping[str, Any] = field(default_factory=current_options)

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_worker, (_users_indices(), *vars(self).values())

    def needs(self, names: Collection[str] | None = None) -> Needs:
        return Needs.of(branch.needs for branch in self._named(names).values())

    def _named(self, names: Collection[str] | None) -> dict[str, Branch]:
        return {k: v for k, v in self.branches.items() if names is None or k in names}

    def maps(
        self,
        time: np.datetime64,
        scans: Iterable[Scan],
        names: Collection[str] | None = None,
        guard: Callable[[str, str], AbstractContextManager[object]] = lambda *_: nullcontext(),
        adapt: Callable[[Step, str, Sweeps], Step] = _as_it_is,
    ) -> dict[str, xr.Dataset]:
        """The composite of each named branch to which a radar has added.

        Each radar's work for each branch is done in a ``guard``, which may skip it on an error.
        ``adapt`` gives a step those of its inputs that change from slot to slot.
        """
        branches, needs = self._named(names), self.needs(names)
        with task_options(self.options):
            compositors = {
                one.keys: Compositor(self.grid, one.product, one.merge) for one in branches.values()
            }
            for scan in scans:
                found = sorted(scan.read(), key=sweep_order)
                done: dict[tuple[str, ...], Any] = {}
                for name, branch in branches.items() if found else ():
                    with guard(scan.radar, name), unchanging_geometry():
                        done = done or {(): [needs.gates_of(sweep) for sweep in found]}
                        if branch.keys not in done:
                            layer = self._layer(branch, scan.radar, time, done, adapt, needs)
                            compositors[branch.keys].add_layer(layer)
                            done[branch.keys] = None
            made = {k: one.result(time, self.slot) for k, one in compositors.items() if one.added}
        return {k: _recorded(made[v.keys], v) for k, v in branches.items() if v.keys in made}

    def radar(
        self,
        branch: Branch,
        name: str,
        time: np.datetime64,
        done: dict[tuple[str, ...], Any],
        adapt: Callable[[Step, str, Sweeps], Step] = _as_it_is,
        needs: Needs = EVERYTHING,
    ) -> Radar:
        """``done`` holds the sweeps after each run of steps, and at first those that were read.

        Sweeps that nothing ``needs`` pass the steps by. They still tell the volume's times.
        """
        raw, count = done[()], len(branch.polar)
        given = with_band(branch.polar, raw[0], {"valid_time": time, **self.given})
        for number, step in enumerate(branch.polar):
            if (key := branch.keys[: number + 1]) not in done:
                used = needs.sweeps_of(before := done[key[:-1]])
                done[key] = apply_step(adapt(step, name, used), used, given) + before[len(used) :]
        words, found = preparation(branch.polar, raw, given), done[branch.keys[:count]]
        return Radar(with_record(branch.polar, branch.records[:count], words, found, given), name)

    def _layer(
        self,
        branch: Branch,
        name: str,
        time: np.datetime64,
        done: dict[tuple[str, ...], Any],
        adapt: Callable[[Step, str, Sweeps], Step],
        needs: Needs,
    ) -> Layer:
        radar_key = (*branch.keys[:-2], "radar")
        if radar_key not in done:
            done[radar_key] = self.radar(branch, name, time, done, adapt, needs)
        if branch.keys[:-1] not in done:
            done[branch.keys[:-1]] = Layer.of(done[radar_key], self.grid, branch.product)
        return done[branch.keys[:-1]]


def _recorded(composite: xr.Dataset, branch: Branch) -> xr.Dataset:
    composite = composite.copy().assign_attrs({CHAIN: chain_text(branch.records)})
    composite.variables[branch.product.variable].attrs[CHAIN] = composite.attrs[CHAIN]
    return composite


def _on_worker(indices: Mapping[str, bytes], *parts: Any) -> Executor:
    """Make the user's indices known to this worker, as a step may call one."""
    for name, pickled in indices.items():
        if name not in INDICES or _registered.get(name, pickled) != pickled:
            with suppress(ImportError, AttributeError):  # one that this run may not even use
                register_index(pickle.loads(pickled))
                _registered[name] = pickled
    return Executor(*parts)
