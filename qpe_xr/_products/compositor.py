"""Merging radars into one map as they come, and maps into a series."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from .._core.errors import warn
from .._core.provenance import storable
from .._core.sweeps import Site
from .._core.time import SCAN_DELAY, duration_text
from .._core.types import Time
from .._geometry.grid import Grid
from .._geometry.tables import footprint, runs
from .kinds import Product
from .labels import Contribution, label_stack, layout, product_attrs, product_coords
from .merge import PLACED_METHODS, Merger, Place, label_composite
from .radar import Radar
from .variables import as_variable

Merge: TypeAlias = str | Callable[[xr.Dataset], Sequence[np.ndarray]]


class Layer(NamedTuple):
    """One radar's product, as ``Product.reduce`` gives it."""

    facts: Contribution
    site: Site
    reach: float
    reduced: np.ndarray

    @classmethod
    def of(cls, radar: Radar, grid: Grid, product: Product) -> "Layer":
        reduced = product.reduce(product.select(radar), grid)
        return cls(Contribution.of(radar, product), radar.site, radar.reach, reduced)


def on_whole_grid(
    reduced: np.ndarray, site: Site, reach: float, grid: Grid, product: Product, rows: int
) -> np.ndarray:
    full = np.empty((rows, reduced.shape[1], grid.shape[0] * grid.shape[1]), np.float32)
    full[0], full[1], full[2:] = np.nan, 0, 1
    full[: len(reduced), :, footprint(site, reach, grid).cells] = reduced
    return full.reshape(rows, *layout(grid, product)[1])


class Compositor:
    """Takes radars one by one, so that only one need be in memory.

    A function as the ``method`` gets the stack of all, and gives the values and perhaps their
    quality. Else that is the quality of the best radar.
    """

    def __init__(self, grid: Grid, product: Product, method: Merge = "weighted") -> None:
        self._grid, self._product = grid, product
        self._method = "best" if callable(method) else method
        self._function = method if callable(method) else None
        *levels, rows, columns = layout(grid, product)[1]
        count = int(np.prod(levels))
        self._mergers = [
            Merger(rows * columns, self._method, product.average) for _ in range(count)
        ]
        self._layers: list[Layer] = []
        self.added: list[Contribution] = []

    def add(self, radar: Radar) -> None:
        self.add_layer(Layer.of(radar, self._grid, self._product))

    def add_layer(self, layer: Layer) -> None:
        around, place = (layer.site, layer.reach, self._grid), None
        if self._method in PLACED_METHODS:
            place = Place(footprint(*around).distances, layer.facts.max_range)
        for level, merger in enumerate(self._mergers):
            merger.add(runs(*around), place, *layer.reduced[:, level])
        self.added.append(layer.facts)
        self._layers += [layer] * bool(self._function)

    def _by_function(self, composite: xr.Dataset, time: Time | None) -> xr.Dataset:
        assert self._function
        rows = max(len(layer.reduced) for layer in self._layers)
        maps = [
            on_whole_grid(one.reduced, one.site, one.reach, self._grid, self._product, rows)
            for one in self._layers
        ]
        stack = label_stack(np.stack(maps, axis=1), self.added, self._grid, self._product, time)
        values, *own = self._function(as_variable(stack))
        quality = np.where(np.isnan(values), 0, own[0] if own else composite["quality"].values)
        merged = composite[self._product.variable].copy(data=values.astype(np.float32))
        return composite.assign(
            {
                merged.name: merged.assign_attrs(merge_method="function"),
                "quality": composite["quality"].copy(data=quality.astype(np.float32)),
            }
        )

    def result(self, time: Time | None = None, slot: np.timedelta64 | None = None) -> xr.Dataset:
        composite = self.labelled(time, slot)
        if not composite.variables["radar_count"].values.any():
            warn(
                f"a {self._product.name} composite is empty: no radar reaches the grid with data "
                "of a quality above 0"
            )
        return self._by_function(composite, time) if self._layers else composite

    def labelled(self, time: Time | None = None, slot: np.timedelta64 | None = None) -> xr.Dataset:
        """As ``result``, where an empty map is no surprise."""
        dims, shape = layout(self._grid, self._product)
        levels = list(zip(*(merger.result() for merger in self._mergers), strict=True))
        return label_composite(
            [
                xr.Variable(dims, (np.stack(arrays) if arrays[1:] else arrays[0]).reshape(shape))
                for arrays in levels
            ],
            product_coords(self.added, self._grid, self._product, time, slot),
            product_attrs(self.added, self._product),
            [one.radar for one in self.added],
            self._method,
            self._product.average,
        )


def joined_slots(
    series: Sequence[xr.Dataset], step: np.timedelta64, radars: set[str]
) -> xr.Dataset:
    joined = xr.concat(series, "time", "all", ["time_bnds", SCAN_DELAY], "override", join="exact")
    joined[SCAN_DELAY].attrs["slot"] = duration_text(step)
    return joined.assign_attrs(radars=storable(sorted(radars)))


def method_for(product: Product, have_errors: bool) -> str:
    return "precision" if product.forecasts_error(have_errors) else "weighted"
