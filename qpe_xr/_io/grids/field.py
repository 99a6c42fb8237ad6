"""Gridded fields of any format, as inputs to qPrec."""

from collections.abc import Iterator, Mapping
from io import BytesIO
from pathlib import Path

import numpy as np
import xarray as xr

from ..._core.errors import InputError, reading, require_choice, suggestion, warn
from ..._core.gauges import AMOUNT
from ..._core.provenance import require_readable
from ..._core.time import (
    SCAN_DELAY,
    as_duration,
    as_time,
    interval_ends,
    is_interval_data,
    own_lengths,
    scan_delay_of,
    step_of,
)
from ..._core.types import Chunks, Crs, Duration, Time
from ..._core.units import amount_factor, rate_factor
from ..._geometry.grid import GRID_MAPPING, axis_scale, crs_of, grid_mapping, parse_crs
from ..._geometry.locate import Locator
from .. import hdf5
from ..cf_values import as_intervals
from ..hdf5 import is_hdf5
from ..transport import InputFile, Paths, each_file, find_files
from .cf_field import is_zarr, read_cf
from .geotiff import read_geotiff
from .grib import read_grib
from .knmi_image import read_knmi_image
from .odim_composite import read_odim_composite
from .radolan import is_radolan, read_radolan

_USUAL_NAMES = ("RATE", "DBZH", AMOUNT, "rain_rate", "flash_density")
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def open_field(
    paths: Paths,
    variable: str | None = None,
    *,
    units: str | None = None,
    time: Time | None = None,
    crs: Crs | None = None,
    chunks: Chunks = None,
    label: str = "end",
    interval: Duration | None = None,
) -> xr.Dataset:
    """Read a gridded field: ODIM, RADOLAN, KNMI's HDF5, GRIB2, GeoTIFF, NetCDF or Zarr.

    Parameters
    ----------
    paths : path, URL, or a list of those
        A file; or the files of a series in time, as a list, a pattern or a bundle.
    variable : str, optional
        Keep only this variable or band, and the quality.
    units : str, optional
        The unit of the values, such as ``"mm/h"``, in place of the file's.
    time : time, optional
        The field's time in UTC, in place of the file's.
    crs : str, int or pyproj.CRS, optional
        The coordinate system, in place of the file's.
    chunks : dict, optional
        Gives dask arrays, as ``{"time": 1}``. NetCDF and Zarr are then read when needed.
    label : {"end", "start", "middle"}, default "end"
        Which part of its interval a time names, if the file has no time bounds.
    interval : str or timedelta, optional
        The length of each sum, if the file does not tell. Default: the spacing of the times.

    Returns
    -------
    xarray.Dataset
        Dry is 0 mm or −32 dBZ, and missing is NaN. A quality layer becomes ``quality``. The time
        of a sum is the end of its interval. ``x`` and ``y`` are in the unit of the CRS.

    Examples
    --------
    >>> qx.open_field(network.truth)["rain_rate"].dims
    ('time', 'y', 'x')
    """
    require_choice("label", label, ("end", "start", "middle"))
    fields = []
    for file in _files(paths):
        with reading(file, "a gridded field"):
            fields.append(_completed(_read(file, chunks, variable), variable, units, time, crs))
    field = fields[0] if len(fields) == 1 else _series(fields)
    if label != "end" or interval is not None:
        field = _dated(field, label, interval)
    return (
        field
        if chunks is None
        else field.chunk(
            {k: v for k, v in chunks.items() if k in field.dims}
            if isinstance(chunks, Mapping)
            else chunks
        )
    )


def _dated(field: xr.Dataset, label: str, interval: Duration | None) -> xr.Dataset:
    if "time" not in field.coords:
        raise InputError("label= and interval= need a field with times; pass time=")
    if "time_bnds" in field.variables and is_interval_data(main_variable(field)):
        warn("the file states when its sums begin and end, so label= and interval= are not used")
        return field
    field = field.sortby("time") if "time" in field.dims else field
    times = np.atleast_1d(field["time"].values)
    step = (
        step_of(field, main_variable(field))
        if interval is None
        else as_duration("interval", interval)
    )
    if step is None:
        raise InputError("it has only one time; say how long its sum is, as interval='24h'")
    ends = times + step // 2 if label == "middle" else interval_ends(times, step, label)
    starts, shape = (
        times if label == "start" else ends - own_lengths(ends, step),
        field["time"].shape,
    )
    field = field.drop_vars(["time_bnds", SCAN_DELAY], errors="ignore")
    return as_intervals(field, starts.reshape(shape), ends.reshape(shape))


def main_variable(field: xr.Dataset) -> xr.DataArray:
    """The one variable that a Dataset stands for."""
    bounds = {variable.attrs.get("bounds") for variable in field.variables.values()}
    others = {
        "quality",
        "coverage",
        SCAN_DELAY,
        "time_bnds",
        "lon",
        "lat",
        "longitude",
        "latitude",
        *bounds,
    }
    names = [name for name, v in field.data_vars.items() if v.ndim and name not in others]
    usual = [name for name in _USUAL_NAMES if name in names]
    if not usual and len(names) > 1:
        units = {name: field[name].attrs.get("units") for name in names}
        rain = [
            k
            for k, unit in units.items()
            if unit not in ("m", "m s-1", "m/s") and (amount_factor(unit) or rate_factor(unit))
        ]
        names = rain if len(rain) == 1 else names
    if not usual and len(names) != 1:
        raise InputError(
            f"the Dataset holds {', '.join(map(str, names)) or 'no field'}; pass one variable of it"
        )
    return field[(usual or names)[0]]


def with_scan_delay(field: xr.Dataset) -> xr.Dataset:
    """Composites that do not state their delay get the one that their time bounds suggest."""
    delay = scan_delay_of(field, main_variable(field))
    return field if delay is None else field.assign_coords({SCAN_DELAY: delay})


def with_georeference(values: xr.DataArray, holder: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """A variable with the coordinate system that its Dataset, or the file it came from, states."""
    if GRID_MAPPING in values.coords:
        return values
    mapping, origin = values.attrs.get("grid_mapping"), values.encoding.get("source")
    if isinstance(holder, xr.Dataset) and mapping in holder.variables:
        crs = crs_of(holder[[mapping]])
    else:
        crs = crs_of(holder)
    if crs is None and origin and Path(origin).is_file():
        # xarray leaves a grid mapping behind when a variable is taken from its Dataset.
        with hdf5.LOCK, xr.open_dataset(origin, decode_times=False) as whole:
            crs = crs_of(whole)
    if crs is None or "id" in values.dims:
        return values
    return values.assign_coords({GRID_MAPPING: grid_mapping(crs)})


def _files(paths: Paths) -> Iterator[InputFile]:
    for file in find_files(paths):
        is_folder = file.local_path is not None and file.local_path.is_dir()
        yield from [file] if is_folder else each_file([file])


def _read(file: InputFile, chunks: Chunks, variable: str | None) -> xr.Dataset:
    path = file.local_path
    if path and path.is_dir() and is_zarr(path):
        return read_cf(path, "zarr", chunks, variable)
    if path:  # these need not fit into memory
        with path.open("rb") as stream:
            head, is_netcdf4 = stream.read(4), is_hdf5(stream)
        if head.startswith(_TIFF_MARKS):
            return read_geotiff(path)
        if head.startswith(b"CDF") or (
            is_netcdf4 and not hdf5.has_member(path, "what", "overview")
        ):
            return read_cf(path, "netcdf4", chunks, variable)
    content = file.read()
    if content.startswith(_TIFF_MARKS):
        return read_geotiff(BytesIO(content))
    if content.startswith(b"GRIB"):
        return read_grib(content)
    if is_radolan(content):
        return read_radolan(content)
    if is_hdf5(content):
        with hdf5.Image(content) as opened:
            if "what" in opened:
                return read_odim_composite(opened, variable)
            if "overview" in opened:
                return read_knmi_image(opened)
    if is_hdf5(content) or content.startswith(b"CDF"):
        return read_cf(content, "netcdf4", None, variable)
    raise InputError("it is not ODIM, RADOLAN, KNMI's HDF5, GRIB2, GeoTIFF, NetCDF or Zarr")


def _completed(
    field: xr.Dataset, variable: str | None, units: str | None, time: Time | None, crs: Crs | None
) -> xr.Dataset:
    require_readable(field.attrs, "it")
    aids: tuple[str, ...] = ("lon", "lat", "longitude", "latitude", "time_bnds", SCAN_DELAY)
    aids += tuple(v.attrs["bounds"] for v in field.variables.values() if "bounds" in v.attrs)
    field = field.set_coords([k for k, v in field.data_vars.items() if v.ndim == 0 or k in aids])
    if variable is not None:
        if variable not in field.data_vars:
            raise InputError(f"it has no {variable!r}; {suggestion(variable, map(str, field))}")
        field = field.drop_vars([name for name in field if name not in (variable, "quality")])
    if units is not None:
        main_variable(field).attrs["units"] = units
    if time is not None:
        if field.sizes.get("time", 1) > 1:
            raise InputError("time= gives one time, but it holds a series")
        field = field.drop_vars(["time", "time_bnds", SCAN_DELAY], errors="ignore").squeeze()
        field = field.assign_coords(time=as_time("time", time))
    if crs is not None:
        field = field.drop_vars(
            [k for k, v in field.coords.items() if v.ndim == 0 and k not in ("time", SCAN_DELAY)]
        )
    if GRID_MAPPING not in field.coords and (stated := crs or crs_of(field)):
        field = field.assign_coords({GRID_MAPPING: grid_mapping(stated)})
    return _in_units_of_crs(field, Locator(field))


def _in_units_of_crs(field: xr.Dataset, locator: Locator) -> xr.Dataset:
    """So that rioxarray and pyproj place the field rightly."""
    if locator.grid is None:
        return field
    ours = locator.grid.coords()
    for dim, axis in zip(locator.dims, ("y", "x"), strict=True):
        scale = axis_scale(field[dim], locator.grid.crs)
        if scale != 1 or abs(field[dim].values[-1] - ours[axis].values[-1]) > 180:
            field = field.drop_vars([field[dim].attrs.get("bounds")], errors="ignore")
            field = field.assign_coords({dim: (dim, ours[axis].values, ours[axis].attrs)})
    # The file's own grid mapping may give its origin in the old unit.
    others = {
        v.attrs.get("grid_mapping") for v in field.data_vars.values()
    } & field.variables.keys() - {GRID_MAPPING}
    for name in others:
        field = field.assign_coords({name: field[GRID_MAPPING].variable})
    return field


def _series(fields: list[xr.Dataset]) -> xr.Dataset:
    if not all("time" in field.coords for field in fields):
        raise InputError("these files state no time; open each with time=, then use xr.concat")
    for other in fields[1:]:
        _require_alike(fields[0], other)
    if any(SCAN_DELAY in field.coords for field in fields):
        fields = [with_scan_delay(field) for field in fields]
    varying = [key for key in ("time_bnds", SCAN_DELAY) if all(key in f.coords for f in fields)]
    try:
        series = xr.concat(fields, "time", "all", varying, "override", join="exact")
    except ValueError as error:
        raise InputError(f"these files differ in their grids or variables ({error})") from None
    return series.sortby("time")


def _require_alike(first: xr.Dataset, other: xr.Dataset) -> None:
    """A series keeps the first file's description, which must then hold for all."""
    one, another = crs_of(first), crs_of(other)
    if one != another and not (one and another and parse_crs(one).equals(another)):
        raise InputError("these files differ in their coordinate systems; open each by itself")
    shared = sorted((first.keys() & other.keys()) - {"quality", "coverage"}, key=str)
    if not shared:
        raise InputError("these files hold different variables; open each kind by itself")
    for name in shared:
        units = [field[name].attrs.get("units") for field in (first, other)]
        meanings = {(amount_factor(unit), rate_factor(unit)) for unit in units}
        is_same_rain = len(meanings) == 1 and any(meanings.pop())
        if str(units[0]).lower() != str(units[1]).lower() and not is_same_rain:
            raise InputError(
                f"{name} is in {units[0]!r} in one of these files and in {units[1]!r} in another; "
                "open each kind by itself, or pass units= if a file's own are wrong"
            )
