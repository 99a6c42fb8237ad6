"""DWD's RADOLAN composites, through wradlib."""

import io
import re
import warnings

import numpy as np
import xarray as xr

from ..._core import reflectivity
from ..._core.errors import InputError
from ..._core.gauges import AMOUNT
from ..._core.provenance import variable_attrs
from ..._core.time import as_time, duration_text, with_time_bounds
from ..._geometry.grid import Grid, crs_text

_REFLECTIVITY = ("RX", "EX", "WX", "WN")
_NOT_RAIN = ("PG", "PC", "PZ", "RE", "RD", "FS", "%M", "%J", "%Y")
_WEEKS = {"W1": 7, "W2": 14, "W3": 21, "W4": 30}  # days; their headers count tens of minutes
_MISSING = -9999


def is_radolan(content: bytes) -> bool:
    return re.match(rb"[A-Z%][A-Z0-9]\d{15}BY", content) is not None


def read_radolan(content: bytes) -> xr.Dataset:
    from wradlib.georef import create_crs, get_radolan_coordinates
    from wradlib.io import read_radolan_composite

    product = content[:2].decode()
    if product in _NOT_RAIN:
        raise InputError(f"RADOLAN {product} holds neither reflectivity nor rain amounts")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        counts, header = read_radolan_composite(io.BytesIO(content), missing=_MISSING)
    values = np.where(counts == _MISSING, np.nan, counts).astype(np.float32)
    values.flat[header.get("cluttermask", [])] = np.nan
    earth = "wgs84" if header.get("formatversion", 3) >= 5 else "sphere"
    crs = create_crs(f"dwd-radolan-{earth}")
    x, y = get_radolan_coordinates(*values.shape, crs=crs, mode="center")
    grid = Grid(crs_text(crs), x[0], y[0], x[1] - x[0], y[1] - y[0], values.shape)
    lead = np.timedelta64(header.get("predictiontime", 0), "m")  # of a forecast
    time = as_time("its time", header["datetime"]) + lead
    coords = {**grid.coords(), "time": time}
    if product in _REFLECTIVITY:
        dbz = np.maximum(values / 2 - 32.5, reflectivity.UNDETECT)
        return xr.Dataset({"DBZH": (("y", "x"), dbz, dict(reflectivity.ATTRS))}, coords)
    interval = np.timedelta64(int(header["intervalseconds"]), "s")
    if product in _WEEKS:
        interval = _WEEKS[product] * np.timedelta64(24, "h")
    attrs = variable_attrs(
        f"RADOLAN {product}", "mm", cell_methods="time: sum", interval=duration_text(interval)
    )
    sums = xr.Dataset({AMOUNT: (("y", "x"), values, attrs)}, coords)
    return with_time_bounds(sums, time - interval, time)
