"""The one layout of gauge data: ``rainfall_amount`` on (id, time), each ending at its time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .errors import InputError, warn
from .provenance import FORMAT_ATTRIBUTE, dataset_attrs, variable_attrs
from .time import (
    EPOCH,
    HOUR,
    Calendar,
    Intervals,
    Periods,
    Timeline,
    as_duration,
    duration_text,
    own_lengths,
    usual_length,
    usual_step,
)
from .types import Duration

AMOUNT = "rainfall_amount"
AMOUNT_NAME = "lwe_thickness_of_precipitation_amount"
_MOST_UNLIKE = 1.5  # the longest reading over the shortest, as local hours and months make them
PATH_ENDS = ("site_0_lon", "site_0_lat", "site_1_lon", "site_1_lat")  # of microwave links


def is_links(readings: xr.Dataset) -> bool:
    return all(name in readings.variables for name in PATH_ENDS)


def label_gauges(
    amounts: np.ndarray,
    stations: dict[str, Any],
    times: np.ndarray,
    interval: np.timedelta64 | np.ndarray,
) -> xr.Dataset:
    """``stations`` holds ``id``, ``lon``, ``lat`` and any other fact of each gauge."""
    coords: dict[str, Any] = {name: ("id", values) for name, values in stations.items()}
    coords["id"] = "id", np.asarray(stations["id"], str), {"long_name": "gauge"}
    coords |= point_coords("id", stations["lon"], stations["lat"])
    coords["time"] = "time", times.astype("datetime64[ns]"), {"standard_name": "time"}
    # Along time, so that it survives selection, and is dropped when the series is resampled.
    hours = (interval if np.ndim(interval) else own_lengths(times, usual_length(interval))) / HOUR
    coords["interval_hours"] = "time", hours, variable_attrs("length of the interval", "h")
    text = duration_text(usual_length(interval))
    attrs = variable_attrs(
        "rainfall amount", "mm", standard_name=AMOUNT_NAME, cell_methods="time: sum", interval=text
    )
    return xr.Dataset(
        {AMOUNT: (("id", "time"), amounts, attrs)},
        coords,
        dataset_attrs("Rain gauges", interval=text),
    )


def point_coords(dim: str, lon: ArrayLike, lat: ArrayLike) -> dict[str, xr.Variable]:
    described = {
        "lon": ("longitude", "degrees_east", lon),
        "lat": ("latitude", "degrees_north", lat),
    }
    return {
        key: xr.Variable(dim, np.asarray(at, float), variable_attrs(name, unit, standard_name=name))
        for key, (name, unit, at) in described.items()
    }


def as_gauges(gauges: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Gauges from ``open_gauges`` or built by hand, checked and in memory."""
    if isinstance(gauges, xr.DataArray):
        gauges = gauges.to_dataset(name=AMOUNT)
    if not isinstance(gauges, xr.Dataset):
        raise InputError(f"gauges is a {type(gauges).__name__}; read files with qx.open_gauges")
    for name in (AMOUNT, "lon", "lat", "time"):
        if name not in gauges.variables:
            raise InputError(f"gauges has no {name}; read files with qx.open_gauges")
    for dim in ("id", "time"):
        if dim not in gauges.dims and dim in gauges.coords and gauges[dim].ndim == 0:
            gauges = gauges.expand_dims(dim)
    if set(gauges[AMOUNT].dims) != {"id", "time"} or gauges[AMOUNT].size == 0:
        raise InputError(f"gauges must hold {AMOUNT} on (id, time), not {dict(gauges.sizes)}")
    if gauges[AMOUNT].attrs.get("units", "mm") not in ("mm", "kg m-2"):
        raise InputError(f"gauge amounts must be in mm, not {gauges[AMOUNT].attrs['units']!r}")
    gauges = gauges.set_coords(["lon", "lat"]).transpose("id", "time", ...).compute()
    gauges = gauges.assign_coords(
        {
            name: gauges[name].variable.set_dims({"id": gauges.sizes["id"]})
            for name in ("lon", "lat")
        }
    )
    if not ((abs(gauges["lat"]) <= 90) & (abs(gauges["lon"]) <= 360)).all():
        raise InputError("every gauge needs a lon and a lat, in degrees")
    return gauges.sortby("time")


def interval_of(gauges: xr.Dataset) -> np.timedelta64:
    """The usual length of a reading. ``intervals_of`` has that of each."""
    if "interval_hours" in gauges.coords:
        lengths = _stated_lengths(gauges)
        if np.ptp(lengths):
            read = lengths[gauges[AMOUNT].notnull().any("id").values]
            lengths = read if read.size else lengths
        if lengths.max() > _MOST_UNLIKE * lengths.min():
            raise InputError("the gauges mix intervals; open each file with the same interval=")
        return usual_length(lengths)
    step = usual_step(gauges["time"].values)
    stated = gauges[AMOUNT].attrs.get("interval", gauges.attrs.get("interval"))
    if step is None and stated is None:
        raise InputError("the gauges have one time and no interval; set attrs['interval'] = '1h'")
    if step is None and FORMAT_ATTRIBUTE in gauges.attrs:  # xarray dropped interval_hours
        warn(
            f"the gauges were reduced to one time, which is still taken as a sum over {stated}; if "
            "it is longer, say so with .assign_coords(interval_hours=...)"
        )
    return as_duration("interval", stated) if step is None else step


def _stated_lengths(gauges: xr.Dataset) -> np.ndarray:
    seconds = np.rint(np.broadcast_to(gauges["interval_hours"], gauges["time"].shape) * 3600)
    return np.atleast_1d(seconds).astype("m8[s]").astype("m8[ns]")


def intervals_of(gauges: xr.Dataset) -> Intervals:
    ends = gauges["time"].values
    if "interval_hours" in gauges.coords and np.ptp(lengths := _stated_lengths(gauges)):
        return Intervals(ends, lengths)
    return Intervals(ends, own_lengths(ends, interval_of(gauges)))


def on_intervals(gauges: xr.Dataset, intervals: Intervals) -> xr.Dataset:
    """Missing where there is no reading."""
    hours = "time", intervals.lengths / HOUR
    return gauges.reindex(time=intervals.ends).assign_coords(interval_hours=hours)


def rates_of(gauges: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Rain rate and quality on (time, id). Missing readings have quality 0."""
    rates = gauges[AMOUNT].values.T / (intervals_of(gauges).lengths / HOUR)[:, None]
    quality: Any = 1.0
    if "quality" in gauges:
        quality = gauges["quality"].broadcast_like(gauges[AMOUNT]).transpose("time", "id").values
    return rates, np.where(np.isfinite(rates) & (rates >= 0), np.nan_to_num(quality), 0.0)


def sum_gauges(
    gauges: xr.Dataset, period: Duration, offset: Duration = "0h", *, timezone: str | None = None
) -> xr.Dataset:
    """Sum gauge readings over longer periods.

    A sum that lacks a reading is missing, and its quality is that of its worst reading.

    Parameters
    ----------
    gauges : Dataset
        Readings in mm, from ``open_gauges``.
    period : str or timedelta
        The length of a sum, such as ``"24h"`` or ``"1month"``.
    offset : str or timedelta, default "0h"
        Periods end this long after midnight UTC: ``"6h"`` gives the climatological day.
    timezone : str, optional
        Count from local midnight, as in ``"Europe/Berlin"``. A day may then have 23 or 25 hours.

    Returns
    -------
    Dataset
        Gauges with ``rainfall_amount`` in mm for each period, labelled by its end.
    """
    return summed_gauges(as_gauges(gauges), Calendar.of("period", period, offset, timezone))


def in_interval(gauges: xr.Dataset, interval: np.timedelta64) -> xr.Dataset:
    """Summed to this interval, in step with their own times."""
    step = interval_of(gauges)
    return (
        gauges
        if interval == step
        else sum_gauges(gauges, interval, (gauges["time"].values[0] - EPOCH) % step)
    )


def summed_gauges(gauges: xr.Dataset, calendar: Calendar) -> xr.Dataset:
    step, own = interval_of(gauges), intervals_of(gauges)
    wanted = calendar.over(Timeline(own.ends, step, lengths=own.lengths))
    first, last = (np.searchsorted(wanted.ends, *at) for at in ((own.starts, "right"), (own.ends,)))
    if (first != last).any():
        advice = "; for readings at a local hour, pass timezone=" * bool(np.ptp(own.lengths))
        raise InputError(
            f"readings of {duration_text(step)} do not fit into periods of "
            f"{duration_text(calendar.length)} with offset={duration_text(calendar.offset)!r}; "
            f"choose a period and offset that do{advice}"
        )
    return summed_into(gauges, wanted)


def summed_into(gauges: xr.Dataset, wanted: Intervals) -> xr.Dataset:
    own = intervals_of(gauges)
    periods = Periods.of(Timeline(own.ends, interval_of(gauges), lengths=own.lengths), *wanted)
    amounts, quality = periods.reduce(_WholeSum(), [gauges[AMOUNT].values.T, rates_of(gauges)[1]])
    stations = {str(name): v.values for name, v in gauges.variables.items() if v.dims == ("id",)}
    summed = label_gauges(amounts.T, {"id": gauges["id"].values, **stations}, *wanted)
    if "quality" in gauges:
        summed["quality"] = ("id", "time"), quality.T, gauges["quality"].attrs
    return summed


class _WholeSum:
    summaries, outputs, block_steps = 3, 2, 16

    def summarise(self, shares: np.ndarray, times: np.ndarray, *arrays: np.ndarray) -> Any:
        amounts, quality = arrays
        return amounts.sum(axis=0), quality.min(axis=0), np.full(amounts.shape[1], shares.sum())

    def merge(self, summaries: np.ndarray, times: Sequence[np.ndarray]) -> Any:
        amounts, _, coverage = summaries.sum(axis=0)
        return amounts, summaries[:, 1].min(axis=0), coverage

    def finish(self, summary: np.ndarray, times: np.ndarray) -> Any:
        amounts, quality, coverage = summary
        return np.where(coverage > 0.999, amounts, np.nan), quality
