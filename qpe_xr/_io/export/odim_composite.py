"""Writing Cartesian ODIM_H5: composites with their quality layer."""

import json
import os
import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..._core import reflectivity
from ..._core.atomic import atomic_path, output_path
from ..._core.errors import InputError
from ..._core.provenance import FORMAT_ATTRIBUTE, VERSION, origin_of
from ..._geometry.grid import Grid, parse_crs
from ..._geometry.mesh import LONLAT, transformer
from .. import hdf5
from ..grids import QUANTITIES
from .maps import single_map

_NODATA, _UNDETECT = -9999000.0, -8888000.0  # as in OPERA's composites
_PRODUCTS = {"ppi": "PPI", "cmax": "MAX", "cappi": "CAPPI"}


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
    how |= origin_of(dataset.attrs)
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
    return output_path(path)


def _quantity(dataset: xr.Dataset) -> tuple[str, xr.DataArray, float]:
    for quantity, (name, units) in QUANTITIES.items():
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
