"""A config's indices and products as calls, ready to send to workers."""

import inspect
import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._core.errors import InputError, reading
from ..._core.options import current_options, get_option
from ..._core.time import as_duration
from ..._geometry.grid import Grid
from ..._io.grids import CLOUD_TOP, CLOUD_TYPE, Terrain, main_variable, open_field, open_terrain
from ..._io.radar import SiteLike
from ..._io.transport import version_of
from ..._precipitation.rates import MOMENTS
from ..._prepare import USED_MOMENTS, prepare
from ..._products.composite import make_product
from ..._products.compositor import method_for
from ..._products.kinds import Product
from ..._quality.accessor import INDICES, is_built_in, register_index
from ..._quality.climatology import clutter_map
from ..._quality.phase import PHASE_NAMES
from .clutter import clutter_file
from .keys import Config

# For each satellite index: the argument that takes the product, and the product's kind.
CLOUD_ARGUMENTS = {"cloud_type": ("ct", CLOUD_TYPE), "cloud_top": ("ctth", CLOUD_TOP)}
_POLARIMETRIC = {"clean", "polarimetric", "attenuation"}


_registered: dict[str, bytes] = {}  # the indices that this worker has from a run


class Step(NamedTuple):
    name: str
    function: Callable[..., xr.Dataset]
    arguments: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Chain:
    grid: Grid
    step: np.timedelta64
    steps: list[Step]
    rain_rate: dict[str, Any] | None
    products: dict[str, tuple[Product, str]]
    reflectivity: str | None
    moments: set[str] | None
    offsets: dict[str, float] | None
    site: SiteLike
    history: int
    strict: bool
    options: dict[str, Any]
    users_indices: dict[str, bytes]

    @classmethod
    def of(cls, config: Config, grid: Grid) -> "Chain":
        return cls(
            grid=grid,
            step=as_duration("step", config.time.step),
            steps=[_step(config, name) for name in config.quality],
            rain_rate=None
            if config.rain_rate is None
            else _with_level_file(config, config.rain_rate),
            products={name: product_of(config, name) for name in config.products},
            reflectivity=config.radars.reflectivity,
            moments=moments_needed(config),
            offsets=_offsets(config),
            site=config.radars.site,
            history=history_length(config),
            strict=config.radars.on_error == "fail",
            options=current_options(),
            users_indices=_pickled_indices(),
        )

    def level_files(self) -> set[Path]:
        """The files of freezing levels."""
        given = [step.arguments.get("freezing_level") for step in self.steps]
        given.append((self.rain_rate or {}).get("freezing_level"))
        given += [getattr(product, "freezing_level", None) for product, _ in self.products.values()]
        return {path for path in given if isinstance(path, Path)}

    def register_indices(self) -> None:
        """Make the user's indices known to this worker, as one may call another."""
        for name, pickled in self.users_indices.items():
            if name not in INDICES or _registered.get(name, pickled) != pickled:
                with suppress(ImportError, AttributeError):  # one that this run may not even use
                    register_index(pickle.loads(pickled))
                    _registered[name] = pickled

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
    given = _with_level_file(config, config.products[name])
    kind, method = given.pop("product", name), given.pop("method", None)
    if kind == "surface" and prepares(config):
        given.setdefault("variable", "RATE")
    if kind in ("pp", "surface"):
        given["dem"] = terrain_of(config, given, required=kind == "pp")
    if isinstance(given.get("profile"), str):
        with reading(config.path(given["profile"]), "a result of qx.vertical_profile"):
            given["profile"] = xr.load_dataset(config.path(given["profile"]))
    product = make_product(kind, given)
    return product, method or method_for(product, prepares(config))


def step_functions() -> dict[str, Callable[..., Any]]:
    """What ``[quality]`` can name."""
    return {"prepare": prepare, **INDICES}


def prepares(config: Config) -> bool:
    return "prepare" in config.quality and "prepare" not in INDICES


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
    custom = any(not is_built_in(step_functions()[name]) for name in config.quality)
    if custom or "from_variable" in config.quality:
        return None
    moments = {"RHOHV", *PHASE_NAMES} if _POLARIMETRIC & config.quality.keys() else set()
    if any(given.get("product", name) == "surface" for name, given in config.products.items()):
        moments.add("RHOHV")
    if prepares(config):
        moments.update(USED_MOMENTS)
    if config.rain_rate is not None:
        moments.update(MOMENTS)
    return moments | {config.radars.reflectivity or "DBZH"}


def _pickled_indices() -> dict[str, bytes]:
    from cloudpickle import dumps

    pickled = {}
    for name, index in INDICES.items():
        if not is_built_in(index):
            with suppress(pickle.PicklingError, TypeError):
                pickled[name] = dumps(index)
    return pickled


def _step(config: Config, name: str) -> Step:
    arguments = _with_level_file(config, config.quality[name])
    function = step_functions()[name]
    if "dem" in inspect.signature(function).parameters:
        arguments["dem"] = terrain_of(config, arguments, required=needs_terrain(function))
        if function is clutter_map and "blockage" not in config.quality and not prepares(config):
            arguments["dem"] = None  # no other step knows the terrain's shadows
    if "clutter" in arguments and is_built_in(function):
        arguments["clutter"] = clutter_file(config, arguments["clutter"])
    return Step(name, function, arguments)


def needs_terrain(function: Callable[..., Any]) -> bool:
    return function not in (prepare, clutter_map)


def _with_level_file(config: Config, given: Mapping[str, Any]) -> dict[str, Any]:
    level = given.get("freezing_level")
    return (
        {**given, "freezing_level": config.path(level)} if isinstance(level, str) else dict(given)
    )


def _offsets(config: Config) -> dict[str, float] | None:
    offsets = config.radars.offsets
    if not isinstance(offsets, str):
        return offsets
    with reading(config.path(offsets), "a result of qx.radar_offsets"):
        return xr.load_dataset(config.path(offsets))["offset"].fillna(0).to_series().to_dict()


def with_levels(arguments: dict[str, Any]) -> dict[str, Any]:
    level = arguments.get("freezing_level")
    return arguments | ({"freezing_level": read_levels(level)} if isinstance(level, Path) else {})


def read_levels(path: Path) -> xr.DataArray:
    return _field(path, version_of(path))


@lru_cache(maxsize=2)
def _field(path: Path, version: str) -> xr.DataArray:
    return main_variable(open_field(path))
