"""Series of composites from sweeps that are stacked in time. One task makes each map."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np
import xarray as xr

from .._core.errors import InputError, warn
from .._core.time import MINUTE, duration_text, slot_of
from .._core.types import Volume, Volumes
from .._geometry.grid import Grid
from .._io.trees import Block, Place, Stack, is_stacked, lazy_arrays, stacks_of
from .compositor import Compositor, joined_slots, method_for
from .kinds import Product
from .labels import Contribution, product_coords
from .radar import Radar, distinct_names

_USUAL_STEPS = np.array([60, 30, 20, 15, 12, 10, 6, 5, 4, 3, 2, 1]) * MINUTE
_JITTER = 1.1  # by which a step may be longer than the usual time between scans

Named = list[tuple[str | None, Volume]]


def named_stacks(volumes: Volumes) -> Named:
    """The volumes, if all of them are stacked in time; else none."""
    if isinstance(volumes, Volume):
        named: Named = [(None, volumes)]
    elif isinstance(volumes, Mapping):
        named = [(str(name), cast(Volume, volume)) for name, volume in volumes.items()]
    else:
        named = [(None, volume) for volume in volumes] if isinstance(volumes, Sequence) else []
    return named if all(is_stacked(volume) for _, volume in named) else []


def series_of_stacks(
    named: Named, grid: Grid, product: Product, method: str | None, step: np.timedelta64 | None
) -> xr.Dataset:
    """Always lazy. A slot whose scans are all absent is missing."""
    stacks = [(name, stack) for name, volume in named for stack in stacks_of(volume)]
    facts = _contributions(stacks, product)
    step = _step_of(list(facts.values())) if step is None else step
    slots: dict[np.datetime64, list[Place]] = {
        slot_of(time, step): [] for _, one in stacks for time in one.times[~np.isnat(one.times)]
    }
    for place, one in sorted(facts.items(), key=lambda item: (item[1].radar, item[1].time)):
        slots.setdefault(slot_of(one.time, step), []).append(place)
    slots = dict(sorted(slots.items()))
    method = method or method_for(product, all(one.has_errors for one in facts.values()))
    blank = Compositor(grid, product, method)
    blank.added = list({one.radar: one for one in reversed(facts.values())}.values())[::-1]
    template = blank.labelled(next(iter(slots)))
    tasks = [((time, [facts[p].radar for p in own]), own, 1) for time, own in slots.items()]
    shapes = {name: (one.shape, one.dtype) for name, one in template.data_vars.items()}
    compose = partial(_compose, grid, product, method, step)
    arrays = lazy_arrays([stack for _, stack in stacks], compose, tasks, shapes)
    labels = [
        xr.Dataset(coords=product_coords([facts[place] for place in own], grid, product, time))
        for time, own in slots.items()
    ]
    series = joined_slots(labels, step, {one.radar for one in facts.values()})
    variables = {
        name: xr.Variable(("time", *one.dims), arrays[name], one.attrs, one.encoding)
        for name, one in template.data_vars.items()
    }
    return series.assign(variables).assign_attrs(template.attrs | series.attrs)


def _contributions(
    stacks: Sequence[tuple[str | None, Stack]], product: Product
) -> dict[Place, Contribution]:
    facts, sites = {}, []
    for index, (name, stack) in enumerate(stacks):
        for number in range(stack.times.size):
            if outline := stack.outline(number):
                radar = Radar(outline.values(), name)
                facts[Place(index, number)] = Contribution.of(radar, product)
                sites.append((radar.name, radar.site))
    if not facts:
        raise InputError("every scan of the stack is absent; check the selection")
    names = distinct_names(sites)
    return {
        p: one._replace(radar=name) for (p, one), name in zip(facts.items(), names, strict=True)
    }


def _step_of(facts: Sequence[Contribution]) -> np.timedelta64:
    """The longest usual step that gives each scan of a radar a slot of its own."""
    radars = {one.radar for one in facts}
    series = [np.unique([one.time for one in facts if one.radar == name]) for name in radars]
    gaps = np.concatenate([np.diff(times) for times in series])
    longest = _JITTER * np.median(gaps) if gaps.size else 5 * MINUTE
    for step in _USUAL_STEPS[longest >= _USUAL_STEPS].astype("m8[ns]"):
        if all(np.unique(slot_of(times, step)).size == times.size for times in series):
            return step
    raise InputError("the scans are under a minute apart; pass step=, such as '30s'")


def _compose(
    grid: Grid,
    product: Product,
    method: str,
    step: np.timedelta64,
    slot: tuple[np.datetime64, Sequence[str]],
    places: Sequence[tuple[Block, int]],
) -> dict[Hashable, np.ndarray]:
    time, names = slot
    compositor = Compositor(grid, product, method)
    for name, (block, number) in zip(names, places, strict=True):
        if not block.has_values(number):
            continue
        if any(one.radar == name for one in compositor.added):
            warn_of_extra_volumes(name, step)
        else:
            compositor.add(Radar(block.scan(number).values(), name))
    made = compositor.result(time) if compositor.added else compositor.labelled(time)
    return {name: variable.values[None] for name, variable in made.data_vars.items()}


def warn_of_extra_volumes(radar: str, step: np.timedelta64) -> None:
    warn(
        f"radar {radar} has several volumes within {duration_text(step)}, and only the first is "
        "used; pass a shorter step= to use all"
    )
