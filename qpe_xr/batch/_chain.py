"""A config's indices and products as calls, ready to send to workers."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._core.errors import InputError, reading
from .._core.options import current_options, get_option
from .._core.times import as_duration
from ..geometry.grid import Grid
from ..io.cloud import CLOUD_TOP, CLOUD_TYPE
from ..io.terrain import Terrain, open_terrain
from ..products.composite import make_product
from ..products.product import Product
from ..quality.accessor import INDICES
from ._config import Config

# For each satellite index: the argument that takes the product, and the product's kind.
CLOUD_ARGUMENTS = {"cloud_type": ("ct", CLOUD_TYPE), "cloud_top": ("ctth", CLOUD_TOP)}
_POLARIMETRIC = {"clean", "polarimetric", "attenuation"}


class Step(NamedTuple):
    name: str
    function: Callable[..., xr.Dataset]
    arguments: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Chain:
    grid: Grid
    step: np.timedelta64
    steps: list[Step]
    products: dict[str, tuple[Product, str]]
    reflectivity: str | None
    moments: set[str] | None
    offsets: dict[str, float] | None
    history: int
    strict: bool
    options: dict[str, Any]

    @classmethod
    def of(cls, config: Config, grid: Grid) -> "Chain":
        return cls(
            grid=grid,
            step=as_duration("step", config.time.step),
            steps=[_step(config, name) for name in config.quality],
            products={name: product_of(config, name) for name in config.products},
            reflectivity=config.radars.reflectivity,
            moments=moments_needed(config),
            offsets=_offsets(config),
            history=history_length(config),
            strict=config.radars.on_error == "fail",
            options=current_options(),
        )

    def terrains(self) -> list[Terrain]:
        given = [step.arguments.get("dem") for step in self.steps]
        given += [getattr(product, "dem", None) for product, _ in self.products.values()]
        return list({terrain.key: terrain for terrain in given if terrain}.values())


def terrain_of(
    config: Config, given: Mapping[str, Any] | None = None, required: bool = False
) -> Terrain | None:
    dem = (given or {}).get("dem", config.terrain.dem)
    if dem is None and get_option("dem") is None:
        if required:
            raise InputError('it needs terrain; add [terrain] with dem = "terrain.tif"')
        return None
    if dem in ("copernicus", ["copernicus"]):
        return open_terrain("copernicus")
    paths = dem and [config.path(item) for item in ([dem] if isinstance(dem, str) else dem)]
    return open_terrain(paths, config.terrain.crs)


def product_of(config: Config, name: str) -> tuple[Product, str]:
    """The product, and the method that merges its radars."""
    given = dict(config.products[name])
    kind, method = given.pop("product", name), given.pop("method", "weighted")
    if kind == "pp":
        given["dem"] = terrain_of(config, given, required=True)
    return make_product(kind, given), method


def history_length(config: Config) -> int:
    """The slots that ``average`` looks at, the current one included."""
    history = config.quality.get("average", {}).get("history", 1)
    if isinstance(history, str):
        history = int(as_duration("history", history) // as_duration("step", config.time.step))
    if not isinstance(history, int) or not 1 <= history <= 1000:
        raise InputError("history must be 1 to 1000 slots, or a duration like '30min'")
    return history


def moments_needed(config: Config) -> set[str] | None:
    """Besides the reflectivity; None for all."""
    custom = any(not INDICES[name].__module__.startswith("qpe_xr.") for name in config.quality)
    if custom or "from_variable" in config.quality:
        return None
    moments = {"RHOHV", "PHIDP"} if _POLARIMETRIC & config.quality.keys() else set()
    return moments | {config.radars.reflectivity or "DBZH"}


def _step(config: Config, name: str) -> Step:
    arguments = dict(config.quality[name])
    if "dem" in inspect.signature(INDICES[name]).parameters:
        arguments["dem"] = terrain_of(config, arguments, required=True)
    if isinstance(arguments.get("freezing_level"), str):
        arguments["freezing_level"] = config.path(arguments["freezing_level"])
    return Step(name, INDICES[name], arguments)


def _offsets(config: Config) -> dict[str, float] | None:
    offsets = config.radars.offsets
    if not isinstance(offsets, str):
        return offsets
    with reading(config.path(offsets), "a result of qx.radar_offsets"):
        return xr.load_dataset(config.path(offsets))["offset"].fillna(0).to_series().to_dict()
