"""One field of GRIB2, such as MRMS's, through GDAL."""

import re

import numpy as np
import xarray as xr

from ..._core import reflectivity
from ..._core.errors import InputError
from ..._core.gauges import AMOUNT
from ..._core.provenance import variable_attrs
from ..._core.units import amount_factor, rate_factor
from ..._geometry.grid import Grid, crs_text
from ..._geometry.mesh import LONLAT
from ..cf_values import as_intervals

_MRMS = "209"  # its own discipline
_MRMS_NO_COVERAGE = -999  # of reflectivity; −99 is no echo
_OVER_TIME = "8"  # the template of a sum or mean
_SECONDS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1}  # code table 4.4


def read_grib(content: bytes) -> xr.Dataset:
    from rasterio.io import MemoryFile

    with MemoryFile(content) as image, image.open() as file:
        if file.count != 1:
            raise InputError(f"it holds {file.count} fields; open it with cfgrib, and choose one")
        tags, (dx, _, left, _, dy, top) = file.tags(1), file.transform[:6]
        crs = crs_text(LONLAT if file.crs.is_geographic else file.crs)
        grid = Grid(crs, left + dx / 2, top + dy / 2, dx, dy, file.shape)
        values = file.read(1, out_dtype="float32", masked=True).filled(np.nan)
    units, element = tags.get("GRIB_UNIT", "").strip("[]"), tags.get("GRIB_ELEMENT", "field")
    time = np.datetime64(int(tags["GRIB_VALID_TIME"].split()[0]), "s").astype("datetime64[ns]")
    name = (
        AMOUNT
        if amount_factor(units) and units != "m"
        else "rain_rate"
        if rate_factor(units)
        else element
    )
    attrs = variable_attrs(tags.get("GRIB_COMMENT", element), units)
    if units.lower() == "dbz":
        values[values <= _MRMS_NO_COVERAGE] = np.nan
        name, attrs, values = (
            "DBZH",
            dict(reflectivity.ATTRS),
            np.maximum(values, np.float32(reflectivity.UNDETECT)),
        )
    elif tags.get("GRIB_DISCIPLINE", "").startswith(_MRMS):
        values[values < 0] = np.nan  # −1 is missing, and −3 out of range
    field = xr.Dataset({name: (("y", "x"), values, attrs)}, {**grid.coords(), "time": time})
    if name != AMOUNT:
        return field
    return as_intervals(field, time - _length(tags, element), time)


def _length(tags: dict[str, str], element: str) -> np.timedelta64:
    if tags.get("GRIB_PDS_PDTN") == _OVER_TIME:
        unit, count = map(int, tags["GRIB_PDS_TEMPLATE_ASSEMBLED_VALUES"].split()[25:27])
        return np.timedelta64(count * _SECONDS[unit], "s")
    if named := re.search(r"(?:_|QPE)(\d+)([HM])(?![a-z])", element):
        return np.timedelta64(int(named[1]), "h" if named[2] == "H" else "m")
    raise InputError(f"it does not state how long the sum {element} is")
