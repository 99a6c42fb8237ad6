"""Gridded fields of any format, as inputs to qPrec."""

from pathlib import Path
from typing import Any

import xarray as xr

from .._core.errors import InputError, reading, suggestion
from .._core.gauges import AMOUNT
from .._core.provenance import require_readable
from .._core.timeline import SCAN_DELAY, scan_delay_of
from .._core.times import as_time
from ..geometry.grid import GRID_MAPPING, crs_of, grid_mapping, require_size
from ..geometry.locate import Locator
from . import hdf5
from .detect import is_hdf5, read_content
from .geotiff import read_geotiff
from .odim_composite import read_odim_composite
from .radar import Paths, expand_paths
from .radolan import is_radolan, read_radolan
from .zarr import is_zarr

_USUAL_NAMES = ("DBZH", AMOUNT, "rain_rate")
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def open_field(
    paths: Paths,
    variable: str | None = None,
    *,
    units: str | None = None,
    time: Any = None,
    crs: Any = None,
    chunks: Any = None,
) -> xr.Dataset:
    """Read an ODIM composite, RADOLAN, GeoTIFF, CF NetCDF or Zarr grid for ``qx.calibrate``.

    Dry is 0 mm or −32 dBZ and missing is NaN. A quality layer becomes ``quality``.

    Parameters
    ----------
    paths
        A file, or a list or glob pattern of files that form a series in time.
    variable
        Keeps only this variable or band, and the quality.
    units, time, crs
        Replace what the file states or lacks.
    chunks
        Gives dask arrays, as ``{"time": 1}``. NetCDF and Zarr are then read when needed.
    """
    fields = []
    for path in expand_paths(paths):
        with reading(path, "a gridded field"):
            fields.append(_completed(_read(path, chunks), variable, units, time, crs))
    field = fields[0] if len(fields) == 1 else _series(fields)
    return (
        field
        if chunks is None
        else field.chunk({k: v for k, v in dict(chunks).items() if k in field.dims})
    )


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


def _read(path: Path, chunks: Any) -> xr.Dataset:
    if path.is_dir() and is_zarr(path):
        return _read_cf(path, "zarr", chunks)
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(_TIFF_MARKS):
        return read_geotiff(path)
    if head.startswith(b"CDF") or (is_hdf5(head) and not hdf5.has_member(path, "what")):
        return _read_cf(path, "netcdf4", chunks)
    content = read_content(path)
    if is_radolan(content):
        return read_radolan(content)
    if is_hdf5(content):
        with hdf5.open_bytes(content) as file:
            if "what" in file:
                return read_odim_composite(file)
    if is_hdf5(content) or content.startswith(b"CDF"):
        return _read_cf(content, "netcdf4", None)
    raise InputError("it is not an ODIM composite, RADOLAN, GeoTIFF, NetCDF or Zarr")


def _read_cf(source: Path | bytes, engine: str, chunks: Any) -> xr.Dataset:
    options: dict[str, Any] = {"consolidated": False} if engine == "zarr" else {}
    lazily: Any = None if chunks is None else {}
    with hdf5.LOCK, xr.open_dataset(source, engine=engine, chunks=lazily, **options) as dataset:
        for array in dataset.data_vars.values():
            require_size(array.shape[-2:])
        return dataset.load() if chunks is None else dataset


def _completed(
    field: xr.Dataset, variable: str | None, units: str | None, time: Any, crs: Any
) -> xr.Dataset:
    require_readable(field.attrs, "it")
    aids = ("lon", "lat", "longitude", "latitude", "time_bnds", SCAN_DELAY)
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
        field = field.drop_vars([k for k, v in field.coords.items() if v.ndim == 0 and k != "time"])
    if GRID_MAPPING not in field.coords and (stated := crs or crs_of(field)):
        field = field.assign_coords({GRID_MAPPING: grid_mapping(stated)})
    Locator(field)
    return field


def _series(fields: list[xr.Dataset]) -> xr.Dataset:
    if not all("time" in field.coords for field in fields):
        raise InputError("these files state no time; open each with time=, then use xr.concat")
    if any(SCAN_DELAY in field.coords for field in fields):
        fields = [with_scan_delay(field) for field in fields]
    varying = [key for key in ("time_bnds", SCAN_DELAY) if all(key in f.coords for f in fields)]
    try:
        series = xr.concat(fields, "time", "all", varying, "override", join="exact")
    except ValueError as error:
        raise InputError(f"these files differ in their grids or variables ({error})") from None
    return series.sortby("time")
