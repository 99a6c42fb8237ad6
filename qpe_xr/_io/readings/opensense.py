"""Gauges in NetCDF, laid out as OpenSense or CF time series do."""

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from ..._core.errors import InputError
from ..._core.gauges import AMOUNT
from ..._core.provenance import require_readable
from .. import hdf5
from ..cf_values import decoded
from .text import Spelling, lacking, settle_columns


def load(content: bytes) -> xr.Dataset:
    with hdf5.open_netcdf(content) as dataset:
        require_readable(dataset.attrs, "it")
        return dataset.load()


def load_groups(content: bytes) -> list[xr.Dataset]:
    """OpenSense advises a group for each station, if their times differ."""
    root = load(content)
    if root.data_vars or not hdf5.is_hdf5(content):
        return [root]
    with hdf5.Image(content) as file:
        names = [name for name in file if isinstance(file[name], h5py.Group)]
    groups = []
    for name in names:
        with hdf5.open_netcdf(content, group=name) as group:
            groups.append(group.load() if "id" in group.variables else group.load().assign(id=name))
    return groups or [root]


def readings_of(dataset: xr.Dataset, spelling: Spelling, with_quality: bool) -> pd.DataFrame:
    """The same rows as ``read_readings`` gives."""
    dataset = decoded(dataset)
    names = [str(name) for name in dataset.variables if name != "time_bnds"]
    roles = settle_columns(names, spelling.columns)
    for role in (AMOUNT, "time"):
        if role not in roles:
            raise lacking(role, names, spelling.columns)
    amounts, times = dataset[roles[AMOUNT]], dataset[roles["time"]]
    if amounts.ndim > 2 or times.dtype.kind != "M":
        raise InputError(f"{amounts.name} must be on gauges and dates, not on {amounts.dims}")
    along = [dim for dim in amounts.dims if dim not in times.dims]
    parts: dict[str, xr.DataArray] = {
        role: dataset[roles[role]] for role in ("id", "lon", "lat", "name") if role in roles
    }
    parts.setdefault("id", dataset[along[0]] if along else xr.DataArray("gauge"))
    parts |= {"time": times, "amount": amounts}
    if with_quality and "quality" in dataset:
        parts["quality"] = dataset["quality"]
    sizes = {dim: amounts.sizes[dim] for dim in (*along, *times.dims)}
    for role in parts.keys() & {"id", "name"}:
        texts = [hdf5.text(v) if isinstance(v, bytes) else str(v) for v in parts[role].values.flat]
        parts[role] = parts[role].copy(data=np.array(texts, object).reshape(parts[role].shape))
    readings = pd.DataFrame(
        {k: v.variable.set_dims(sizes).values.ravel() for k, v in parts.items()}
    )
    readings.attrs = {
        "units": spelling.units or amounts.attrs.get("units"),
        "interval": amounts.attrs.get("interval"),
    }
    if "time_bnds" in dataset.variables and times.name == "time":
        lengths = (
            dataset["time_bnds"]
            .diff(dataset["time_bnds"].dims[-1])
            .squeeze(dataset["time_bnds"].dims[-1])
        )
        readings.attrs["label"] = "end"
        if np.unique(lengths).size == 1:
            readings.attrs["interval"] = lengths.values.flat[0]
        else:
            readings["length"] = lengths.variable.set_dims(sizes).values.ravel()
    return readings
