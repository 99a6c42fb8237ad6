"""Cartesian ODIM_H5: composites with their quality layer, out and in."""

import json
import os
import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..._core import reflectivity
from ..._core.atomic import atomic_path
from ..._core.errors import InputError
from ..._core.gauges import AMOUNT
from ..._core.provenance import FORMAT_ATTRIBUTE, VERSION, require_readable, variable_attrs
from ..._core.time.values import duration_text, with_time_bounds
from ..._geometry.grid import Grid, crs_text, parse_crs
from ..._geometry.mesh import LONLAT, transformer, turn_of
from ..export.maps import single_map
from ..hdf5 import files as hdf5
from ..radar.formats.odim import decode
from ..radar.formats.odim_header import numbered, odim_time

_NODATA, _UNDETECT = -9999000.0, -8888000.0  # as in OPERA's composites
_PRODUCTS = {"ppi": "PPI", "cmax": "MAX", "cappi": "CAPPI"}
_QUANTITIES = {
    "DBZH": ("DBZH", "dBZ"),
    "TH": ("DBZH", "dBZ"),
    "ACRR": (AMOUNT, "mm"),
    "RATE": ("rain_rate", "mm h-1"),
}


def to_odim(data: xr.Dataset, path: str | os.PathLike[str], source: str = "CMT:qpe_xr") -> Path:
    """Write one time as an ODIM_H5 2.3 composite, with ``quality`` as its quality layer.

    A composite gives DBZH, with one dataset for each height. A sum gives ACRR, and other rain its
    expected RATE.

    Parameters
    ----------
    data : Dataset
        A composite or rain of one time.
    path : path
        The file to write. It appears whole or not at all.
    source : str, default "CMT:qpe_xr"
        ODIM's ``what/source``, such as ``"ORG:86"``.

    Returns
    -------
    Path
        The path that was written.
    """
    dataset, grid = single_map(data, "an ODIM composite")
    if "time" not in dataset.coords:
        raise InputError("an ODIM composite needs a time; add one with .assign_coords(time=...)")
    quantity, values, dry = _quantity(dataset)
    if set(values.dims[:-2]) - {"z"}:
        raise InputError(f"an ODIM composite cannot hold data on {values.dims}; merge or select")
    time: Any = dataset["time"].values
    start, end = dataset["time_bnds"].values if "time_bnds" in dataset.coords else (time, time)
    how = {
        "software": "qpe_xr",
        "sw_version": VERSION,
        FORMAT_ATTRIBUTE: dataset.attrs[FORMAT_ATTRIBUTE],
        "crs_wkt": grid.crs,  # a PROJ string leaves out the datum
    }
    if "radars" in dataset.attrs:
        how["nodes"] = ", ".join(f"'{name}'" for name in json.loads(dataset.attrs["radars"]))
    what = {"object": "COMP", "version": "H5rad 2.3", "source": source}
    levels = (
        [dataset.isel(z=k) for k in range(dataset.sizes["z"])] if "z" in values.dims else [dataset]
    )
    with atomic_path(path) as scratch, h5py.File(scratch, "w") as file:
        hdf5.write_attributes(file, Conventions="ODIM_H5/V2_3")
        hdf5.write_attributes(file.create_group("what"), **what, **_stamp("", time))
        hdf5.write_attributes(file.create_group("where"), **_where(grid))
        hdf5.write_attributes(file.create_group("how"), **how)
        for number, level in enumerate(levels, 1):
            group, field = file.create_group(f"dataset{number}"), _quantity(level)[1]
            period = _stamp("start", start) | _stamp("end", end)
            hdf5.write_attributes(group.create_group("what"), **_product(field, quantity), **period)
            counts = np.where(field.values <= dry, _UNDETECT, field.values)
            layer = _write_layer(group, "data1", quantity, counts)
            if "quality" in level:
                quality = _write_layer(layer, "quality1", "QIND", level["quality"].values)
                hdf5.write_attributes(quality.create_group("how"), task="qpe_xr.quality")
    return Path(path)


def _quantity(dataset: xr.Dataset) -> tuple[str, xr.DataArray, float]:
    for quantity, (name, units) in _QUANTITIES.items():
        if name in dataset:
            return quantity, dataset[name], reflectivity.UNDETECT if units == "dBZ" else 0.0
    if "p_rain" in dataset:
        return "RATE", dataset["p_rain"] * dataset["rate_mean"], 0.0
    raise InputError(f"an ODIM composite needs DBZH or rain, not {', '.join(map(str, dataset))}")


def _product(field: xr.DataArray, quantity: str) -> dict[str, Any]:
    product = _PRODUCTS.get(field.attrs.get("product", ""), "RR" if quantity == "ACRR" else "COMP")
    stated = field.coords.get("z", field.attrs.get("height", field.attrs.get("elevation")))
    if product == "CAPPI" and field.attrs.get("pseudo") == "true":
        product = "PCAPPI"
    # A level that was selected from several has its height in z.
    return {"product": product} | ({} if stated is None else {"prodpar": float(stated)})


def _stamp(prefix: str, time: np.datetime64) -> dict[str, str]:
    moment = time.astype("datetime64[s]").item()
    return {f"{prefix}date": f"{moment:%Y%m%d}", f"{prefix}time": f"{moment:%H%M%S}"}


def _where(grid: Grid) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # ODIM leaves no choice but a PROJ string
        projdef = parse_crs(grid.crs).to_proj4().replace(" +type=crs", "")
    rows, columns = grid.shape
    where = {"projdef": projdef, "xsize": columns, "ysize": rows}
    where |= {"xscale": grid.dx, "yscale": -grid.dy}
    corners = {"UL": (0, 0), "UR": (0, columns), "LL": (rows, 0), "LR": (rows, columns)}
    for name, (row, column) in corners.items():
        x, y = grid.x0 + (column - 0.5) * grid.dx, grid.y0 + (row - 0.5) * grid.dy
        lon, lat = transformer(grid.crs, LONLAT).transform(x, y)
        where |= {f"{name}_lon": lon, f"{name}_lat": lat}
    return where


def _write_layer(parent: h5py.Group, name: str, quantity: str, values: np.ndarray) -> h5py.Group:
    group = parent.create_group(name)
    counts = np.nan_to_num(values.astype(np.float32), nan=_NODATA)
    group.create_dataset("data", data=counts, compression="gzip", compression_opts=6)
    coding = {"gain": 1.0, "offset": 0.0, "nodata": _NODATA, "undetect": _UNDETECT}
    hdf5.write_attributes(group.create_group("what"), quantity=quantity, **coding)
    return group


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
    known = [layer for layer in layers if layer[2].get("quantity") in _QUANTITIES]
    if not known:
        raise InputError(f"it holds none of {', '.join(_QUANTITIES)}")
    known.sort(
        key=lambda one: (_QUANTITIES[one[2]["quantity"]][0] != variable, one[2]["quantity"] == "TH")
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
    name, units = _QUANTITIES[coding["quantity"]]
    attrs = dict(reflectivity.ATTRS) if units == "dBZ" else variable_attrs(name, units)
    dry = reflectivity.UNDETECT if units == "dBZ" else 0.0
    level = xr.Dataset({name: (("y", "x"), decode(layer["data"][()], coding, dry), attrs)})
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
            stated = decode(
                member["data"][()], {k: v for k, v in own.items() if k != "undetect"}, np.nan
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
