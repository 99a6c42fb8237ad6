"""Microwave links in OpenSense NetCDF, with the rain along each path."""

import numpy as np
import xarray as xr

from ..._core.errors import InputError, reading, require_choice, warn
from ..._core.gauges import AMOUNT, PATH_ENDS, as_gauges, in_interval, label_gauges
from ..._core.provenance import FORMAT_ATTRIBUTE
from ..._core.time import HOUR, as_duration, interval_ends, usual_step
from ..._core.types import Duration
from ..._core.units import amount_factor, rate_factor
from ..cf_values import decoded
from ..transport import Paths, each_file
from .opensense import load

_RAIN_NAMES = ("R", "rainfall_rate", "rain_rate", AMOUNT)


def open_links(
    paths: Paths | xr.Dataset,
    units: str | None = None,
    *,
    variable: str | None = None,
    interval: Duration | None = None,
    label: str = "end",
) -> xr.Dataset:
    """Read the rain along microwave links, as pycomlink makes it.

    Parameters
    ----------
    paths : path, list or Dataset
        OpenSense NetCDF, with ``site_0_lon``, ``site_0_lat``, ``site_1_lon`` and ``site_1_lat``.
    units : str, optional
        Of the rain, as ``"mm/h"``, or ``"mm"`` in each step. Default: from the file.
    variable : str, optional
        The name of the rain. Default: ``R``, or another usual name.
    interval : str or timedelta, optional
        The length of a step. Shorter ones are summed to it. Default: the spacing of the times.
    label : {"end", "start"}, default "end"
        The end of its step that a time names.

    Returns
    -------
    Dataset
        As from ``open_gauges``: ``rainfall_amount`` in mm on (id, time), the mean of a link's
        sublinks. ``lon`` and ``lat`` are the middle of the path, and its ends are kept.
    """
    require_choice("label", label, ("start", "end"))
    parts = [paths] if isinstance(paths, xr.Dataset) else []
    for file in [] if parts else each_file(paths):
        with reading(file, "a file of links"):
            parts.append(load(file.read()))
    with reading("the links" if isinstance(paths, xr.Dataset) else file, "a file of links"):
        if len(parts) == 1 and FORMAT_ATTRIBUTE in parts[0].attrs and PATH_ENDS[0] in parts[0]:
            saved = as_gauges(decoded(parts[0]).drop_encoding())
            return (
                saved if interval is None else in_interval(saved, as_duration("interval", interval))
            )
        series = [_rain_of(decoded(part), variable, units) for part in parts]
        if len({one.attrs["units"] for one in series}) > 1:
            raise InputError("these files differ in their units; open each by itself")
        joined = series[0].to_dataset(name="rain").reset_coords()
        for later in series[1:]:
            joined = joined.combine_first(later.to_dataset(name="rain").reset_coords())
        rain = joined.set_coords(PATH_ENDS)["rain"].assign_attrs(series[0].attrs)
        return _labelled(rain.sortby("time"), interval, label)


def _rain_of(dataset: xr.Dataset, variable: str | None, units: str | None) -> xr.DataArray:
    """On (id, time), with the ends of the paths as coordinates."""
    name = variable or next((name for name in _RAIN_NAMES if name in dataset), None)
    if name not in dataset:
        held = ", ".join(map(str, dataset.data_vars))
        raise InputError(
            f"it has no rain ({name or 'R'}), only {held}; name it with variable=, or make it from "
            "the signal levels with pycomlink"
        )
    if lacking := [key for key in PATH_ENDS if key not in dataset.variables]:
        raise InputError(f"it lacks {', '.join(lacking)}, the ends of the paths")
    rain, dims = dataset[name], dataset[PATH_ENDS[0]].dims
    if len(dims) != 1 or not {*dims, "time"} <= set(rain.dims) or rain["time"].dtype.kind != "M":
        raise InputError(f"{name} must be on links and dates, not on {rain.dims}")
    stated = units or rain.attrs.get("units")
    if not (rate_factor(stated) or amount_factor(stated)):
        said = f"the units {stated!r}" if stated else "no units"
        raise InputError(f"{name} has {said}; pass units='mm/h', or units='mm' for sums of a step")
    sublinks = [dim for dim in rain.dims if dim not in (*dims, "time")]
    mean = rain.where(rain >= 0).mean(sublinks).transpose(*dims, "time")
    coords = {key: ("id", dataset[key].values) for key in PATH_ENDS}
    ids, times = dataset[dims[0]].values.astype(str), rain["time"].values
    coords |= {"id": ("id", ids), "time": ("time", times)}
    return xr.DataArray(mean.values, coords, ("id", "time"), attrs={"units": stated})


def _labelled(rain: xr.DataArray, interval: Duration | None, label: str) -> xr.Dataset:
    times, units = rain["time"].values, rain.attrs["units"]
    asked = None if interval is None else as_duration("interval", interval)
    step = min((one for one in (usual_step(times), asked) if one is not None), default=None)
    if step is None:
        raise InputError("it has only one time; say how long the step is, as interval='15min'")
    ends = np.array([rain[key].values for key in PATH_ENDS], float)
    is_placed = np.isfinite(ends).all(axis=0)
    if not is_placed.all():
        warn(f"{(~is_placed).sum()} links have no position, and are left out")
    lon, lat, far_lon, far_lat = ends = ends[:, is_placed]
    middle = {"lon": lon + ((far_lon - lon + 180) % 360 - 180) / 2, "lat": (lat + far_lat) / 2}
    stations = {
        "id": rain["id"].values[is_placed],
        **middle,
        **dict(zip(PATH_ENDS, ends, strict=True)),
    }
    factor = amount_factor(units) or (rate_factor(units) or 0) * (step / HOUR)
    links = label_gauges(
        rain.values[is_placed] * factor, stations, interval_ends(times, step, label), step
    )
    links = links if asked is None or asked == step else in_interval(links, asked)
    return as_gauges(links.assign_attrs(title="Microwave links"))
