"""The one layout that every reader gives a sweep: xradar's, with the radar's facts inside."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._core.provenance import variable_attrs
from .._core.sweeps import Site

_DIMS = ("azimuth", "range")
_SITE_UNITS = ("degrees_east", "degrees_north", "m")


def _described(name: str, units: str) -> dict[str, str]:
    return {"long_name": name, "units": units}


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
    data["sweep_mode"] = xr.Variable((), np.array("azimuth_surveillance"))
    data["sweep_fixed_angle"] = xr.Variable(
        (), np.array(float(fixed_angle)), _described("nominal elevation", "degrees")
    )
    coords = {
        "azimuth": ("azimuth", azimuth[order], _described("azimuth from true north", "degrees")),
        "range": ("range", ranges.astype(np.float32), _described("range to gate centre", "m")),
        "elevation": (
            "azimuth",
            elevation[order].astype(float),
            _described("elevation", "degrees"),
        ),
        "time": ("azimuth", time[order].astype("datetime64[ns]"), {"standard_name": "time"}),
    } | {
        name: ((), np.array(value), {"standard_name": name, "units": units})
        for name, value, units in zip(Site._fields, site, _SITE_UNITS, strict=True)
    }
    return xr.Dataset(data, coords, {key: value for key, value in attrs.items() if value})
