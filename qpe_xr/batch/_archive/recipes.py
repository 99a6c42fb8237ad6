"""All the settings that decide a folder's products, so that a change of any is noticed."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._core.errors import reading
from ..._core.gauges import interval_of
from ..._core.time import EPOCH, as_duration, duration_text, first_boundary
from ..._geometry.cache import digest
from ..._geometry.grid import Grid
from ..._io.grids import Terrain
from .._config import CLOUD_ARGUMENTS, Chain, Config, network_tables

PRECIPITATION, CALIBRATION = "precipitation", "calibration"
Recipes = dict[str, dict[str, Any]]  # by folder, as in its JSON file

_LEVELS = ("exceedance", "quantiles")
# These keys enter a recipe only when they are set, so that older recipes still match; or never.
_APART = {"gauges", "sums", "offset", "check", "ensemble", "networks", "fields", *_LEVELS}
_APART |= {"maxima", "catchments"}


def grid_of(recipe: Mapping[str, Any]) -> Grid:
    cells = recipe["grid"]["cells"]
    return Grid(**{**cells, "shape": tuple(cells["shape"])})


def sums_folder(period: str) -> str:
    return f"sums_{duration_text(as_duration('sums', period))}"


def maxima_folder(length: str) -> str:
    return f"maxima_{duration_text(as_duration('maxima', length))}"


def is_rain(folder: str) -> bool:
    """Whether it holds the rain, or sums of it."""
    name = folder.rpartition("/")[2]
    return name == PRECIPITATION or name.startswith("sums_")


def rain_interval(
    config: Config, gauges: xr.Dataset | None
) -> tuple[np.timedelta64, np.datetime64]:
    """The length of the rain's intervals, and the first of their boundaries since 1970."""
    assert config.precipitation
    if gauges is not None:
        return interval_of(gauges), first_boundary(gauges["time"].values[0], interval_of(gauges))
    length = as_duration("interval", config.precipitation.interval or config.time.step)
    offset = as_duration("offset", config.precipitation.offset, signed=True)
    return length, first_boundary(EPOCH + offset, length)


def recipes_of(config: Config, chain: Chain, gauges: xr.Dataset | None, with_rain: bool) -> Recipes:
    """By folder. Input files are not settings: a change in one redoes only what it feeds."""
    inputs = {argument for argument, _ in CLOUD_ARGUMENTS.values()}
    shared: dict[str, Any] = {
        "time.step": duration_text(chain.step),
        "grid": {"asked": config.grid.model_dump(), "cells": dataclasses.asdict(chain.grid)},
        "radars": {"reflectivity": chain.reflectivity, "offsets": chain.offsets},
        "quality": [
            [step.name, {key: v for key, v in step.arguments.items() if key not in inputs}]
            for step in chain.steps
        ],
        "earth_radius_factor": chain.options["earth_radius_factor"],
    }
    if chain.site:
        shared["radars.site"] = chain.site
    recipes = {}
    for name, (product, method) in chain.products.items():
        own = {"product": product.name, "method": method, **vars(product)}
        recipes[name] = {**shared, "products": own}
        if own.pop("variable") == "RATE":
            recipes[name]["rain_rate"] = [chain.rain_rate]
    if with_rain and (settings := config.precipitation):
        rain = settings.model_dump(exclude=_APART)
        rain |= {key: levels for key in _LEVELS if (levels := getattr(settings, key))}
        if settings.networks:
            rain["networks"] = [[k, _options(v)] for k, v in network_tables(config).items()]
        if settings.fields:
            rain["fields"] = {name: _options(given) for name, given in settings.fields.items()}
        if settings.ensemble:
            rain["ensemble"] = settings.ensemble.model_dump()
        if not settings.check:
            rain["check"] = False
        rain["calibration"] = settings.calibration and _hash(config.path(settings.calibration))
        recipes[PRECIPITATION] = {**recipes[settings.input], PRECIPITATION: rain}
        length, origin = rain_interval(config, gauges)
        options = settings.gauges if isinstance(settings.gauges, dict) else {}
        recipes[PRECIPITATION] |= {
            "gauge interval": [duration_text(length), duration_text(origin - EPOCH)],
            "gauge options": settings.gauges and _options(options),
        }
        if settings.calibration is None and gauges is not None:
            recipes[CALIBRATION] = recipes[PRECIPITATION]
        offset = duration_text(as_duration("offset", settings.offset, signed=True))
        for folder in (*map(sums_folder, settings.sums), *map(maxima_folder, settings.maxima)):
            recipes[folder] = {**recipes[PRECIPITATION], "offset": offset}
    return json.loads(json.dumps(recipes, default=_plain))


def _options(given: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in given.items() if key not in ("path", "stations", "files")}


def _plain(value: object) -> str:
    if isinstance(value, Terrain):
        return value.key
    if isinstance(value, xr.Dataset):  # a vertical profile
        return digest(
            *(
                np.asarray(value.variables[name], float)
                for name in sorted(map(str, value.variables))
            )
        )
    return value.name if isinstance(value, Path) else str(value)


def _hash(path: Path) -> str:
    with reading(path, "a calibration"):
        return hashlib.sha256(path.read_bytes()).hexdigest()
