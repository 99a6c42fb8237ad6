"""What every result records of its making."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from .errors import InputError

VERSION = "0.3.0"
FORMAT_VERSION = 1
FORMAT_ATTRIBUTE = "qpe_xr_format_version"


def variable_attrs(long_name: str, units: str, /, **parameters: object) -> dict[str, Any]:
    """CF attributes plus the parameters that made a variable, in types that NetCDF stores."""
    stored = {name: storable(value) for name, value in parameters.items() if value is not None}
    return {"long_name": long_name, "units": units, **stored}


def dataset_attrs(title: str, /, **parameters: object) -> dict[str, Any]:
    stored = {name: storable(value) for name, value in parameters.items() if value is not None}
    return {
        "Conventions": "CF-1.11",
        "title": title,
        "source": f"qpe_xr {VERSION}",
        "history": f"made by qpe_xr {VERSION}",
        FORMAT_ATTRIBUTE: FORMAT_VERSION,
        **stored,
    }


def storable(value: object) -> Any:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, str | int | float | np.integer | np.floating):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        return value
    if isinstance(value, list | tuple | Mapping):
        return json.dumps(value, default=str, ensure_ascii=False)
    return str(value)


def require_readable(attrs: Mapping[Any, Any], what: str) -> None:
    """Refuse what a later release wrote, rather than misread it."""
    version = int(attrs.get(FORMAT_ATTRIBUTE, FORMAT_VERSION))
    if version > FORMAT_VERSION:
        raise InputError(
            f"{what} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade qpe-xr"
        )
