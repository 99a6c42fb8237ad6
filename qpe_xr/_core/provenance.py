"""What every result records of its making."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .errors import InputError

VERSION = "0.4.0"
FORMAT_VERSION = 1
FORMAT_ATTRIBUTE = "qpe_xr_format_version"
CHAIN = "chain"  # the attribute that holds the steps, as JSON
PREPARATION = "preparation"  # the one that tells in words what was done for each radar
MIXED_RELEASES = "mixed_releases"  # of a series whose times were made by several
# What is made from a product says this of its origin too.
_ORIGIN = (CHAIN, PREPARATION, "radars", "first_scan", "last_scan", "scan_step", "adjustment")
_ORIGIN_OF_RAIN = (
    "gauges",
    "gauges_rejected",
    "networks",
    "bias",
    "gauge_interval",
    "rain_source",
    MIXED_RELEASES,
)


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


def origin_of(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that tell how a product was made, for what is made from it now."""
    origin = {key: attrs[key] for key in (*_ORIGIN, *_ORIGIN_OF_RAIN) if key in attrs}
    if str(attrs.get("source")).startswith("qpe_xr") and attrs["source"] != f"qpe_xr {VERSION}":
        origin.setdefault("rain_source", attrs["source"])
    return origin | (creation() if "date_created" in attrs else {})


def creation() -> dict[str, str]:
    return {"date_created": f"{np.datetime64('now', 's')}Z"}


def chain_text(steps: Iterable[Mapping[str, Any]]) -> str:
    return storable({"version": FORMAT_VERSION, "steps": list(steps)})


def recorded_steps(text: str) -> list[dict[str, Any]]:
    """Each has a ``name``, a ``use`` and ``settings``; a user's function also has its ``code``."""
    try:
        record = json.loads(text)
        require_readable({FORMAT_ATTRIBUTE: record["version"]}, "its chain")
        return [{"name": str(one["name"]), "settings": {}} | one for one in record["steps"]]
    except (json.JSONDecodeError, KeyError, TypeError):
        raise InputError("its attribute 'chain' is damaged, or is not one of qpe_xr") from None


def with_steps(attrs: Mapping[Any, Any], *steps: Mapping[str, Any]) -> dict[str, str]:
    """The attribute of the chain after these further steps; none if there is no chain."""
    if CHAIN not in attrs:
        return {}
    earlier = [one for one in recorded_steps(attrs[CHAIN]) if one["name"] != "adjust"]
    names = {step["name"] for step in steps}
    return {CHAIN: chain_text([*(one for one in earlier if one["name"] not in names), *steps])}
