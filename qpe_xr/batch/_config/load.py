"""Reading a config, and checking all of it before any work begins."""

import inspect
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pydantic
import xarray as xr

from ..._chain import Chain, chain_from_table, is_built_in, require_bands
from ..._core.errors import (
    InputError,
    reading,
    require_choice,
    require_number,
    require_positive,
    suggestion,
)
from ..._core.sweeps import Site
from ..._core.time import Calendar, as_duration, as_last_time, as_time
from ..._geometry.grid import crs_text, make_grid
from ..._io.grids import open_field
from ..._io.radar import as_site, build_sweep
from ..._io.transport import MAX_RANGE, read_toml, require_version
from ..._precipitation.rates import rain_rate
from ..._prepare import prepare
from ..._products.merge import METHODS
from ..._quality.total import Names
from .clutter import clutter_file
from .keys import Config, ConfigLike
from .networks import READERS, network_tables
from .workflow import (
    CLOUD_ARGUMENTS,
    history_length,
    needs_terrain,
    prepares,
    product_name,
    product_of,
    step_functions,
    terrain_of,
)

_FOR_PAPER = {"gauges", "networks", "calibration"}  # without any, its rain is unadjusted
_RESERVED = re.compile(r"precipitation|calibration|sums_.*|maxima_\d.*")
_PREPARED_INDICES = ["clean", "blockage", "attenuation", "height", "beam_width", "overhang"]
_NEED_REAL_DATA = (*CLOUD_ARGUMENTS, "average", "from_variable", "total", "clutter_map")


def load_config(config: ConfigLike) -> Config:
    """Read and check the settings of a batch run.

    Parameters
    ----------
    config : path, dict or Config
        A TOML file, or a dict of the same keys. A file's paths start from its folder, and a dict's
        from the current one.

    Returns
    -------
    Config
        The checked settings.
    """
    if isinstance(config, Config):
        return config
    if isinstance(config, Mapping):
        return _checked(_parse(config, Path.cwd()))
    with reading(config, "a config"):
        path = Path(config).expanduser().absolute()
        return _checked(_parse(read_toml(path), path.parent))


def ready_to_run(config: ConfigLike) -> Config:
    """With the modules imported that its chain names. Merely loading a config imports none."""
    config = load_config(config)
    return config.model_copy(update={"chain": config.chain and config.chain._resolved()})


def _with_chain(given: dict[str, Any], folder: Path) -> dict[str, Any]:
    """``[chain]`` stands for ``prepare``, its own product, and the input of the rain."""
    radars = given.get("radars") if isinstance(given.get("radars"), dict) else {}
    inputs = {k: v for k, v in (radars or {}).items() if k in ("band", "freezing_level", "clutter")}
    chain = given.get("chain")
    if chain is None:
        if inputs:
            raise InputError(f"radars.{min(inputs)} needs a [chain]; or give it to quality.prepare")
        return given
    if given.get("quality") or "rain_rate" in given:
        raise InputError("with [chain], leave out [quality] and [rain_rate]; make steps of them")
    with _key("chain"):
        if isinstance(chain, str):
            chain = Chain.load(folder / Path(chain).expanduser())
        elif isinstance(chain, dict):
            chain = chain_from_table(Chain, chain, folder)
        elif not isinstance(chain, Chain):
            raise InputError("should be a table, or the name of a chain's file")
    name, products = product_name(chain), given.get("products", {})
    if isinstance(products, dict):
        if products.get(name):
            raise InputError(f"products.{name} is the chain's own product; set it in [chain]")
        products = {name: {}, **products}
    if isinstance(rain := given.get("precipitation"), dict):
        for key in sorted({"method", "motion", "check", "window"} & rain.keys()):
            raise InputError(
                f"with [chain], precipitation.{key} belongs to its steps; set it there"
            )
        adjust = chain._get("adjust")
        own = dict(adjust.settings) if adjust and adjust.use in ("estimate", "paper") else {}
        own |= (
            {"method": "paper"}
            if adjust and adjust.use == "paper" and rain.keys() & _FOR_PAPER
            else {}
        )
        given["precipitation"] = {"input": name, **own, **rain}
    return given | {"chain": chain, "quality": {"prepare": inputs}, "products": products}


def _parse(given: Mapping[str, Any], folder: Path) -> Config:
    require_version(given.get("version"))
    tables = _with_chain(_with_text_paths(given), folder)
    try:
        config = Config.model_validate(tables)
        config._base = folder
        return config
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(part) for part in first["loc"][:2])
        cause = first["msg"].removeprefix("Value error, ")
        cause = cause.replace("Field required", "is missing; see `qpe-xr init`")
        cause = cause.replace("valid dictionary", "table, as {}").replace("Input should", "should")
        raise InputError(f"{place}: {cause}".removeprefix(": ")) from None


def _with_text_paths(value: object) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_text_paths(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_text_paths(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@contextmanager
def _key(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _checked(config: Config) -> Config:
    with _key("time"):
        as_duration("step", config.time.step)
        start, end = config.time.start, config.time.end
        times = [] if start is None else [as_time("start", start)]
        times += [] if end is None else [as_last_time("end", end)]
        if times != sorted(times):
            raise InputError("start is after end")
    with _key("radars"):
        site = config.radars.site
        for position in site.values() if isinstance(site, dict) else [site] if site else ():
            as_site(position)
    with _key("grid"):
        require_positive("resolution", config.grid.resolution)
        crs_text(config.grid.crs or "EPSG:4326")
        if config.grid.bounds is not None:
            if config.grid.crs is None:
                raise InputError("bounds need a crs")
            make_grid(config.grid.crs, config.grid.bounds, config.grid.resolution)
    with _key("terrain"):
        terrain_of(config)
    for number, name in enumerate(config.quality):
        with _key(f"quality.{name}"):
            _check_index(config, name, list(config.quality)[:number])
    if config.rain_rate is not None:
        with _key("rain_rate"):
            _check_arguments(rain_rate, config.rain_rate)
            arguments = dict(config.rain_rate)
            if isinstance(arguments.get("freezing_level", ""), str):  # a file, read later
                arguments["freezing_level"] = 0
            rain_rate(_blank_sweep(), **arguments)
    if not config.products:
        raise InputError("products: name at least one, as cmax = {}")
    for name, given in config.products.items():
        with _key(f"products.{name}"):
            if not re.fullmatch(r"\w[\w-]*", name) or _RESERVED.fullmatch(name):
                raise InputError("this cannot name a product's folder; choose another name")
            if config.chain and name == product_name(config.chain):
                continue
            product, method = product_of(config, name)
            require_choice("method", method, METHODS)
            _check_flags(type(product), given)
            if product.variable == "RATE" and config.rain_rate is None and not prepares(config):
                raise InputError("variable = 'RATE' needs a [rain_rate] table, which may be empty")
            _check_index_names(config, product.indices, list(config.quality))
    with _key("precipitation"):
        _check_precipitation(config)
    return config


def _check_arguments(function: Callable[..., Any], given: Mapping[str, Any]) -> None:
    """Against the function's parameters after its first."""
    parameters = dict(list(inspect.signature(function).parameters.items())[1:])
    unknown = sorted(given.keys() - parameters.keys())
    if unknown:
        key = unknown[0]
        raise InputError(f"unknown key {key!r}; {suggestion(key, parameters)}")
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in given:
            raise InputError(f"{key} is missing")
    _check_flags(function, given)


def _check_flags(function: Callable[..., Any], given: Mapping[str, Any]) -> None:
    """The text "false" would count as true."""
    for key, parameter in inspect.signature(function).parameters.items():
        if parameter.annotation in (bool, bool | None) and not isinstance(
            given.get(key, True), bool
        ):
            raise InputError(f"{key} must be true or false, without quotes")


def _check_index_names(config: Config, names: Names, earlier: list[str]) -> None:
    made = [
        config.quality[key].get("name", config.quality[key].get("variable", key)) for key in earlier
    ]
    made += _PREPARED_INDICES * ("prepare" in earlier) + (
        config.chain.steps if config.chain else []
    )
    for name in [names] if isinstance(names, str) else names or ():
        require_choice("index", str(name).removeprefix("qi_"), map(str, made))


def _check_index(config: Config, name: str, earlier: list[str]) -> None:
    require_choice("index", name, step_functions())
    index, given = step_functions()[name], dict(config.quality[name])
    _check_arguments(index, given)
    _check_index_names(config, given.get("of"), earlier)
    if name == "average":
        if "history" not in given:
            raise InputError("it needs history: a number of slots, or a duration like '30min'")
        history_length(config)
        if "of" not in given and not set(earlier) & set(CLOUD_ARGUMENTS):
            raise InputError("put cloud_type or cloud_top before it, or name the indices with of")
    if "dem" in inspect.signature(index).parameters:
        terrain_of(config, given, required=needs_terrain(index))
        axis = np.array([-1.0, 1.0])
        given["dem"] = xr.DataArray(np.zeros((2, 2)), {"lat": axis, "lon": axis})
    if given.get("valid_time") == "slot":
        del given["valid_time"]
    if isinstance(given.get("freezing_level"), str):
        given["freezing_level"] = 0
    if isinstance(given.get("value"), dict):
        given["value"] = max(given["value"].values(), default=1)
    if is_built_in(index) and "clutter" in given:
        clutter_file(config, given.pop("clutter"))
    if index is prepare:  # the blank sweep states a band of its own
        if "chain" in given:
            raise InputError("give a chain as the table [chain]")
        require_bands(given.pop("band", None))
    if is_built_in(index) and name not in _NEED_REAL_DATA:
        # The index itself knows its limits. Terrain is surveyed only as far as the sweep goes.
        blank = _blank_sweep().assign_attrs(max_range=0 if "dem" in given else MAX_RANGE)
        getattr(blank.qi, name)(**given)


def _blank_sweep() -> xr.Dataset:
    zeros = np.zeros((4, 4), np.float32)
    return build_sweep(
        {name: (zeros, {}) for name in ("DBZH", "RHOHV", "PHIDP")},
        azimuth=np.arange(4) * 90.0,
        elevation=np.ones(4),
        time=np.zeros(4, "datetime64[s]"),
        ranges=np.arange(4) * 100.0 + 50,
        fixed_angle=1,
        site=Site(0.1, 0.1, 10.0),
        attrs={"wavelength": 0.05},
    ).chunk()


def _check_precipitation(config: Config) -> None:
    settings = config.precipitation
    if settings is None:
        return
    require_choice("input", settings.input, config.products)
    if not config.chain and product_of(config, settings.input)[0].heights is not None:
        raise InputError(f"input {settings.input!r} has several heights; give it one")
    for name in ("interval", "window", "refit"):
        if getattr(settings, name) is not None:
            as_duration(name, getattr(settings, name))
    Calendar.of("interval", "1h", settings.offset, settings.timezone)
    for period in settings.sums:
        if as_duration("sums", period) < as_duration("interval", settings.interval or period):
            raise InputError(f"sums of {period} are shorter than the interval")
    for length in settings.maxima:
        as_duration("maxima", length)
    for level in settings.quantiles:
        require_number("quantiles", level, 0, 1)
    networks = network_tables(config)
    if (len(networks) > 1 or settings.fields) and settings.method == "paper":
        raise InputError("several networks, and further fields, need method = 'estimate'")
    if settings.gauges is not None and "gauges" in settings.networks:
        raise InputError("a network is called gauges, as the key beside it is; rename it")
    if not networks and settings.calibration is None and settings.method == "paper":
        raise InputError("method = 'paper' needs gauges, or a stored calibration")
    if settings.window and (settings.method == "paper" or not networks):
        raise InputError("window needs gauges and method = 'estimate'")
    for name, given in networks.items():
        with _key(f"networks.{name}") if name in settings.networks else nullcontext():
            require_choice("kind", given.get("kind", "gauges"), READERS)
            others = {key: value for key, value in given.items() if key != "kind"}
            _check_source(READERS[given.get("kind", "gauges")], others, name, "path")
    adjust = config.chain and config.chain._get("adjust")
    if (
        adjust
        and adjust.use not in ("estimate", "paper")
        and (settings.fields or settings.calibration)
    ):
        raise InputError(f"step 'adjust' uses {adjust.use}, which takes no fields or calibration")
    for name, given in settings.fields.items():
        with _key(f"fields.{name}"):
            _check_source(open_field, given, name, "files")


def _check_source(
    reader: Callable[..., Any], given: Mapping[str, Any], name: str, key: str
) -> None:
    paths = given.get(key)
    if not paths or not all(
        isinstance(p, str) for p in (paths if type(paths) is list else [paths])
    ):
        raise InputError(f"{name} needs {'a path' if key == 'path' else key}")
    _check_arguments(reader, {k: v for k, v in given.items() if k != key})
