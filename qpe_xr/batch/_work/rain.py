"""The run's later stages: stored composites to rain, and stored rain to sums and maxima."""

import json
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ..._chain import Chain, Step, calibration_by, rain_of, with_motion
from ..._core.errors import InputError, PassingError, StepError, reading, warn
from ..._core.gauges import AMOUNT
from ..._core.provenance import CHAIN, origin_of, storable, variable_attrs
from ..._core.time import EPOCH, HOUR, Calendar, Intervals, as_duration, with_time_bounds
from ..._geometry import cache
from ..._io import hdf5
from ..._io.grids import open_field
from ..._precipitation.error_correlation import ErrorCorrelation
from ..._precipitation.products import (
    HIGHEST,
    ITS_END,
    ensemble,
    exceedance,
    highest_after,
    quantile,
    sums_over,
)
from ..._precipitation.source import Source, as_source
from ..._precipitation.spool import Spool
from .._archive import (
    CALIBRATION,
    HOURS_EARLIER,
    PRECIPITATION,
    STATIONS_ATTRIBUTE,
    Inputs,
    file_name,
    open_series,
    pack_stations,
    rain_interval,
)
from .._config import Config, product_name
from .._plan import DAY, RainOrder, SumOrder, stations_at
from .tasks import Report, Task


def rain_task(config: Config, gauges: xr.Dataset | None, order: RainOrder) -> Task:
    return Task(order.title, partial(_write_rain, config, rain_interval(config, gauges), order))


def sum_task(config: Config, order: SumOrder) -> Task:
    name = file_name(order.folder, order.end)
    return Task(name, partial(_write_maxima if order.slides else _write_sum, config, order, name))


def _write_rain(
    config: Config, interval: tuple[np.timedelta64, np.datetime64], order: RainOrder, report: Report
) -> None:
    try:
        _write_period(config, interval, order, report)
    except InputError as error:
        if config.radars.on_error == "fail" or isinstance(error, StepError):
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
    field = open_series(
        directory, config.precipitation.input, order.composites, slot, for_rain=True
    )
    rain, calibration = _rain(config, field, order, Spool(directory), *interval)
    for network, flagged in json.loads(rain.attrs.get("gauges_rejected", "{}")).items():
        listed = "; ".join(f"{gauge} ({why})" for gauge, why in list(flagged.items())[:10])
        warn(f"{order.title}: {len(flagged)} stations of {network!r} are flagged: {listed}")
    for time, inputs in order.intervals.items():
        if order.fields and time not in rain.indexes["time"]:
            continue  # in an outage of the radars, the fields cover too little of it
        stations = {STATIONS_ATTRIBUTE: pack_stations(stations_at(order.gauges, time))}
        result = rain.sel(time=[time]).compute().assign_attrs(stations | _radars(inputs))
        if settings := config.precipitation.ensemble:
            drawn = ensemble(result, settings.members, settings.seed).compute()
            result[f"{AMOUNT}_ensemble"] = drawn.transpose("time", ...)
        report.write_rain(
            _with_levels(config, result), directory, file_name(PRECIPITATION, time), inputs
        )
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
    chain, stored, fitted = _whole_chain(config, field), None, None
    if settings.calibration is not None:
        with reading(config.path(settings.calibration), "a calibration"):
            stored = hdf5.load_result(config.path(settings.calibration))
    elif gauges is not None and (order.calibration or settings.method == "paper"):
        # An estimate needs no calibration, and tells by itself if the gauges are of no use.
        with nullcontext() if settings.method == "paper" else suppress(InputError):
            fitted = calibration_by(source, gauges, settings.check)
    source = replace(source, origin=origin_of(source.values.attrs))
    moves_scans = settings.motion and settings.method == "paper"
    rain = rain_of(
        chain,
        source if moves_scans else with_motion(chain, source),
        order.networks,
        Calendar(length, origin - EPOCH),
        keep=None if gauges is None else spool.keep,
        calibration=fitted if stored is None and settings.method == "paper" else stored,
        fields=_further_fields(config, field, order, length),
        moves_scans=moves_scans,
    )
    return rain, fitted


def _whole_chain(config: Config, field: xr.Dataset) -> Chain:
    """The keys of ``[precipitation]`` are a short form of the last two steps."""
    settings = config.precipitation
    assert settings
    if config.chain and settings.input == product_name(config.chain):
        return config.chain
    own = {"check": settings.check} | ({"window": settings.window} if settings.window else {})
    last = [Step.of("motion", "advection", {})] * settings.motion + [
        Step.of("adjust", settings.method, own)
    ]
    if config.chain:
        last = [step for step in config.chain._steps if step.role in ("motion", "adjust")]
    return Chain([*(Chain.of(field)._steps if CHAIN in field.attrs else ()), *last])


def _radars(inputs: Inputs) -> dict[str, str]:
    return {"radars": storable(inputs.radars)}


def _further_fields(
    config: Config, radar: xr.Dataset, order: RainOrder, length: np.timedelta64
) -> dict[str, Source]:
    """Each for the time of the radar's scans, and of the rain that is asked for."""
    assert config.precipitation
    times = [*radar["time"].values[[0, -1]], *order.intervals]
    sources, first, last = {}, min(times), max(times)
    for name, files in order.fields.items():
        if not files:
            warn(f"the field {name!r} has no map for some of the rain")
            continue
        arguments = {k: v for k, v in config.precipitation.fields[name].items() if k != "files"}
        arguments["chunks"] = {"time": 1}
        field = open_field(files, **arguments)
        if "time" in field.dims:
            reach = max(length, DAY)
            field = field.sortby("time").sel(time=slice(first - length, last + reach))
        if field.sizes.get("time", 1):
            sources[f"{name} " if name == "radar" else name] = as_source(field, name=name)
    return sources


def _with_levels(config: Config, rain: xr.Dataset) -> xr.Dataset:
    """With the exceedances and quantiles that the config asks for."""
    assert config.precipitation
    asked = {exceedance: config.precipitation.exceedance, quantile: config.precipitation.quantiles}
    for product, levels in asked.items():
        if levels:
            made = product(rain, sorted(set(levels))).astype(np.float32, keep_attrs=True)
            rain = rain.assign({made.name: made.transpose("time", made.dims[-1], ...)})
    return rain


def _write_sum(config: Config, order: SumOrder, name: str, report: Report) -> None:
    assert config.precipitation
    rain = open_series(config.directory, PRECIPITATION, order.members, for_rain=True)
    sums = sums_over(rain, Intervals.of(np.array([order.end]), order.length))
    sums = sums.assign_attrs(_radars(order.inputs))
    errors = ErrorCorrelation.widest(sums).attrs()
    sums = sums.drop_vars(list(errors), errors="ignore").assign_attrs(errors).compute()
    report.write_rain(_with_levels(config, sums), config.directory, name, order.inputs)


def _write_maxima(config: Config, order: SumOrder, name: str, report: Report) -> None:
    rain = open_series(config.directory, PRECIPITATION, order.members, for_rain=True)
    day = highest_after(rain, [order.length], order.end - DAY).isel(duration=0, drop=True)
    earlier = ((order.end - day[ITS_END].values) / HOUR).astype(np.float32)
    attrs = day[HIGHEST].attrs | variable_attrs(
        "time from the end of the highest sum to the end of the day", "h"
    )
    day = day.drop_vars(ITS_END).assign({HOURS_EARLIER: (day[HIGHEST].dims, earlier, attrs)})
    ends = np.array([order.end])
    day = with_time_bounds(day.expand_dims(time=ends), ends - DAY, ends)
    report.write_rain(day, config.directory, name, order.inputs)
