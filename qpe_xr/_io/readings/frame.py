"""Readings that are in memory as a DataFrame, and their quality."""

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype

from ..._core.errors import warn
from ..._core.gauges import AMOUNT
from ..._core.provenance import variable_attrs
from .stations import positions
from .table import read_readings
from .text import Spelling, settle_columns, unit_in_column

_PLACES = {"lon", "lat", "x", "y", "name"}


def readings_in(frame: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """The same rows as ``read_readings`` gives, with the frame's ``quality``."""
    if any(frame.index.names):
        frame = frame.reset_index(drop=set(frame.index.names) <= set(frame.columns))
    elif isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("time").reset_index()
    frame = frame.rename(columns=str).set_axis(np.arange(len(frame)) + 2)  # as lines of a file
    quality = frame.pop("quality") if "quality" in frame else None
    readings = _as_they_are(frame, spelling)
    if readings is None:  # its cells or their names must be parsed, as those of a file
        readings = read_readings(frame.to_csv(index=False).encode(), spelling, "the DataFrame")
    if quality is None:
        return readings
    return readings.assign(quality=quality.reindex(readings.index).to_numpy())


def _as_they_are(frame: pd.DataFrame, spelling: Spelling) -> pd.DataFrame | None:
    """None unless it is a plain long table, with times and numbers."""
    roles = settle_columns(list(frame.columns), spelling.columns)
    if roles.keys() - _PLACES != {"id", "time", AMOUNT} or frame.columns.has_duplicates:
        return None
    ids, times, amounts = (frame[roles[role]] for role in ("id", "time", AMOUNT))
    if not (is_datetime64_any_dtype(times) and is_numeric_dtype(amounts)) or ids.isna().any():
        return None
    if times.dt.tz is not None:
        times = times.dt.tz_convert(None)
    elif spelling.timezone or roles["time"] != "time" or (times == times.dt.normalize()).all():
        return None  # local clocks and bare dates have rules of their own
    if roles[AMOUNT] != AMOUNT or frame.empty or unit_in_column(frame.head(50).astype(str), roles):
        return None
    frame = frame[list(dict.fromkeys(roles.values()))]
    rows, places = pd.factorize(pd.MultiIndex.from_frame(frame.drop(columns=[times.name, AMOUNT])))
    cells = places.to_frame(index=False, name=frame.columns.drop([times.name, AMOUNT]).tolist())
    cells = cells.set_axis(frame.index[np.unique(rows, return_index=True)[1]])
    cells = cells.map(lambda cell: "" if pd.isna(cell) else str(cell))
    readings = positions(cells, roles, spelling).assign(id=cells[roles["id"]])
    readings = readings.iloc[rows].set_axis(frame.index)
    readings = readings.assign(amount=amounts.to_numpy(float, na_value=np.nan), time=times)
    readings.attrs = {"units": spelling.units or frame.attrs.get("units")}
    return readings


def with_quality(gauges: xr.Dataset, readings: pd.DataFrame, label: str | None) -> xr.Dataset:
    """A sum has the quality of its worst reading. A reading that states none has 1."""
    stated = pd.to_numeric(readings["quality"], errors="coerce").to_numpy(float, na_value=np.nan)
    if ((stated < 0) | (stated > 1) | (np.isnan(stated) & readings["quality"].notna())).any():
        warn("the readings' quality is not a number from 0 to 1, so it is not used")
        return gauges
    times = readings["time"].dt.round("min").to_numpy("M8[ns]")
    steps = gauges["time"].values.searchsorted(times, "right" if label == "start" else "left")
    rows = gauges.indexes["id"].get_indexer(readings["id"])
    quality = np.ones((gauges.sizes["id"] + 1, gauges.sizes["time"] + 1), np.float32)
    np.fmin.at(quality, (rows, steps), stated)
    attrs = variable_attrs("quality of reading", "1")
    return gauges.assign(quality=(("id", "time"), quality[:-1, :-1], attrs))
