"""What a step's setting means. It stands in the annotation of the argument."""

import datetime
import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .code import code_digest

NOT_RECORDED = "not recorded: "  # begins the text that stands for an object, such as an array


class Setting(NamedTuple):
    unit: str
    source: str  # a publication, or the cases on which the default was chosen
    least: float = -math.inf
    most: float = math.inf


def recorded(value: object) -> Any:
    """A setting as JSON and TOML hold it. Of an object, there is only a digest."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return str(value)
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [recorded(item) for item in value]
    if isinstance(value, xr.Dataset):
        return f"{NOT_RECORDED}Dataset {code_digest(dict(value.variables))}"
    if isinstance(value, Mapping):
        return {str(key): recorded(item) for key, item in value.items()}
    if isinstance(value, datetime.date | datetime.timedelta):
        return str(value)
    digest = getattr(value, "key", None) or code_digest(value)
    return f"{NOT_RECORDED}{type(value).__name__} {digest}"
