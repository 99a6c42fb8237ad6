"""Reading Cartesian ODIM_H5: composites with their quality layer."""

from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..._core import reflectivity
from ..._core.errors import InputError
from ..._core.gauges import AMOUNT
from ..._core.provenance import FORMAT_ATTRIBUTE, require_readable, variable_attrs
from ..._core.time import duration_text, with_time_bounds
from ..._geometry.grid import Grid, crs_text, parse_crs, require_size
from ..._geometry.mesh import LONLAT, transformer, turn_of
from .. import hdf5
from ..radar import decode, numbered, odim_time

QUANTITIES = {
    "DBZH": ("DBZH", "dBZ"),
    "TH": ("DBZH", "dBZ"),
    "ACRR": (AMOUNT, "mm"),
    "RATE": ("rain_rate", "mm h-1"),
}


def read_odim_composite(file: h5py.File, variable: str | None = None) -> xr.Dataset:
    what = hdf5.attributes(file, "what")
    if what.get("object") not in ("COMP", "IMAGE", "CVOL"):
        raise InputError("it is a polar volume, not a map; open it with qx.open_volume")
    how = hdf5.attributes(file, "how", [FORMAT_ATTRIBUTE, "crs_wkt"])
    require_readable(how, "it")
    layers = [
        (file[name], file[name][data], _coding(file[name], file[name][data]))
        for name in numbered(file, "dataset")
        for data in numbered(file[name], "data")
    ]
    known = [layer for layer in layers if layer[2].get("quantity") in QUANTITIES]
    if not known:
        raise InputError(f"it holds none of {', '.join(QUANTITIES)}")
    known.sort(
        key=lambda one: (QUANTITIES[one[2]["quantity"]][0] != variable, one[2]["quantity"] == "TH")
    )
    group, layer, coding = known[0]
    where = hdf5.attributes(file, "where") | hdf5.attributes(group, "where")
    where |= {"projdef": how["crs_wkt"]} if "crs_wkt" in how else {}
    grid = _grid(where, layer["data"].shape)
    loose = [(data, other) for _, data, other in layers if other.get("quantity") == "QIND"]
    heights = {
        c.get("prodpar"): (g, d, c) for g, d, c in known if c["quantity"] == coding["quantity"]
    }
    if len(heights) > 1 and "CAPPI" in coding.get("product", ""):
        require_size((len(heights), *grid.shape))
        levels = [_level(*level, loose).expand_dims(z=[z]) for z, level in heights.items()]
        dataset = xr.concat(levels, "z")
    else:
        dataset = _level(group, layer, coding, loose)
    time = odim_time(what["date"], what["time"])
    start, end = (
        odim_time(coding[f"{edge}date"], coding[f"{edge}time"]) if f"{edge}time" in coding else time
        for edge in ("start", "end")
    )
    if AMOUNT in dataset and end > start:
        time = end
        dataset[AMOUNT].attrs |= {
            "cell_methods": "time: sum",
            "interval": duration_text(end - start),
        }
    located = dataset.assign_coords({**grid.coords(), "time": time})
    return with_time_bounds(located, start, end).assign_attrs(odim_source=what.get("source", ""))


def _coding(group: h5py.Group, layer: h5py.Group) -> dict[str, Any]:
    return hdf5.attributes(group, "what") | hdf5.attributes(layer, "what")


def _level(
    group: h5py.Group,
    layer: h5py.Group,
    coding: dict[str, Any],
    loose: list[tuple[h5py.Group, dict[str, Any]]],
) -> xr.Dataset:
    name, units = QUANTITIES[coding["quantity"]]
    attrs = dict(reflectivity.ATTRS) if units == "dBZ" else variable_attrs(name, units)
    dry = reflectivity.UNDETECT if units == "dBZ" else 0.0
    level = xr.Dataset(
        {name: (("y", "x"), decode(hdf5.read_array(layer["data"].id), coding, dry), attrs)}
    )
    members = [owner[key] for owner in (layer, group) for key in numbered(owner, "quality")]
    candidates = [(member, hdf5.attributes(member, "what")) for member in members]
    # A layer of its own belongs to the data in its group, or else to the data at its height.
    candidates += [one for one in loose if one[0].parent == group]
    height = coding.get("prodpar")
    wanted = np.asarray(height)
    candidates += [one for one in loose if np.array_equal(one[1].get("prodpar", wanted), wanted)]
    for member, own in candidates:
        task = str(hdf5.attributes(member, "how", ["task"]).get("task"))
        if own.get("quantity") == "QIND" or task.endswith("qi_total"):
            if member["data"].shape != layer["data"].shape:
                raise InputError("its quality layer is not of the size of its data")
            stated = decode(
                hdf5.read_array(member["data"].id),
                {k: v for k, v in own.items() if k != "undetect"},
                np.nan,
            )
            values = level[name].values
            # OPERA rates only echo. A cell that was seen to be dry has full weight.
            unrated = ~(stated >= 0) | ((stated == 0) & (values <= dry))
            quality = np.where(unrated, 1, stated.clip(0, 1)) * np.isfinite(values)
            return level.assign(
                quality=(("y", "x"), quality.astype("f4"), variable_attrs("quality", "1"))
            )
    return level


def _grid(where: dict[str, Any], shape: tuple[int, int]) -> Grid:
    """ODIM's corners are the outer corners of the corner cells."""
    if "projdef" not in where:
        raise InputError("it lacks where/projdef, which ODIM requires")
    crs = crs_text(where["projdef"])
    corners = {
        name: transformer(LONLAT, crs).transform(where[f"{name}_lon"], where[f"{name}_lat"])
        for name in ("UL", "UR", "LL", "LR")
        if f"{name}_lon" in where
    }
    one, other = ("UL", "LR") if "UL" in corners and "LR" in corners else ("UR", "LL")
    if one not in corners or other not in corners:
        raise InputError("it lacks the corners in where, which ODIM requires")
    left, right = (
        corners["UL" if one == "UL" else "LL"][0],
        corners["LR" if one == "UL" else "UR"][0],
    )
    if turn := turn_of(crs):  # the map may cross the date line
        width = where.get("xscale", 0) * shape[1]
        right += turn * (
            round((left + width - right) / turn) if 0 < width < 1.1 * turn else right < left
        )
        left, right = np.array([left, right]) - turn * np.floor((left + right) / 2 / turn + 0.49)
    left, right = sorted([left, right])
    top, bottom = corners[one][1], corners[other][1]
    dx, dy = (right - left) / shape[1], (top - bottom) / shape[0]
    # The stated scale is exact, but some give it in metres whatever the projection's unit.
    if np.allclose([where.get("xscale", 0), where.get("yscale", 0)], [dx, dy], rtol=0.02, atol=0):
        dx, dy = where["xscale"], where["yscale"]
    centre = (left + right) / 2, (top + bottom) / 2
    x0, y0 = centre[0] - dx * (shape[1] - 1) / 2, centre[1] + dy * (shape[0] - 1) / 2
    digits = 9 if parse_crs(crs).is_geographic else 2
    return Grid(crs, round(x0, digits), round(y0, digits), dx, -dy, shape)
