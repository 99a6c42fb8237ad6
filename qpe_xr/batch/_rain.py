"""The run's later stages: stored composites to rain, and stored rain to sums."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._core.errors import InputError, reading
from .._core.gauges import AMOUNT, interval_of
from .._core.periods import period_ends
from .._core.times import EPOCH, HOUR, as_duration, duration_text, floor_time, time_text
from ..geometry.cache import digest
from ..io import hdf5
from ..io.gauges.reader import open_gauges
from ..io.netcdf import to_netcdf
from ..precipitation.accumulate import accumulate
from ..precipitation.calibrate import calibrate
from ..precipitation.convert import convert
from ..precipitation.estimation.estimate import estimate
from ._archive import open_series
from ._config import Config
from ._folders import file_name, stored_files
from ._ledger import Ledger, version_of
from ._recipes import CALIBRATION, PRECIPITATION, sums_folder
from ._work import Done, Task

_DAY = 24 * HOUR
Files = Mapping[np.datetime64, Path]


def read_gauges(config: Config) -> xr.Dataset | None:
    settings = config.precipitation
    if settings is None or settings.gauges is None:
        return None
    given: dict[str, Any] = (
        {"path": settings.gauges} if isinstance(settings.gauges, str) else dict(settings.gauges)
    )
    paths = given.pop("path")
    if "stations" in given:
        given["stations"] = config.path(given["stations"])
    found = [config.path(path) for path in ([paths] if isinstance(paths, str) else paths)]
    return open_gauges(found, **{"interval": settings.interval, **given})


def rain_tasks(config: Config, gauges: xr.Dataset | None, ledger: Ledger) -> Iterator[Task]:
    """One for each ``refit`` period, which also learns from the day before it."""
    assert config.precipitation
    files = stored_files(config.directory, config.precipitation.input)
    refit, times = as_duration("refit", config.precipitation.refit), np.array(list(files))
    if not files:
        return
    lead = _DAY if gauges is None else max(_DAY, 2 * interval_of(gauges))
    for start in np.unique(floor_time(times, refit, floor_time(times[0], _DAY))):
        # An interval is made by the period in which it ends; the last may end after the data.
        end = start + refit if start + refit <= times[-1] else times[-1] + lead
        own = {time: files[time] for time in times[(times >= start - lead) & (times < end)]}
        readings = None if gauges is None else gauges.sel(time=slice(start - lead, end))
        parts = (
            []
            if readings is None
            else [readings[key].values for key in sorted(map(str, readings.variables))]
        )
        key, signature = f"{PRECIPITATION}/{time_text(start)}", digest(_versions(own), end, *parts)
        if not ledger.is_done(key, signature):
            yield Task(partial(_write_rain, config, own, readings, (start, end), key, signature), 1)


def sum_tasks(config: Config, ledger: Ledger) -> Iterator[Task]:
    assert config.precipitation
    files, offset = stored_files(config.directory, PRECIPITATION), config.precipitation.offset
    if not files or not config.precipitation.sums:
        return
    times, origin = np.array(list(files)), EPOCH + as_duration("offset", offset, signed=True)
    step = np.diff(open_series({times[0]: files[times[0]]})["time_bnds"].values[0])[0]
    for period in config.precipitation.sums:
        length = as_duration("sums", period)
        for end in period_ends(times, step, length, origin):
            own = {
                time: files[time] for time in times[(times > end - length) & (times < end + step)]
            }
            key, signature = file_name(sums_folder(period), end), digest(_versions(own))
            if own and not ledger.is_done(key, signature):
                job = config.directory, own, (period, offset, end), key, signature
                yield Task(partial(_write_sum, *job), 1)


def _versions(files: Files) -> list[tuple[str, str]]:
    return [(path.name, version_of(path)) for path in files.values()]


def _write_rain(
    config: Config,
    files: Files,
    gauges: xr.Dataset | None,
    period: tuple[np.datetime64, np.datetime64],
    key: str,
    signature: str,
) -> Iterator[Done]:
    try:
        rain, calibration = _rain(config, open_series(files), gauges)
    except InputError as error:
        if config.radars.on_error == "fail":
            raise
        # No signature, so that the next run tries again.
        yield Done(key, "", [], {f"precipitation from {time_text(period[0])}": str(error)})
        return
    outputs = []
    if calibration is not None:
        outputs.append(file_name(CALIBRATION, period[0]))
        to_netcdf(calibration, config.directory / outputs[-1])
    rain = rain.isel(time=(rain["time"] >= period[0]) & (rain["time"] < period[1]))
    borders = np.cumsum([0, *rain["p_rain"].chunksizes["time"]])
    for first, last in pairwise(borders):
        computed = rain.isel(time=slice(first, last)).compute()
        for number, time in enumerate(computed["time"].values):
            outputs.append(file_name(PRECIPITATION, time))
            to_netcdf(computed.isel(time=[number]), config.directory / outputs[-1])
    yield Done(key, signature, outputs, {})


def _rain(
    config: Config, field: xr.Dataset, gauges: xr.Dataset | None
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The lazy rain, and the calibration if it is new."""
    settings, step = config.precipitation, as_duration("step", config.time.step)
    assert settings
    field["DBZH"].attrs["interval"] = duration_text(step)  # for an archive of one slot
    if gauges is not None and not gauges[AMOUNT].notnull().any():
        if settings.calibration is None:
            raise InputError("the gauges have no reading in this period")
        gauges = None
    stored = fitted = None
    if settings.calibration is not None:
        with reading(config.path(settings.calibration), "a calibration"), hdf5.LOCK:
            stored = xr.load_dataset(config.path(settings.calibration))
    else:
        assert gauges is not None
        fitted = calibrate(field, gauges)
    interval = settings.interval or step if gauges is None else max(interval_of(gauges), step)
    if settings.method == "estimate":
        window = None if gauges is None else settings.window
        return estimate(field, gauges, calibration=stored, interval=interval, window=window), fitted
    phase = "0h" if gauges is None else (gauges["time"].values[0] - EPOCH) % interval_of(gauges)
    scans = convert(field, fitted if stored is None else stored)  # type: ignore[arg-type]
    return accumulate(scans, interval, phase, motion=settings.motion, step=step), fitted


def _write_sum(
    directory: Path, files: Files, period: tuple[str, str, np.datetime64], key: str, signature: str
) -> Iterator[Done]:
    sums = accumulate(open_series(files), *period[:2])
    outputs = [key] if period[2] in sums["time"] else []
    if outputs:
        to_netcdf(sums.sel(time=[period[2]]).compute(), directory / key)
    yield Done(key, signature, outputs, {})
