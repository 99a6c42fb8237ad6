"""Merging radars into one map as they come, and maps into a series."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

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
from .labels import Contribution, layout, product_attrs, product_coords
from .merge import PLACED_METHODS, Merger, Place, label_composite
from .radar import Radar


class Layer(NamedTuple):
    """One radar's product. ``read`` gives its values and quality, on (2, level, footprint cell)."""

    facts: Contribution
    site: Site
    reach: float
    max_range: float
    read: Callable[[], np.ndarray]

    @classmethod
    def of(cls, radar: Radar, grid: Grid, product: Product) -> "Layer":
        reduced = product.reduce(product.select(radar), grid)
        facts = Contribution.of(radar, product)
        return cls(facts, radar.site, radar.reach, radar.max_range, lambda: reduced)


class Compositor:
    """Takes radars one by one, so that only one need be in memory."""

    def __init__(self, grid: Grid, product: Product, method: str = "weighted") -> None:
        self._grid, self._product, self._method = grid, product, method
        *levels, rows, columns = layout(grid, product)[1]
        count = int(np.prod(levels))
        self._mergers = [Merger(rows * columns, method, product.average) for _ in range(count)]
        self.added: list[Contribution] = []

    def add(self, radar: Radar) -> None:
        self.add_layer(Layer.of(radar, self._grid, self._product))

    def add_layer(self, layer: Layer) -> None:
        around, place = (layer.site, layer.reach, self._grid), None
        if self._method in PLACED_METHODS:
            place = Place(footprint(*around).distances, layer.max_range)
        dbz, quality = layer.read()
        for level, merger in enumerate(self._mergers):
            merger.add(runs(*around), dbz[level], quality[level], place)
        self.added.append(layer.facts)

    def result(self, time: Time | None = None, slot: np.timedelta64 | None = None) -> xr.Dataset:
        composite = self.labelled(time, slot)
        if not composite.variables["radar_count"].values.any():
            warn(
                f"a {self._product.name} composite is empty: no radar reaches the grid with data "
                "of a quality above 0"
            )
        return composite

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


def method_for(product: Product, are_prepared: bool) -> str:
    return "precision" if product.forecasts_error(are_prepared) else "weighted"
