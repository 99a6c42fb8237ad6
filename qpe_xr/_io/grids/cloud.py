"""NWC SAF cloud type and cloud top height, in one form whatever the file's generation."""

import os
import re
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..._core.errors import InputError, reading, require_choice, warn
from ..._core.time import HOUR, as_time
from ..._core.types import CloudProduct
from ..._geometry.grid import GRID_MAPPING, Grid, crs_of, crs_text, parse_crs, require_size
from .. import hdf5
from ..cf_values import valid_limits
from ..hdf5 import is_hdf5
from ..transport import InputFile, find_files

CLOUD_TYPE, CLOUD_TOP = "cloud_type", "cloud_top_height"
UNKNOWN = 255
CLASSES = (
    "cloud_free_land cloud_free_sea snow_over_land sea_ice very_low low mid_level high_opaque "
    "very_high_opaque fractional high_semitransparent_thin high_semitransparent_moderate "
    "high_semitransparent_thick high_semitransparent_above_cloud high_semitransparent_above_snow"
)
# Version 2013 splits each opaque class in two, and has fractional cloud last.
_FROM_2013 = [UNKNOWN, 1, 2, 3, 4, 5, 5, 6, 6, 7, 7, 8, 8, 9, 9, 11, 12, 13, 14, 10, UNKNOWN]
_VARIABLES = {
    CLOUD_TYPE: ("ct", "CT", "cloudtype"),
    CLOUD_TOP: ("ctth_alti", "CTTH_HEIGHT", "height"),
}
_GEOSTATIONARY_HEIGHT = 35_785_863.0
_LOWEST_TOP, _HIGHEST_TOP = -500.0, 25_000.0  # metres
_SEMI_MAJOR_AXIS = 6_378_137.0


def open_cloud_product(path: str | os.PathLike[str], kind: str | None = None) -> xr.DataArray:
    """Read an NWC SAF GEO (NetCDF), MSG v2013 (HDF5) or PPS cloud product.

    Parameters
    ----------
    path : path
        The file.
    kind : str, optional
        ``"cloud_type"`` or ``"cloud_top_height"``, for a file that has both.

    Returns
    -------
    DataArray
        Cloud type in the classes of version 2016, with 255 for unknown; or cloud top height in
        metres.
    """
    if kind is not None:
        require_choice("kind", kind, _VARIABLES)
    return read_cloud_product(find_files(path)[0], kind)


def read_cloud_product(file: InputFile, kind: str | None) -> xr.DataArray:
    with reading(file, "an NWC SAF cloud product"):
        content, corrected = file.read(), "PLAX" in file.name
        if is_hdf5(content):
            with hdf5.Image(content) as opened:
                if "IMAGE_ACQUISITION_TIME" in opened.attrs:
                    return _read_2013(opened, kind, corrected)
                if "region" in opened and "sec_1970" in opened.attrs:
                    return _read_pps(opened, kind, file.name)
        elif not content.startswith(b"CDF"):
            raise InputError("it is neither NetCDF nor HDF5, so no NWC SAF cloud product")
        with hdf5.open_netcdf(content) as dataset:
            return _read_netcdf(dataset, kind, corrected)


def as_cloud_product(product: CloudProduct, kind: str) -> xr.DataArray:
    """A path, our DataArray, satpy's, or any georeferenced one with a time, in our form."""
    if isinstance(product, str | os.PathLike):
        return open_cloud_product(product, kind)
    if not isinstance(product, xr.DataArray):
        raise InputError(
            f"expected a cloud product's path or DataArray, not {type(product).__name__}"
        )
    other = CLOUD_TOP if kind == CLOUD_TYPE else CLOUD_TYPE
    attrs = product.attrs
    if str(product.name or attrs.get("name")) in (other, *_VARIABLES[other]):
        raise InputError(f"expected a {kind} product, but this is {other}")
    if product.name == kind and "parallax_corrected" in attrs and "time" in product.coords:
        return product
    time = product["time"] if "time" in product.coords else attrs.get("start_time")
    if time is None:
        raise InputError("the cloud product has no time; add one with .assign_coords(time=...)")
    product = product.squeeze("time") if "time" in product.dims else product
    coords: dict[Any, Any] = {k: v.variable for k, v in product.coords.items() if v.dtype != object}
    area: Any = attrs.get("area")
    if hasattr(area, "get_proj_vectors"):
        x, y = area.get_proj_vectors()
        coords = Grid(crs_text(area.crs), x[0], y[0], x[1] - x[0], y[1] - y[0], area.shape).coords()
    elif area is not None:
        lon, lat = map(np.asarray, area.get_lonlats())
        coords = {"lon": (product.dims, lon), "lat": (product.dims, lat)}
    elif crs := crs_of(product):
        coords[GRID_MAPPING] = (), 0, {"crs_wkt": crs}
    values = product.values
    if kind == CLOUD_TOP:
        values = _in_metres(values, attrs)
    elif "2013" in str(attrs.get("reader")) or _has_2013_classes(attrs, values):
        values = _modern_classes(values)
    corrected = attrs.get("parallax_corrected") in (True, "true") or "parallax" in str(
        attrs.get("modifiers")
    )
    return _label(kind, values, product.dims, coords, time, corrected)


def _label(
    kind: str, values: np.ndarray, dims: Any, coords: Any, time: Any, corrected: bool
) -> xr.DataArray:
    attrs: dict[str, Any] = {"long_name": kind.replace("_", " ")}
    if kind == CLOUD_TYPE:
        values = np.where((values >= 1) & (values <= 15), values, UNKNOWN).astype(np.uint8)
        attrs |= {"flag_values": np.arange(1, 16, dtype=np.uint8), "flag_meanings": CLASSES}
    else:
        is_credible = (values >= _LOWEST_TOP) & (values <= _HIGHEST_TOP)
        values, attrs["units"] = np.where(is_credible, values, np.nan).astype(np.float32), "m"
    attrs["parallax_corrected"] = str(corrected).lower()
    coords = {**coords, "time": as_time("the cloud product's time", time)}
    return xr.DataArray(values, coords, dims, kind, attrs)


def _pick(names: Any, kind: str | None) -> tuple[str, str]:
    for candidate in [kind] if kind else _VARIABLES:
        for name in _VARIABLES[candidate]:
            if name in names:
                return candidate, name
    wanted = " or ".join(name for k in ([kind] if kind else _VARIABLES) for name in _VARIABLES[k])
    raise InputError(f"it holds no NWC SAF {kind or 'cloud product'} ({wanted})")


def _has_2013_classes(attrs: dict[Any, Any], values: np.ndarray) -> bool:
    if "flag_values" in attrs:
        return bool(np.isin(19, attrs["flag_values"]))
    return bool(((values > 15) & (values <= 20)).any())


def _modern_classes(values: np.ndarray) -> np.ndarray:
    codes = np.where((values >= 0) & (values < len(_FROM_2013)), values, 0).astype(int)
    return np.array(_FROM_2013)[codes]


def _in_metres(values: np.ndarray, attrs: dict[Any, Any]) -> np.ndarray:
    if attrs.get("units") not in ("m", "km"):
        raise InputError(f"cloud top height needs units of 'm' or 'km', not {attrs.get('units')!r}")
    known = np.where(values == attrs.get("_FillValue", np.nan), np.nan, values)
    return known * (1000 if attrs["units"] == "km" else 1)


def _read_pps(file: h5py.File, kind: str | None, file_name: str) -> xr.DataArray:
    """PPS on a map. Up to version 2012 it has the classes of the GEO version 2013."""
    kind, name = _pick(file, kind)
    require_size(file[name].shape)
    counts, coding, region = (
        hdf5.read_array(file[name].id),
        hdf5.attributes(file, name),
        file["region"][(0,) * file["region"].ndim],
    )
    if kind == CLOUD_TOP:
        heights = counts * coding.get("gain", 1.0) + coding.get("intercept", 0.0)
        values = np.where(counts == coding.get("no_data_value", 255), np.nan, heights)
    else:
        is_old = "19:" in str(coding.get("output_value_namelist")) or _has_2013_classes({}, counts)
        values = _modern_classes(counts) if is_old else counts
    crs = crs_text(" ".join(f"+{term}" for term in hdf5.text(region["pcs_def"]).split(",")))
    left, bottom, right, top = region["area_extent"]
    dx, dy = (right - left) / counts.shape[1], (top - bottom) / counts.shape[0]
    coords = Grid(crs, left + dx / 2, top - dy / 2, dx, -dy, counts.shape).coords()
    time = np.datetime64(int(hdf5.attributes(file)["sec_1970"]), "s")
    if stamp := re.search(r"_(\d{8})_(\d{4})_", file_name):
        # PPS's converter counts these seconds in the local time of its machine.
        hours = (as_time("its name", "T".join(stamp.groups())) - time) / HOUR
        if round(hours) and abs(hours - round(hours)) < 0.05:
            warn(f"the time in {file_name} is {round(hours)} h off that in its name, which is used")
            time += round(hours) * HOUR
    return _label(kind, values, ("y", "x"), coords, time, False)


def _read_2013(file: h5py.File, kind: str | None, corrected: bool) -> xr.DataArray:
    kind, name = _pick(file, kind)
    attrs = hdf5.attributes(file)
    require_size(file[name].shape)
    counts = hdf5.read_array(file[name].id)
    if kind == CLOUD_TYPE:
        values = _modern_classes(counts)
    else:
        coding = hdf5.attributes(file, name, ("SCALING_FACTOR", "OFFSET"))
        heights = counts * coding.get("SCALING_FACTOR", 200.0) + coding.get("OFFSET", -2000.0)
        values = np.where((counts == 0) | (counts == 255) | (heights < 0), np.nan, heights)
    crs = crs_text(attrs["PROJECTION"])
    # GEOTRANSFORM_GDAL_TABLE holds the full disc's origin, so it cannot place a region.
    height = parse_crs(crs).to_cf()["perspective_point_height"]
    dx, dy = (float(height * np.radians(2**16 / attrs[key])) for key in ("CFAC", "LFAC"))
    x0 = attrs.get("XGEO_UP_LEFT", -attrs.get("COFF", np.nan) * dx)
    y0 = attrs.get("YGEO_UP_LEFT", attrs.get("LOFF", np.nan) * dy)
    coords = Grid(crs, x0, y0, dx, -dy, counts.shape).coords()
    return _label(kind, values, ("y", "x"), coords, str(attrs["IMAGE_ACQUISITION_TIME"]), corrected)


def _read_netcdf(dataset: xr.Dataset, kind: str | None, corrected: bool) -> xr.DataArray:
    kind, name = _pick(dataset, kind)
    require_size(dataset[name].shape)
    product, attrs = dataset[name].squeeze(), dataset.attrs
    values = product.values
    if kind == CLOUD_TOP:
        packed = np.dtype(product.encoding.get("dtype", values.dtype))
        low, high = valid_limits(product.encoding | product.attrs, packed)
        values = np.where((values >= low) & (values <= high), values, np.nan)
        values = _in_metres(values, {"units": "m", **product.attrs})
    elif _has_2013_classes(product.attrs, values):
        values = _modern_classes(values)
    time = attrs.get("nominal_product_time") or attrs.get("time_coverage_start")
    if time is None:
        raise InputError("it states neither nominal_product_time nor time_coverage_start")
    time = re.sub(r"^(\d{8}T\d{6})\d*Z$", r"\1", time)  # PPS appends tenths of a second
    coords: dict[str, Any]
    if "gdal_projection" in attrs:
        coords = geostationary_grid(dataset, values.shape).coords()
    elif "lon" in dataset.variables and dataset["lon"].shape == values.shape:
        coords = {axis: (("y", "x"), dataset[axis].values) for axis in ("lon", "lat")}
    else:
        raise InputError("it has neither gdal_projection nor a lon and lat for each pixel")
    return _label(
        kind, values, ("y", "x"), coords, time, corrected or "PLAX" in attrs.get("id", "")
    )


def geostationary_grid(dataset: xr.Dataset, shape: Any) -> Grid:
    """The projection's lengths may be in metres, kilometres or satellite heights."""
    terms = dict(re.findall(r"\+(\w+)=(\S+)", dataset.attrs["gdal_projection"]))
    height = float(terms["h"])
    unit = 1.0 if height > 1e6 else 1000.0 if height > 1e3 else _GEOSTATIONARY_HEIGHT
    a = float(terms.get("a", _SEMI_MAJOR_AXIS / unit)) * unit
    b = float(terms.get("b", a * (1 - 1 / 298.257) / unit)) * unit
    crs = crs_text(
        f"+proj=geos +a={a} +b={b} +h={height * unit} +lon_0={terms.get('lon_0', 0)} "
        f"+sweep={terms.get('sweep', 'y')}"
    )
    x, y = (dataset[axis].values.astype(float) for axis in ("nx", "ny"))
    dx, dy = ((axis[-1] - axis[0]) / (axis.size - 1) for axis in (x, y))
    scale = 1.0 if abs(dx) > 100 else 1000.0 if abs(dx) > 0.1 else height * unit
    return Grid(crs, x[0] * scale, y[0] * scale, dx * scale, dy * scale, shape)
