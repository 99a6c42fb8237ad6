"""Radar rain from volumes, of which only one is prepared at a time."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from .._core.time import slot_of
from .._core.types import Volume, Volumes
from .._geometry.grid import Grid, grid_covering
from .._io.trees import in_single_scans, map_volume
from .._precipitation.spool import Spool, lazy_steps
from .._prepare import prepared_scan, prepared_sweeps
from .._products.composite import series_of
from .._products.compositor import Compositor, Layer, joined_slots
from .._products.kinds import Surface
from .._products.radar import Radar, as_radars, distinct_names, each_radar, is_lazy_input
from .._products.stacks import named_stacks, series_of_stacks, warn_of_extra_volumes
from .settings import Settings

_METHOD = "precision"


def rain_of_volumes(volumes: Volumes, settings: Settings, spool: Spool | None) -> xr.Dataset:
    """Lazy: from the ``spool``, or without one from the lazy volumes themselves."""
    if settings.grid is None and not isinstance(volumes, Volume | Mapping):
        volumes = list(volumes)
    grid = settings.grid or Grid.of(grid_covering(volumes, settings.resolution, settings.crs))
    product = Surface(variable="RATE", dem=settings.terrain, freezing_level=settings.freezing_level)
    if stacks := named_stacks(volumes):
        stacks = [(name, _prepared_stack(stack, settings)) for name, stack in stacks]
        return series_of_stacks(stacks, grid, product, _METHOD, settings.step)
    if spool is None:
        radars = [_prepared(radar, settings) for radar in as_radars(volumes)]
        return series_of(radars, grid, product, _METHOD, settings.step)
    layers = []
    for radar in each_radar(volumes):
        radar = _prepared(Radar([sweep.compute() for sweep in radar.sweeps], radar.name), settings)
        layer = Layer.of(radar, grid, product)
        layers.append(layer._replace(read=spool.put(layer.read())))
    slots = []
    for time, own in sorted(_by_slot(layers, settings.step).items()):
        compositor = Compositor(grid, product, _METHOD)
        for layer in own:
            compositor.add_layer(layer)
        slots.append(_spooled(compositor.result(time), spool))
    return joined_slots(slots, settings.step, {layer.facts.radar for layer in layers})


def _prepared(radar: Radar, settings: Settings) -> Radar:
    given = settings.terrain, settings.band, settings.freezing_level, settings.clutter
    return Radar(prepared_sweeps(radar.sweeps, *given), radar.name)


def _prepared_stack(volume: Volume, settings: Settings) -> Volume:
    """Lazy, so that a stack in memory does not grow by its indices."""
    lazy = volume if is_lazy_input(volume) else in_single_scans(volume)
    given = settings.terrain, settings.band, settings.freezing_level, settings.clutter
    return map_volume(partial(prepared_scan, *given), lazy)


def _by_slot(layers: Sequence[Layer], step: np.timedelta64) -> dict[np.datetime64, Iterable[Layer]]:
    """The first volume of each radar in each slot, as in a batch run."""
    names = distinct_names([(layer.facts.radar, layer.site) for layer in layers])
    slots: dict[np.datetime64, dict[str, Layer]] = {}
    for name, layer in sorted(
        zip(names, layers, strict=True), key=lambda x: (x[0], x[1].facts.time)
    ):
        own = slots.setdefault(slot_of(layer.facts.time, step), {})
        if name in own:
            warn_of_extra_volumes(name, step)
        own.setdefault(name, layer._replace(facts=layer.facts._replace(radar=name)))
    return {time: own.values() for time, own in slots.items()}


def _spooled(composite: xr.Dataset, spool: Spool) -> xr.Dataset:
    maps = composite[["RATE", "quality"]].assign_coords(composite.coords)
    stacked = np.stack([variable.values for variable in maps.values()])
    lazy = lazy_steps([spool.put(stacked[None])], stacked.shape)[0]
    return maps.copy(data={"RATE": lazy[0], "quality": lazy[1]})
