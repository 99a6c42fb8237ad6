"""The dimensions, coordinates and provenance of a product."""

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._core.error_scale import ERROR_SCALE, SCALE_ATTRIBUTE
from .._core.provenance import CHAIN, PREPARATION, dataset_attrs, variable_attrs, with_steps
from .._core.reflectivity import ATTRS
from .._core.sweeps import with_variables
from .._core.time import MINUTE, SCAN_DELAY, SECOND, as_time, bounded_time, floor_time, scan_delay
from .._core.types import Chunks, Time
from .._geometry.grid import GRID_MAPPING, Grid, require_size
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
    max_range: float
    has_errors: bool
    chain: str | None

    @classmethod
    def of(cls, radar: Radar, product: Product) -> "Contribution":
        number = product.sweep_numbers(radar)[0]
        variables = radar.sweeps[number].variables
        indices: dict[str, dict[str, Any]] = {}
        for name in product.indices_of(radar, number):
            attrs = variables[f"qi_{name}"].attrs if f"qi_{name}" in variables else {}
            indices[name] = {key: value for key, value in attrs.items() if key not in ATTRS}
        preparation = json.loads(radar.sweeps[0].attrs.get(PREPARATION, "{}"))
        return cls(
            radar.name,
            *radar.site[:2],
            radar.time,
            radar.period,
            indices,
            preparation,
            radar.max_range,
            radar.has_errors,
            radar.sweeps[0].attrs.get(CHAIN),
        )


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
    if added and product.forecasts_error(all(one.has_errors for one in added)):
        parameters[SCALE_ATTRIBUTE] = ERROR_SCALE
    if len({one.chain for one in added}) == 1 and added[0].chain:
        parameters |= with_steps({CHAIN: added[0].chain}, *product.steps())
    return variable_attrs(
        f"reflectivity: {product.title}",
        "dBZ",
        product=product.name,
        index_parameters={one.radar: one.indices for one in added},
        radar_sites={one.radar: [round(one.lon, 5), round(one.lat, 5)] for one in added},
        **parameters,
    )


def label_stack(
    maps: np.ndarray,
    added: Sequence[Contribution],
    grid: Grid,
    product: Product,
    time: Time | None,
    chunks: Chunks = None,
) -> xr.Dataset:
    """``maps`` are the values, the quality and perhaps the weight, each on (radar, ...)."""
    attrs, mapping = product_attrs(added, product), {"grid_mapping": GRID_MAPPING}
    scale = {SCALE_ATTRIBUTE: attrs.get(SCALE_ATTRIBUTE)}
    title, dims = "quality of the radar's product", ("radar", *layout(grid, product)[0])
    described = {
        "DBZH": ATTRS | attrs,
        "quality": variable_attrs(title, "1", indices=attrs["indices"], **scale),
        "weight": variable_attrs("weight from the indices that are no errors", "1"),
    }
    stack = xr.Dataset(
        {
            name: (dims, own, described[name] | mapping)
            for name, own in zip(described, maps, strict=False)
        },
        product_coords(added, grid, product, time),
        dataset_attrs("Products of single radars", product=attrs["product"]),
    )
    if chunks is not None:
        stack = stack.chunk(chunks).assign_coords(time_bnds=stack["time_bnds"].variable)
    coords = {
        "radar": ([one.radar for one in added], {"long_name": "radar name"}),
        "radar_longitude": (
            [one.lon for one in added],
            variable_attrs("radar longitude", "degrees_east"),
        ),
        "radar_latitude": (
            [one.lat for one in added],
            variable_attrs("radar latitude", "degrees_north"),
        ),
    }
    if SCALE_ATTRIBUTE in attrs:
        ranges = [one.max_range for one in added]
        coords["radar_range"] = ranges, variable_attrs("range over the ground", "m")
    return stack.assign_coords({name: ("radar", *parts) for name, parts in coords.items()})
