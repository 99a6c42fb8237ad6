"""The run's later stages: stored composites to rain, and stored rain to sums."""

from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from ..._core.errors import InputError, PassingError, reading
from ..._core.gauges import AMOUNT
from ..._core.time import EPOCH, as_duration
from ..._geometry import cache
from ..._io import hdf5
from ..._precipitation.blocks import calibration_of, convert
from ..._precipitation.checks import checked, first_guess, without_impossible
from ..._precipitation.estimation import rain_from
from ..._precipitation.pairs import interval_means, loaded_at, match_interval
from ..._precipitation.products import accumulate, ensemble
from ..._precipitation.source import as_source
from ..._precipitation.spool import Spool
from .._archive import (
    CALIBRATION,
    PRECIPITATION,
    STATIONS_ATTRIBUTE,
    file_name,
    open_series,
    pack_stations,
    rain_interval,
    sums_folder,
)
from .._config import Config
from .._plan import RainOrder, SumOrder, stations_at
from .tasks import Report, Task


def rain_task(config: Config, gauges: xr.Dataset | None, order: RainOrder) -> Task:
    return Task(order.title, partial(_write_rain, config, rain_interval(config, gauges), order))


def sum_task(config: Config, order: SumOrder) -> Task:
    assert config.precipitation
    name = file_name(sums_folder(order.period), order.end)
    return Task(
        name, partial(_write_sum, config.directory, config.precipitation.offset, order, name)
    )


def _write_rain(
    config: Config, interval: tuple[np.timedelta64, np.datetime64], order: RainOrder, report: Report
) -> None:
    try:
        _write_period(config, interval, order, report)
    except InputError as error:
        if config.radars.on_error == "fail":
            raise
        report.problems[order.title] = str(error)
        if not isinstance(error, PassingError):
            report.attempts.append((order.title, order.version, dict(report.problems)))


def _write_period(
    config: Config, interval: tuple[np.timedelta64, np.datetime64], order: RainOrder, report: Report
) -> None:
    assert config.precipitation
    cache.forget()  # the composites are made, and the rain needs the room of their geometry
    directory, slot = config.directory, as_duration("step", config.time.step)
    delays = {time: inputs.delay for time, inputs in order.composites.items()}
    field = open_series(directory, config.precipitation.input, delays, slot, for_rain=True)
    rain, calibration = _rain(config, field, order, Spool(directory), *interval)
    for time, inputs in order.intervals.items():
        stations = {STATIONS_ATTRIBUTE: pack_stations(stations_at(order.gauges, time))}
        result = rain.sel(time=[time]).compute().assign_attrs(stations)
        if settings := config.precipitation.ensemble:
            drawn = ensemble(result, settings.members, settings.seed).compute()
            result[f"{AMOUNT}_ensemble"] = drawn.transpose("time", ...)
        report.write(result, directory, file_name(PRECIPITATION, time), inputs)
    if order.calibration and calibration is not None:
        report.write(calibration, directory, file_name(CALIBRATION, order.start), order.calibration)


def _rain(
    config: Config,
    field: xr.Dataset,
    order: RainOrder,
    spool: Spool,
    length: np.timedelta64,
    origin: np.datetime64,
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The lazy rain, and the calibration if it is new. Each composite is read at most twice."""
    settings, gauges, source = config.precipitation, order.gauges, as_source(field)
    assert settings
    stored = fitted = None
    if settings.calibration is not None:
        with reading(config.path(settings.calibration), "a calibration"), hdf5.LOCK:
            stored = xr.load_dataset(config.path(settings.calibration))
    elif gauges is not None and (order.calibration or settings.method == "paper"):
        paired = match_interval(gauges, [source])
        near = loaded_at(source, paired)
        if settings.check:
            paired = checked(paired, first_guess(source, interval_means(near, paired).values))
        fitted = calibration_of(near, without_impossible(paired))
    if settings.method == "estimate":
        window = None if gauges is None else settings.window
        keep = None if gauges is None else spool.keep
        rain = rain_from(
            {"field": source},
            gauges,
            None,
            None,
            stored,
            length,
            origin - EPOCH,
            window,
            settings.check,
            keep,
        )
        return rain, fitted
    scans = convert(field, fitted if stored is None else stored)  # type: ignore[arg-type]
    return accumulate(scans, length, origin - EPOCH, motion=settings.motion), fitted


def _write_sum(directory: Path, offset: str, order: SumOrder, name: str, report: Report) -> None:
    rain = open_series(directory, PRECIPITATION, dict.fromkeys(order.members, 0.0), for_rain=True)
    sums = accumulate(rain, order.period, offset)
    report.write(sums.sel(time=[order.end]).compute(), directory, name, order.inputs)
