"""All the settings that decide a folder's products, so that a change of any is noticed."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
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
from ..._products.kinds import CORRECTION_LIMITS
from .._config import CLOUD_ARGUMENTS, Config, Workflow, network_tables
from .folders import CODE

PRECIPITATION, CALIBRATION = "precipitation", "calibration"
Recipes = dict[str, dict[str, Any]]  # by folder, as in its JSON file

_LEVELS = ("exceedance", "quantiles")
# These keys enter a recipe only when they are set, so that older recipes still match; or never.
_APART = {"gauges", "sums", "offset", "check", "ensemble", "networks", "fields", *_LEVELS}
_APART |= {"maxima", "catchments", "timezone"}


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
        asked = config.precipitation.interval
        length = min(interval_of(gauges), as_duration("interval", asked or interval_of(gauges)))
        return length, first_boundary(gauges["time"].values[0], length)
    length = as_duration("interval", config.precipitation.interval or config.time.step)
    offset = as_duration("offset", config.precipitation.offset, signed=True)
    return length, first_boundary(EPOCH + offset, length)


def recipes_of(
    config: Config, workflow: Workflow, gauges: xr.Dataset | None, with_rain: bool
) -> Recipes:
    """By folder. Input files are not settings: a change in one redoes only what it feeds."""
    inputs = {argument for argument, _ in CLOUD_ARGUMENTS.values()}
    shared: dict[str, Any] = {
        "time.step": duration_text(workflow.step),
        "grid": {"asked": config.grid.model_dump(), "cells": dataclasses.asdict(workflow.grid)},
        "radars": {"reflectivity": workflow.reflectivity, "offsets": workflow.offsets},
        "quality": [
            [name, {key: v for key, v in arguments.items() if key not in inputs}]
            for name, arguments in workflow.arguments.items()
        ],
        "earth_radius_factor": workflow.executor.options["earth_radius_factor"],
    }
    if workflow.site:
        shared["radars.site"] = workflow.site
    recipes = {}
    for name, branch in workflow.products.items():
        own = {"product": branch.product.name, "method": branch.records[-1]["use"]}
        own |= vars(branch.product)
        if tuple(own.get("correction_limits", ())) == CORRECTION_LIMITS:
            del own["correction_limits"]
        recipes[name] = {**shared, "products": own, **_steps(config, branch.records, inputs)}
        if own.pop("variable") == "RATE":
            recipes[name]["rain_rate"] = [workflow.rain_rate]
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
        if settings.timezone:
            rain["timezone"] = settings.timezone
        recipes[PRECIPITATION] = {**recipes[settings.input], PRECIPITATION: rain}
        if config.chain:
            last = [
                step.record() for step in config.chain._steps if step.role in ("motion", "adjust")
            ]
            recipes[PRECIPITATION] |= _steps(config, last, inputs)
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


def _steps(config: Config, records: Sequence[dict[str, Any]], inputs: set[str]) -> dict[str, Any]:
    """The code of each of the user's functions; and all steps, if the config has a chain."""
    found: dict[str, Any] = {
        f"{CODE} {one['name']!r}": one["code"] for one in records if "code" in one
    }
    for number, one in enumerate(records if config.chain else ()):
        settings = {key: value for key, value in one["settings"].items() if key not in inputs}
        before = records[number - 1]["name"] if number else None
        found[f"step {one['name']!r}"] = {"use": one["use"], "after": before, "settings": settings}
    return found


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
