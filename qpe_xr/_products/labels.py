"""The dimensions, coordinates and provenance of a product."""

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._core.error_scale import ERROR_SCALE, SCALE_ATTRIBUTE
from .._core.provenance import variable_attrs
from .._core.reflectivity import ATTRS
from .._core.sweeps import PREPARATION, with_variables
from .._core.time import MINUTE, SCAN_DELAY, SECOND, as_time, bounded_time, floor_time, scan_delay
from .._core.types import Time
from .._geometry.grid import Grid, require_size
from .kinds import Product
from .radar import Radar


class Contribution(NamedTuple):
    """What a product records of one radar."""

    radar: str
    lon: float
    lat: float
    time: np.datetime64
    period: tuple[np.datetime64, np.datetime64]
    indices: dict[str, dict[str, Any]]
    preparation: dict[str, str]

    @classmethod
    def of(cls, radar: Radar, product: Product) -> "Contribution":
        number = product.sweep_numbers(radar)[0]
        variables = radar.sweeps[number].variables
        indices: dict[str, dict[str, Any]] = {}
        for name in product.indices_of(radar, number):
            attrs = variables[f"qi_{name}"].attrs if f"qi_{name}" in variables else {}
            indices[name] = {key: value for key, value in attrs.items() if key not in ATTRS}
        preparation = json.loads(radar.sweeps[0].attrs.get(PREPARATION, "{}"))
        return cls(radar.name, *radar.site[:2], radar.time, radar.period, indices, preparation)


def layout(grid: Grid, product: Product) -> tuple[tuple[str, ...], tuple[int, ...]]:
    if product.heights is None:
        return ("y", "x"), grid.shape
    shape = (product.heights.size, *grid.shape)
    require_size(shape)
    return ("z", "y", "x"), shape


def product_coords(
    added: Sequence[Contribution],
    grid: Grid,
    product: Product,
    time: Time | None,
    slot: np.timedelta64 | None = None,
) -> xr.Coordinates:
    if time is None:
        time = floor_time(min(one.time for one in added), MINUTE)
    label = as_time("time", time)
    latest = max((one.time for one in added), default=label)
    moments = [label, *(end for one in added for end in one.period)]
    start, end = (edge.astype("datetime64[s]") for edge in (min(moments), max(moments)))
    when = bounded_time(xr.Variable((), np.array(label), fastpath=True), start, end)
    when[SCAN_DELAY] = scan_delay((), (latest - label) / SECOND, slot)
    heights = None if product.heights is None else tuple(product.heights)
    return with_variables(_axes(grid, heights).copy(), when, map(str, when)).coords


@lru_cache(maxsize=8)
def _axes(grid: Grid, heights: tuple[float, ...] | None) -> xr.Dataset:
    """Every product of a run has the same indexes, which are slow to build."""
    coords = grid.coords()
    if heights is not None:
        attrs = variable_attrs(
            "height above sea level", "m", standard_name="altitude", positive="up", axis="Z"
        )
        coords["z"] = xr.Variable("z", np.array(heights), attrs, {"_FillValue": None})
    return xr.Dataset(coords=coords)


def product_attrs(added: Sequence[Contribution], product: Product) -> dict[str, Any]:
    """The parameters of the product and of the indices that weighed it."""
    parameters = product.parameters()
    parameters["indices"] = " ".join(sorted({n for one in added for n in one.indices})) or "none"
    if any(one.preparation for one in added):
        parameters[PREPARATION] = {one.radar: one.preparation for one in added}
    if added and product.forecasts_error(all(one.preparation for one in added)):
        parameters[SCALE_ATTRIBUTE] = ERROR_SCALE
    return variable_attrs(
        f"reflectivity: {product.title}",
        "dBZ",
        product=product.name,
        index_parameters={one.radar: one.indices for one in added},
        radar_sites={one.radar: [round(one.lon, 5), round(one.lat, 5)] for one in added},
        **parameters,
    )
