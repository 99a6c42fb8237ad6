"""A config's chain and products as an executor, ready to send to workers."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._chain import (
    USED_MOMENTS,
    Branch,
    Chain,
    Executor,
    Needs,
    Step,
    branch_of,
    is_built_in,
    needs_of,
)
from ..._core.errors import InputError, reading
from ..._core.options import get_option
from ..._core.time import as_duration
from ..._geometry.grid import Grid
from ..._io.grids import CLOUD_TOP, CLOUD_TYPE, Terrain, main_variable, open_field, open_terrain
from ..._io.hdf5 import load_result
from ..._io.radar import SiteLike
from ..._io.transport import version_of
from ..._precipitation.rates import MOMENTS
from ..._prepare import prepare
from ..._products.composite import make_product
from ..._products.compositor import method_for
from ..._products.kinds import Product
from ..._quality.accessor import INDICES
from ..._quality.climatology import clutter_map
from ..._quality.phase import PHASE_NAMES
from .clutter import clutter_file
from .keys import Config

# For each satellite index: the argument that takes the product, and the product's kind.
CLOUD_ARGUMENTS = {"cloud_type": ("ct", CLOUD_TYPE), "cloud_top": ("ctth", CLOUD_TOP)}
_POLARIMETRIC = {"clean", "polarimetric", "attenuation"}


@dataclass(frozen=True, eq=False)
class Workflow:
    """``arguments`` are the tables of ``[quality]`` and ``rain_rate``, with their files found."""

    executor: Executor
    arguments: dict[str, dict[str, Any]]
    rain_rate: dict[str, Any] | None
    reflectivity: str | None
    moments: set[str] | None
    offsets: dict[str, float] | None
    site: SiteLike
    history: int
    strict: bool

    @classmethod
    def of(cls, config: Config, grid: Grid) -> "Workflow":
        arguments = {name: _arguments(config, name) for name in config.quality}
        rate = None if config.rain_rate is None else _with_level_file(config, config.rain_rate)
        given = arguments["prepare"] if prepares(config) else {"dem": terrain_of(config)}
        steps, branches = _polar_steps(config, arguments, rate), {}
        for name in config.products:
            if config.chain and not config.products[name] and name == product_name(config.chain):
                branches[name] = branch_of(config.chain, given)
            else:
                product, method = product_of(config, name)
                branches[name] = Branch.of(steps, product, Step.of("merge", method, {}))
        return cls(
            Executor(branches, grid, as_duration("step", config.time.step), given),
            arguments,
            rate,
            reflectivity=config.radars.reflectivity,
            moments=moments_needed(config),
            offsets=_offsets(config),
            site=config.radars.site,
            history=history_length(config),
            strict=config.radars.on_error == "fail",
        )

    @property
    def grid(self) -> Grid:
        return self.executor.grid

    @property
    def step(self) -> np.timedelta64:
        return self.executor.slot

    @property
    def steps(self) -> tuple[Step, ...]:
        return next(iter(self.products.values())).polar

    @property
    def products(self) -> Mapping[str, Branch]:
        return self.executor.branches

    def _given(self, key: str) -> list[Any]:
        tables = [step.settings for step in self.steps]
        tables += [*self.arguments.values(), *(vars(one.product) for one in self.products.values())]
        return [table[key] for table in tables if table.get(key) is not None]

    def level_files(self) -> set[Path]:
        """The files of freezing levels."""
        return {path for path in self._given("freezing_level") if isinstance(path, Path)}

    def terrains(self) -> list[Terrain]:
        return list({one.key: one for one in map(open_terrain, self._given("dem"))}.values())

    def with_levels_read(self) -> Executor:
        branches = {
            name: replace(one, product=replace(one.product, **with_levels(vars(one.product))))
            for name, one in self.products.items()
        }
        return replace(self.executor, branches=branches, given=with_levels(self.executor.given))


def product_name(chain: Chain) -> str:
    """Of the folder that holds a chain's maps."""
    return next(step.use for step in chain._steps if step.role == "product")


def _polar_steps(
    config: Config, arguments: Mapping[str, dict[str, Any]], rate: dict[str, Any] | None
) -> list[Step]:
    """``[quality]`` and ``[rain_rate]`` are a short form of these."""
    steps: list[Step] = []
    for name, own in arguments.items():
        if name == "prepare" and prepares(config):
            steps += (config.chain or Chain.default())._polar()
            continue
        # The config's own terrain is an input, and no setting.
        is_input = "dem" not in config.quality[name] and own.get("dem") is not None
        settings = {k: v for k, v in own.items() if k != "dem" or not is_input}
        steps.append(Step(name, name, settings, INDICES[name]))
    if rate is not None:
        rate = rate | ({"dem": terrain_of(config, rate)} if "dem" in rate else {})
        steps = [step for step in steps if step.role != "rate"] + [
            Step.of("rate", "rain_rate", rate)
        ]
    names = [step.name for step in steps]
    return [
        replace(s, name=f"{s.name}_again") if s.name in names[:n] else s
        for n, s in enumerate(steps)
    ]


def tables_by_method(config: Config) -> dict[str, Mapping[str, Any]]:
    """The settings of the polar steps that a config names."""
    steps = config.chain._polar() if config.chain else ()
    return {**config.quality, **{step.use: step.settings for step in steps}}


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
    if kind == "surface" and prepares(config) and "rate" in (config.chain or Chain.default()).steps:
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
    history = tables_by_method(config).get("average", {}).get("history", 1)
    if isinstance(history, str):
        history = int(as_duration("history", history) // as_duration("step", config.time.step))
    if not isinstance(history, int) or not 1 <= history <= 1000:
        raise InputError("history must be 1 to 1000 slots, or a duration like '30min'")
    return history


def moments_needed(config: Config) -> set[str] | None:
    """Besides the reflectivity; None for all."""
    if config.chain:
        # All that our own steps may use, so that a change of chain does not change its files.
        needs = Needs.of([Needs(), needs_of(config.chain._polar())])
        needed = needs.to_read()
        return needed and needed | {config.radars.reflectivity or "DBZH"}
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


def _arguments(config: Config, name: str) -> dict[str, Any]:
    arguments = _with_level_file(config, config.quality[name])
    function = step_functions()[name]
    if "dem" in inspect.signature(function).parameters:
        arguments["dem"] = terrain_of(config, arguments, required=needs_terrain(function))
        if function is clutter_map and "blockage" not in config.quality and not prepares(config):
            arguments["dem"] = None  # no other step knows the terrain's shadows
    if "clutter" in arguments and is_built_in(function):
        arguments["clutter"] = clutter_file(config, arguments["clutter"])
    return arguments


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
        return load_result(config.path(offsets))["offset"].fillna(0).to_series().to_dict()


def with_levels(arguments: Mapping[str, Any]) -> dict[str, Any]:
    level = arguments.get("freezing_level")
    return dict(arguments) | (
        {"freezing_level": read_levels(level)} if isinstance(level, Path) else {}
    )


def read_levels(path: Path) -> xr.DataArray:
    return _field(path, version_of(path))


@lru_cache(maxsize=2)
def _field(path: Path, version: str) -> xr.DataArray:
    return main_variable(open_field(path))
