"""KNMI's HDF5 images of rain or reflectivity."""

import re
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..._core import reflectivity
from ..._core.errors import InputError, warn
from ..._core.gauges import AMOUNT
from ..._core.provenance import variable_attrs
from ..._geometry.grid import Grid, crs_text
from .. import hdf5
from ..cf_values import as_intervals
from ..radar import gain_and_offset, knmi_time

_NAMES = {"MM": AMOUNT, "MM/H": "rain_rate", "DBZ": "DBZH"}
_UNITS = {AMOUNT: "mm", "rain_rate": "mm h-1", "DBZH": "dBZ", "quality": "1"}


def read_knmi_image(file: h5py.File) -> xr.Dataset:
    if "image1/image_data" not in file:
        raise InputError("it is a polar volume, not a map; open it with qx.open_volume")
    overview = hdf5.attributes(file, "overview")
    start: Any
    end: Any
    start, end = (knmi_time(overview[f"product_datetime_{edge}"]) for edge in ("start", "end"))
    names = sorted((k for k in file if re.fullmatch(r"image\d+", k)), key=lambda k: int(k[5:]))
    maps: dict[str, dict[np.datetime64, xr.Variable]] = {}
    for image in names:
        facts = hdf5.attributes(file, image)
        parameter, valid = facts["image_geo_parameter"], facts.get("image_datetime_valid")
        if name := _name_of(parameter):
            time, own = knmi_time(valid) if valid else end, maps.setdefault(name, {})
            if time in own:
                raise InputError(f"two of its images hold {parameter} for the same time")
            own[time] = _values(file[image], name)
        elif image == names[0]:
            raise InputError(f"it holds {parameter}, which is neither rain nor reflectivity")
        else:
            warn(f"the image {parameter} of a KNMI file is of no known kind, and is left out")
    times = np.array(sorted(next(iter(maps.values()))))
    if times.size == 1:
        field = xr.Dataset({name: next(iter(own.values())) for name, own in maps.items()})
    elif any(sorted(own) != list(times) for own in maps.values()):
        raise InputError("its images differ in their times")
    else:
        series = {k: xr.Variable.concat([v[t] for t in times], "time") for k, v in maps.items()}
        field, end = xr.Dataset(series, {"time": times}), times
        start = np.r_[times[0] - (times[1] - times[0]), times[:-1]]
    field = field.assign_coords(_grid(file, (field.sizes["y"], field.sizes["x"])).coords())
    return as_intervals(field, start, end) if AMOUNT in field else field.assign_coords(time=end)


def _name_of(parameter: str) -> str | None:
    unit = re.search(r"\[(.*)\]", parameter.upper())
    return "quality" if "QUALITY" in parameter.upper() else _NAMES.get(unit[1] if unit else "")


def _values(image: h5py.Group, name: str) -> xr.Variable:
    counts, coding = hdf5.read_array(image["image_data"].id), hdf5.attributes(image, "calibration")
    gain, offset = gain_and_offset(coding["calibration_formulas"])
    values, attrs = (counts * gain + offset).astype(np.float32), variable_attrs(name, _UNITS[name])
    if name == "DBZH":
        values[counts == 0], attrs = reflectivity.UNDETECT, dict(reflectivity.ATTRS)
    codes = [coding.get(f"calibration_{key}", -1) for key in ("missing_data", "out_of_image")]
    values[np.isin(counts, codes) & (counts > 0)] = np.nan
    return xr.Variable(("y", "x"), values, attrs)


def _grid(file: h5py.File, shape: tuple[int, int]) -> Grid:
    """The offsets count cells from the pole to the top left corner."""
    place = hdf5.attributes(file, "geographic")
    text = hdf5.attributes(file["geographic"], "map_projection")["projection_proj4_params"]
    # Older files give the Earth's axes in kilometres.
    text = re.sub(r"(\+[ab]=)(6\d{3}(?:\.\d*)?)\b", lambda m: f"{m[1]}{float(m[2]) * 1000}", text)
    dx, dy = 1000 * place["geo_pixel_size_x"], 1000 * place["geo_pixel_size_y"]
    x0, y0 = dx * (place["geo_column_offset"] + 0.5), dy * (place["geo_row_offset"] + 0.5)
    return Grid(crs_text(re.sub(r"\+units=\w+", "", text)), x0, y0, dx, dy, shape)
