"""Lightning as a field: flashes counted in the cells of a grid."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.arrays import Doubles, Times
from ..._core.errors import InputError, reading, warn
from ..._core.provenance import dataset_attrs, variable_attrs
from ..._core.time import HOUR, as_duration, as_time, duration_text, floor_time, with_time_bounds
from ..._core.types import Duration, Time
from ..._geometry.grid import GRID_MAPPING, Grid, Raster, require_size
from ..._geometry.locate import Locator, cartesian
from .. import hdf5
from ..cf_values import decode_times
from ..readings import read_events
from ..transport import Paths, each_file

_LEAST_COVERAGE = 0.5  # of a step, for its density to count
_MAPPER_REACH = 6265e3  # metres from the point under the satellite, as a chord: 8° off its nadir


class _Flashes(NamedTuple):
    """``period`` is the time that was watched, and ``nadir`` the longitude under the satellite.

    ``view`` is how many degrees of longitude and latitude from there the file says that it sees.
    """

    time: Times
    lon: Doubles
    lat: Doubles
    period: tuple[np.datetime64, np.datetime64] | None = None
    nadir: float | None = None
    view: tuple[float, float] = (90.0, 90.0)


def open_lightning(
    paths: Paths | pd.DataFrame,
    grid: Raster,
    interval: Duration = "5min",
    *,
    period: tuple[Time, Time] | None = None,
    timezone: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    columns: Mapping[str, str] | None = None,
    missing: Collection[float | str] = (),
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> xr.Dataset:
    """Count lightning flashes on a grid, as a field that ``estimate`` takes.

    Parameters
    ----------
    paths : path, list or DataFrame
        Files of the GOES lightning mapper (GLM L2 LCFA) from one satellite, or tables of strokes
        with the columns ``time``, ``lon`` and ``lat``. Times without a zone are UTC.
    grid : Dataset or DataArray
        From ``make_grid``, or any georeferenced raster.
    interval : str or timedelta, default "5min"
        The length of a step.
    period : (start, end), optional
        For tables: the time that was watched. Default: from the first stroke to the last.
    timezone, dayfirst, yearfirst, columns, missing, encoding, sheet : optional
        For tables, as in ``open_gauges``.

    Returns
    -------
    Dataset
        ``flash_count``, ``flash_density`` in flashes per km² and hour, and ``coverage``: the share
        of the step that was watched. No flash is 0. A step without files is NaN, and so are cells
        that the mapper cannot see, and the density of a step that was watched for under half.
    """
    step, cells = as_duration("interval", interval), Grid.of(grid)
    spelling: dict[str, Any] = {"timezone": timezone, "dayfirst": dayfirst, "yearfirst": yearfirst}
    spelling |= {"columns": columns or {}, "missing": missing, "encoding": encoding, "sheet": sheet}
    is_table = isinstance(paths, pd.DataFrame)
    parts = [_of_table(paths, spelling)] if is_table else _read(paths, spelling)
    if len({part.nadir for part in parts}) > 1:
        raise InputError("these files are from several sensors, which see the same flashes twice")
    time, lon, lat = _each_once(parts)
    watched = [part.period for part in parts if part.period] or [_span(time, period, step)]
    starts, stops = np.array(watched, "M8[ns]").T
    first = floor_time(starts.min(), step) + step
    ends = np.arange(first, stops.max() + step, step)
    require_size((ends.size, *cells.shape))
    coverage = np.zeros(ends.size)
    for start, stop in zip(starts, stops, strict=True):
        coverage += np.maximum((np.minimum(ends, stop) - np.maximum(ends - step, start)) / step, 0)
    layout = xr.Dataset(coords=cells.coords())
    counts = np.zeros((ends.size, *cells.shape), np.float32)
    where = Locator(layout).cells(lon, lat) if time.size else np.zeros(0, int)
    counted = (where >= 0) & (time >= starts.min()) & (time < stops.max())
    np.add.at(
        counts.reshape(ends.size, -1), ((time[counted] - first + step) // step, where[counted]), 1
    )
    is_seen = _is_seen(cells, parts[0]) | counts.any(axis=0)  # its view has corners beyond 8°
    counts[coverage == 0] = counts[:, ~is_seen] = np.nan
    return _labelled(counts, np.minimum(coverage, 1), ends, step, cells)


def _each_once(parts: list[_Flashes]) -> tuple[Times, Doubles, Doubles]:
    """In one table with whole seconds, equal rows may be the strokes of one flash, and stay."""
    tables = [pd.DataFrame({"time": one.time, "lon": one.lon, "lat": one.lat}) for one in parts]
    if parts[0].nadir is None:
        for table in tables:
            is_coarse = bool((table["time"] == table["time"].dt.floor("s")).all())
            table["repeat"] = table.groupby(["time", "lon", "lat"]).cumcount() * is_coarse
    strokes = pd.concat(tables)
    if parts[0].nadir is None and (is_copy := strokes.duplicated()).any():
        warn(f"{is_copy.sum()} strokes come twice, and count once")
        strokes = strokes[~is_copy.to_numpy()]
    return strokes["time"].to_numpy(), strokes["lon"].to_numpy(), strokes["lat"].to_numpy()


def _read(paths: Paths, spelling: Mapping[str, Any]) -> list[_Flashes]:
    parts: dict[object, _Flashes] = {}
    for file in each_file(paths):
        with reading(file, "a lightning file"):
            if hdf5.is_hdf5(content := file.read()):
                part = _of_mapper(content)
            else:
                part = _of_table(content, spelling)
        parts[(part.period, part.nadir) if part.period else file] = part
    return list(parts.values())


def _of_mapper(content: bytes) -> _Flashes:
    with hdf5.open_netcdf(content) as file:
        if "flash_lat" not in file.variables:
            raise InputError("it has no flash_lat, so it is no GLM L2 LCFA file")
        offsets = file["flash_time_offset_of_first_event"]
        start, end = (as_time(key, file.attrs[f"time_coverage_{key}"]) for key in ("start", "end"))
        start, end = start.astype("M8[s]"), end.astype("M8[s]")
        # A flash that began just before the file's time is in this file alone.
        times = decode_times(offsets.values.astype(float), offsets.attrs).astype("M8[ns]")
        times = np.clip(times, start, end - np.timedelta64(1, "ms"))
        lon, lat = (file[f"flash_{key}"].values.astype(float) for key in ("lon", "lat"))
        nadir = round(float(file["nominal_satellite_subpoint_lon"]))
        edges = (file.get(f"{key}_field_of_view_bounds", [-90, 90]) for key in ("lon", "lat"))
        across, along = (float(np.ptp(np.asarray(one))) / 2 for one in edges)
    return _Flashes(times, lon, lat, (start, end), nadir, (across, along))


def _of_table(source: bytes | pd.DataFrame, spelling: Mapping[str, Any]) -> _Flashes:
    strokes = read_events(source, **spelling)
    is_whole = strokes.notna().all(axis=1)
    if len(strokes) and not is_whole.any():
        raise InputError("no stroke has a time and a position")
    if not is_whole.all():
        warn(f"{(~is_whole).sum()} strokes have no time or no position, and are left out")
    strokes = strokes[is_whole]
    lon, lat = (strokes[key].to_numpy(float) for key in ("lon", "lat"))
    return _Flashes(strokes["time"].to_numpy("M8[ns]"), lon, lat)


def _span(
    time: Times, period: tuple[Time, Time] | None, step: np.timedelta64
) -> tuple[np.datetime64, np.datetime64]:
    if period is None and not time.size:
        raise InputError("the table has no stroke; say which time was watched, with period=")
    if period is None:
        return floor_time(time.min(), step), floor_time(time.max(), step) + step
    start, end = (as_time("period", one) for one in period)
    if not start < end:
        raise InputError("period must be (start, end), with the start first")
    return start, end


def _is_seen(grid: Grid, sensor: _Flashes) -> np.ndarray:
    if sensor.nadir is None:
        return np.ones(grid.shape, bool)
    lon, lat = grid.lonlat(*np.indices(grid.shape))
    away = cartesian(lon, lat) - cartesian(np.array(sensor.nadir, float), np.array(0.0))
    is_within = abs((lon - sensor.nadir + 180) % 360 - 180) <= sensor.view[0]
    return (
        is_within & (abs(lat) <= sensor.view[1]) & (np.linalg.norm(away, axis=-1) < _MAPPER_REACH)
    )


def _areas(grid: Grid) -> Doubles:
    """Of the cells, in km²."""
    rows, columns = np.indices(grid.shape).astype(float)
    across, down = (
        cartesian(*grid.lonlat(rows + dy, columns + dx))
        - cartesian(*grid.lonlat(rows - dy, columns - dx))
        for dy, dx in ((0, 0.5), (0.5, 0))
    )
    return np.linalg.norm(np.cross(across, down), axis=-1) / 1e6


def _labelled(
    counts: np.ndarray, coverage: Doubles, ends: Times, step: np.timedelta64, grid: Grid
) -> xr.Dataset:
    hours = np.where(coverage >= _LEAST_COVERAGE, coverage, np.nan) * (step / HOUR)
    density = (counts / _areas(grid) / hours[:, None, None]).astype(np.float32)
    shares = np.where(np.isnan(counts), 0, coverage[:, None, None]).astype(np.float32)
    shared = {"grid_mapping": GRID_MAPPING, "interval": duration_text(step)}
    variables = {
        "flash_count": (counts, variable_attrs("flashes", "1", cell_methods="time: sum", **shared)),
        "flash_density": (
            density,
            variable_attrs("flash density", "km-2 h-1", cell_methods="time: mean", **shared),
        ),
        "coverage": (shares, variable_attrs("share of the step that was watched", "1", **shared)),
    }
    field = xr.Dataset(
        {name: (("time", "y", "x"), *parts) for name, parts in variables.items()},
        {**grid.coords(), "time": ends},
        dataset_attrs("Lightning"),
    )
    return with_time_bounds(field, ends - step, ends)
