"""The highest sliding sums of a series, as studies of extreme rain need them."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.arrays import Doubles, Floats, Times
from ..._core.errors import InputError
from ..._core.gauges import AMOUNT
from ..._core.provenance import dataset_attrs, origin_of, variable_attrs
from ..._core.time import HOUR, as_duration, duration_text
from ..._core.types import Duration
from ..._io.grids import Polygons
from ..rain import hours_in_step, mapping_attrs, require_rain
from ..source import lasting_coords
from .catchments import catchment_means
from .distribution import amount

HIGHEST, ITS_END = "highest_amount", "time_of_highest"
_LEAST_COVERAGE = 0.75  # of a window
_VALUES_AT_ONCE = 1e7


def highest_sums(
    rain: xr.Dataset,
    durations: Duration | Sequence[Duration],
    catchments: Polygons | None = None,
    *,
    name: str | None = None,
) -> xr.Dataset:
    """Find each cell's highest sum in a window that slides by one step.

    A window needs three quarters of its steps. Its gaps add no rain, so the sum is a lower bound.
    The series is read once, a few steps at a time.

    Parameters
    ----------
    durations : str, timedelta, or a list of those
        Lengths of the windows, such as ``["1h", "24h"]``. Each is a whole number of steps.
    catchments : path, mapping or GeoDataFrame, optional
        Polygons as in ``catchment_means``: give the highest sums of their mean rain instead.
    name : str, optional
        The property that names a polygon.

    Returns
    -------
    Dataset
        On ``duration`` in hours: ``highest_amount`` in mm, and ``time_of_highest``, the end of the
        first window that has it. Where it never rained there is no time.

    Examples
    --------
    >>> peaks = rain.qprec.highest_sums(["30min", "1h"])
    """
    given = durations if isinstance(durations, list | tuple) else [durations]
    lengths = [as_duration("durations", one) for one in given]
    if catchments is None:
        return highest_after(rain, lengths, None)
    return highest_of_table(catchment_means(rain, catchments, name=name), lengths)


def highest_of_table(table: pd.DataFrame, lengths: Sequence[np.timedelta64]) -> xr.Dataset:
    """Of a result of ``catchment_means``."""
    names = table.index.unique("catchment")
    amounts = table[AMOUNT].to_xarray().sel(catchment=list(names))
    return _highest(amounts, as_duration("", table.attrs["interval"]), lengths, None, table.attrs)


def highest_after(
    rain: xr.Dataset, lengths: Sequence[np.timedelta64], start: np.datetime64 | None
) -> xr.Dataset:
    """Of the windows that end after ``start``."""
    rain = require_rain(rain, plain=True)
    if "time" not in rain.dims or not lengths:
        raise InputError("highest sums need a series in time, and at least one duration")
    step = np.timedelta64(round(3600 * float(np.median(hours_in_step(rain)))), "s")
    return _highest(amount(rain), step, lengths, start, rain.attrs)


def _highest(
    amounts: xr.DataArray,
    step: np.timedelta64,
    lengths: Sequence[np.timedelta64],
    start: np.datetime64 | None,
    origin: Mapping[Any, Any],
) -> xr.Dataset:
    amounts, hours = amounts.transpose("time", ...).sortby("time"), float(step / HOUR)
    like = amounts.isel(time=0, drop=True)
    windows = [_Window(length, steps_in(length, hours), like.shape) for length in lengths]
    for time, values in _each_step(amounts):
        for window in windows:
            window.slide(time, values, counts=start is None or bool(time > start))
    sums, ends = (np.array(part) for part in zip(*(w.result() for w in windows), strict=True))
    coords = {k: v for k, v in lasting_coords(amounts).items() if set(v.dims) <= set(like.dims)}
    return label_highest(sums, ends, lengths, xr.DataArray(like.variable, coords), origin)


def steps_in(length: np.timedelta64, hours: float) -> int:
    steps = float(length / HOUR) / hours
    if steps < 0.5 or abs(steps - round(steps)) > 1e-6:
        raise InputError(
            f"a window of {duration_text(length)} is no whole number of steps of {hours:g} h"
        )
    return round(steps)


def label_highest(
    sums: Floats,
    ends: Times,
    lengths: Sequence[np.timedelta64],
    like: xr.DataArray,
    origin: Mapping[Any, Any],
) -> xr.Dataset:
    dims, mapping = ("duration", *like.dims), mapping_attrs(like)
    hours = "duration", np.array(lengths) / HOUR, variable_attrs("length of the window", "h")
    variables = {
        HIGHEST: (dims, sums, variable_attrs("highest sliding sum", "mm", **mapping)),
        ITS_END: (dims, ends, {"long_name": "end of the window with the highest sum", **mapping}),
    }
    return xr.Dataset(
        variables,
        {**like.coords, "duration": hours},
        dataset_attrs("Highest sums", **origin_of(origin)),
    )


def _each_step(amounts: xr.DataArray) -> Iterator[tuple[np.datetime64, Floats]]:
    together = max(1, int(_VALUES_AT_ONCE // amounts[0].size))
    for first in range(0, len(amounts), together):
        some = amounts[first : first + together]
        yield from zip(some["time"].values, some.values, strict=True)


class _Window:
    def __init__(self, length: np.timedelta64, steps: int, shape: tuple[int, ...]) -> None:
        self._length, self._least = length, _LEAST_COVERAGE * steps
        self._slack = length // steps // 2  # as a local day may be an hour short
        self._held: deque[tuple[np.datetime64, Floats]] = deque()
        self._total: Doubles = np.zeros(shape)
        self._count = np.zeros(shape, np.int32)
        self._highest = np.full(shape, -1, np.float32)
        self._end = np.full(shape, "NaT", "datetime64[ns]")

    def slide(self, time: np.datetime64, amounts: Floats, counts: bool) -> None:
        self._held.append((time, amounts))
        self._change(amounts, 1)
        while self._held[0][0] <= time - self._length + self._slack:
            self._change(self._held.popleft()[1], -1)
        total = np.maximum(self._total, 0).round(6).astype(np.float32)
        is_higher = (total > self._highest) & (self._count >= self._least) & counts
        self._highest[is_higher] = total[is_higher]
        self._end[is_higher & (total > 0)] = time

    def _change(self, amounts: Floats, sign: int) -> None:
        self._total += sign * np.nan_to_num(amounts)
        self._count += sign * ~np.isnan(amounts)

    def result(self) -> tuple[Floats, Times]:
        return np.where(self._highest < 0, np.float32("nan"), self._highest), self._end
