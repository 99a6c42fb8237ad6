"""KNMI's HDF5 images of rain or reflectivity."""

import re

import h5py
import numpy as np
import xarray as xr

from ..._core import reflectivity
from ..._core.errors import InputError
from ..._core.gauges import AMOUNT
from ..._core.provenance import variable_attrs
from ..._geometry.grid import Grid, crs_text
from .. import hdf5
from ..cf_values import as_intervals
from ..radar import gain_and_offset, knmi_time

_QUANTITIES = {"MM": (AMOUNT, "mm"), "MM/H": ("rain_rate", "mm h-1"), "DBZ": ("DBZH", "dBZ")}


def read_knmi_image(file: h5py.File) -> xr.Dataset:
    if "image1/image_data" not in file:
        raise InputError("it is a polar volume, not a map; open it with qx.open_volume")
    parameter = hdf5.attributes(file, "image1")["image_geo_parameter"]
    unit = re.search(r"\[(.*)\]", parameter.upper())
    if unit is None or unit[1] not in _QUANTITIES:
        raise InputError(f"it holds {parameter}, which is neither rain nor reflectivity")
    name, units = _QUANTITIES[unit[1]]
    counts = hdf5.read_array(file["image1/image_data"].id)
    coding = hdf5.attributes(file["image1"], "calibration")
    gain, offset = gain_and_offset(coding["calibration_formulas"])
    values, attrs = (counts * gain + offset).astype(np.float32), variable_attrs(name, units)
    if units == "dBZ":
        values, attrs = (
            np.where(counts == 0, np.float32(reflectivity.UNDETECT), values),
            dict(reflectivity.ATTRS),
        )
    codes = [coding.get(f"calibration_{key}", -1) for key in ("missing_data", "out_of_image")]
    values[np.isin(counts, codes) & (counts > 0)] = np.nan
    overview = hdf5.attributes(file, "overview")
    start, end = (knmi_time(overview[f"product_datetime_{edge}"]) for edge in ("start", "end"))
    field = xr.Dataset({name: (("y", "x"), values, attrs)}, _grid(file, counts.shape).coords())
    return as_intervals(field, start, end) if name == AMOUNT else field.assign_coords(time=end)


def _grid(file: h5py.File, shape: tuple[int, int]) -> Grid:
    """The offsets count cells from the pole to the top left corner."""
    place = hdf5.attributes(file, "geographic")
    text = hdf5.attributes(file["geographic"], "map_projection")["projection_proj4_params"]
    # Older files give the Earth's axes in kilometres.
    text = re.sub(r"(\+[ab]=)(6\d{3}(?:\.\d*)?)\b", lambda m: f"{m[1]}{float(m[2]) * 1000}", text)
    dx, dy = 1000 * place["geo_pixel_size_x"], 1000 * place["geo_pixel_size_y"]
    x0, y0 = dx * (place["geo_column_offset"] + 0.5), dy * (place["geo_row_offset"] + 0.5)
    return Grid(crs_text(re.sub(r"\+units=\w+", "", text)), x0, y0, dx, dy, shape)
