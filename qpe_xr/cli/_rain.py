"""``qpe-xr rain``: ``qx.rain``, summed and written to one file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import qpe_xr as qx

from .._core.atomic import output_path
from .._core.errors import InputError, require_choice, warn
from .._core.gauges import interval_of
from .._core.time import HOUR, as_duration, as_time, duration_text, time_text
from .._precipitation.source import MIN_COVERAGE
from ._compile_ahead import compiling_ahead
from ._shared import GridOptions, writer_for

_LEAST_COVERAGE = 0.75  # of a sum, as in accumulate
_NETWORK_KEYS = {
    "gauges": ("interval", "units", "label", "timezone", "stations"),
    "links": ("interval", "units", "label", "variable"),
}


@dataclass(frozen=True, kw_only=True)
class RainOptions(GridOptions):
    chain: str | None
    timezone: str | None
    sum: str | None
    offset: str
    gauges: Sequence[str]
    network: Sequence[str]
    stations: str | None
    band: str | None
    freezing_level: float | None
    site: tuple[float, float, float] | None
    step: str
    workers: int | None
    quiet: bool


def write_rain(files: Sequence[str], output: Path, options: RainOptions) -> str:
    output = output_path(output)
    readings = [*options.gauges, *(text.split(",")[0] for text in options.network)]
    write = writer_for(output, [*files, *readings])
    if not output.absolute().parent.is_dir():
        raise InputError(f"{output}: its folder does not exist")
    period = as_duration("--sum", options.sum) if options.sum else None
    # Without gauges a sum is made of hours, as the deviation of unadjusted rain is an hour's.
    hourly = period and np.timedelta64(np.gcd(*np.array([period, HOUR], "m8[s]").astype(int)), "s")
    networks = _networks(options)
    if networks:  # the gauges' own intervals, unless shorter ones are asked for
        hourly = period if period and period < interval_of(next(iter(networks.values()))) else None
    with compiling_ahead():
        rain = _rain(files, output, options, networks, hourly)
    scanned = as_time("", rain.attrs["last_scan"]) - as_time("", rain.attrs["first_scan"])
    scanned += as_duration("", rain.attrs["scan_step"])
    is_sum = period is not None and bool(scanned >= _LEAST_COVERAGE * period)
    if period and not is_sum:
        warn(
            f"the scans cover only {duration_text(scanned)}, too little for --sum {options.sum}; "
            "the file holds the rain of each step instead"
        )
        rain = rain if readings else _rain(files, output, options, networks, None)
    elif period:
        # Rain that has the sum's length already keeps all of its cells.
        is_whole = np.ptp(rain["time_bnds"].values[0]) == period
        least = MIN_COVERAGE if is_whole else _LEAST_COVERAGE
        sums = rain.qprec.accumulate(
            period, options.offset, min_coverage=least, timezone=options.timezone
        )
        rain = sums.assign_attrs(rain.attrs | sums.attrs)
    rain = _with_data(rain, is_sum)
    write(rain, output)
    ends, length = rain["time"].values, np.ptp(rain["time_bnds"].values[0])
    return (
        f"Wrote {output}: rainfall_amount in {ends.size} period(s) of {duration_text(length)}, to "
        f"{time_text(ends[-1])}, on {rain.sizes['y']} × {rain.sizes['x']} cells; "
        + (
            "adjusted to the gauges"
            if rain.attrs["adjustment"] == "gauges"
            else "not adjusted to gauges"
        )
    )


def _networks(options: RainOptions) -> dict[str, xr.Dataset]:
    """By the names of their files; those of ``--gauges`` come first."""
    networks = {}
    if options.gauges:
        try:
            networks["gauges"] = qx.open_gauges(options.gauges, stations=options.stations)
        except InputError as error:
            keys = [key for key in _NETWORK_KEYS["gauges"][:-1] if f"{key}=" in str(error)]
            advice = [f". In place of --gauges, write --network FILE,{key}=VALUE" for key in keys]
            raise InputError(f"{error}{''.join(advice[:1])}") from None
    for path, *pairs in (text.split(",") for text in options.network):
        arguments: dict[str, Any] = dict(pair.partition("=")[::2] for pair in pairs)
        require_choice("kind of network", kind := arguments.pop("kind", "gauges"), _NETWORK_KEYS)
        for key in arguments:
            require_choice("key of --network", key, _NETWORK_KEYS[kind])
        name = path if Path(path).stem in networks else Path(path).stem
        networks[name] = (qx.open_links if kind == "links" else qx.open_gauges)(path, **arguments)
    return networks


def _rain(
    files: Sequence[str],
    output: Path,
    options: RainOptions,
    networks: dict[str, xr.Dataset],
    interval: np.timedelta64 | None,
) -> xr.Dataset:
    return qx.rain(
        files,
        options.grid(),
        options.dem,
        chain=options.chain,
        gauges=networks or None,
        timezone=options.timezone,
        interval=interval,
        band=options.band,
        offset=options.offset,
        freezing_level=options.freezing_level,
        step=options.step,
        resolution=options.resolution,
        crs=options.crs,
        site=options.site,
        workers=options.workers,
        progress=not options.quiet,
        scratch=output.absolute().parent,
    )


def _with_data(rain: xr.Dataset, is_sum: bool) -> xr.Dataset:
    """Without the periods at either end that the scans only touch."""

    def has_data(step: int) -> bool:
        own = rain.isel(time=step)
        covered = own["coverage"] >= _LEAST_COVERAGE * is_sum - 1e-5
        return bool((own["rain_rate"].notnull() & covered).any())

    steps = range(rain.sizes["time"])
    first, last = (next(filter(has_data, order), None) for order in (steps, reversed(steps)))
    if first is not None and last is not None:
        return rain.isel(time=slice(first, last + 1))
    if is_sum and rain["coverage"].any():
        raise InputError("the scans cover too little of every period; try a shorter --sum")
    raise InputError(
        "no radar has usable data on this grid; check --bounds and --crs, and see with "
        "`qpe-xr inspect` whether the files report a malfunction"
    )
