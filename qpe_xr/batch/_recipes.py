"""All the settings that decide a folder's products, so that a change of any is noticed."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

from .._core.errors import reading
from .._core.times import as_duration, duration_text
from ..io.terrain import Terrain
from ._chain import CLOUD_ARGUMENTS, Chain
from ._config import Config

PRECIPITATION, CALIBRATION = "precipitation", "calibration"


def sums_folder(period: str) -> str:
    return f"sums_{duration_text(as_duration('sums', period))}"


def recipes_of(config: Config, chain: Chain) -> dict[str, dict[str, Any]]:
    """By folder. Input files are not settings: a change in one redoes only what it feeds."""
    inputs = {argument for argument, _ in CLOUD_ARGUMENTS.values()}
    shared = {
        "time.step": duration_text(chain.step),
        "grid": {"asked": config.grid.model_dump(), "cells": dataclasses.asdict(chain.grid)},
        "radars": {"reflectivity": chain.reflectivity, "offsets": chain.offsets},
        "quality": [
            [step.name, {key: v for key, v in step.arguments.items() if key not in inputs}]
            for step in chain.steps
        ],
        "earth_radius_factor": chain.options["earth_radius_factor"],
    }
    recipes = {
        name: {**shared, "products": {"product": product.name, "method": method, **vars(product)}}
        for name, (product, method) in chain.products.items()
    }
    if settings := config.precipitation:
        rain = settings.model_dump(exclude={"gauges", "sums", "offset"})
        rain["calibration"] = settings.calibration and _hash(config.path(settings.calibration))
        recipes[PRECIPITATION] = {**recipes[settings.input], PRECIPITATION: rain}
        if settings.calibration is None:
            recipes[CALIBRATION] = recipes[PRECIPITATION]
        for period in settings.sums:
            offset = duration_text(as_duration("offset", settings.offset, signed=True))
            recipes[sums_folder(period)] = {**recipes[PRECIPITATION], "offset": offset}
    return json.loads(json.dumps(recipes, default=_plain))


def _plain(value: Any) -> str:
    if isinstance(value, Terrain):
        return value.key
    return value.name if isinstance(value, Path) else str(value)


def _hash(path: Path) -> str:
    with reading(path, "a calibration"):
        return hashlib.sha256(path.read_bytes()).hexdigest()
