"""The one layout that every reader gives a sweep: xradar's, with the radar's facts inside."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..._core.provenance import variable_attrs
from ..._core.sweeps import Site, with_variables

_DIMS = ("azimuth", "range")
_SITE_UNITS = ("degrees_east", "degrees_north", "m")


def build_sweep(
    variables: Mapping[str, tuple[np.ndarray, dict[str, Any]]],
    *,
    azimuth: np.ndarray,
    elevation: np.ndarray,
    time: np.ndarray,
    ranges: np.ndarray,
    fixed_angle: float,
    site: Site,
    attrs: Mapping[str, Any],
    malfunction: bool = False,
) -> xr.Dataset:
    """A sweep with its rays in order of azimuth. ``variables`` are (rays by gates, attributes)."""
    azimuth = np.asarray(azimuth, np.float64) % 360
    order: Any = slice(None)
    if not (azimuth[1:] > azimuth[:-1]).all():
        order = np.lexsort((time, azimuth))
        order = order[np.isfinite(azimuth[order])]
    data = {
        name: xr.Variable(_DIMS, values[order], described, fastpath=True)
        for name, (values, described) in variables.items()
    }
    if malfunction:
        zeros = np.broadcast_to(np.float32(0), (azimuth[order].size, ranges.size))
        described = variable_attrs("quality index: the radar reports a malfunction", "1")
        data["qi_malfunction"] = xr.Variable(_DIMS, zeros, described)
    data["sweep_mode"] = _variable((), "azimuth_surveillance", {})
    data["sweep_fixed_angle"] = _variable((), float(fixed_angle), _angle("nominal elevation"))
    coords = {
        "elevation": _variable(_DIMS[:1], elevation[order].astype(float), _angle("elevation")),
        "time": _variable(_DIMS[:1], time[order].astype("M8[ns]"), {"standard_name": "time"}),
    } | {
        name: _variable((), value, {"standard_name": name, "units": units})
        for name, value, units in zip(Site._fields, site, _SITE_UNITS, strict=True)
    }
    axes = _axes(azimuth[order].tobytes(), ranges.astype(np.float32).tobytes())
    sweep = with_variables(axes, data | coords, coords)
    sweep.attrs = {key: value for key, value in attrs.items() if value}
    return sweep


def _variable(dims: tuple[str, ...], values: ArrayLike, attrs: dict[str, str]) -> xr.Variable:
    return xr.Variable(dims, np.asarray(values), attrs, fastpath=True)


def _angle(name: str) -> dict[str, str]:
    return {"long_name": name, "units": "degrees"}


@lru_cache(maxsize=64)
def _axes(azimuth: bytes, ranges: bytes) -> xr.Dataset:
    """Most sweeps share their indexes, which are slow to build."""
    described = {"long_name": "range to gate centre", "units": "m"}
    return xr.Dataset(
        coords={
            "azimuth": (
                "azimuth",
                np.frombuffer(azimuth).copy(),
                _angle("azimuth from true north"),
            ),
            "range": ("range", np.frombuffer(ranges, np.float32).copy(), described),
        }
    )
