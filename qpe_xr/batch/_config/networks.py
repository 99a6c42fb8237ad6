"""The readings that a config names: its gauges, and any further networks."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from ..._core.errors import EmptyError, InputError, no_warnings, warn
from ..._core.gauges import interval_of, sum_gauges
from ..._core.time import EPOCH, as_duration
from ..._io.readings import open_gauges, open_links
from ..._io.transport import is_url
from .keys import Config, Tables

READERS: dict[str, Any] = {"gauges": open_gauges, "links": open_links}


def network_tables(config: Config) -> Tables:
    """Each network's settings. The first is the reference."""
    settings = config.precipitation
    if settings is None:
        return {}
    gauges = {"path": settings.gauges} if isinstance(settings.gauges, str) else settings.gauges
    return ({} if gauges is None else {"gauges": gauges}) | settings.networks


def located(config: Config, paths: str | list[str]) -> list[Path | str]:
    listed = [paths] if isinstance(paths, str) else paths
    return [path if is_url(path) else config.path(path) for path in listed]


def read_networks(config: Config, lenient: bool = False) -> dict[str, xr.Dataset]:
    """The reference comes first, summed to a slot if it reports more often.

    A further network that is empty is left out; if ``lenient``, also one that cannot be read.
    """
    networks: dict[str, xr.Dataset] = {}
    for name, given in network_tables(config).items():
        try:
            networks[name] = _read(config, given) if networks else _reference(config, given)
        except InputError as error:
            if networks and (lenient or isinstance(error, EmptyError)):
                warn(f"network {name!r} is left out: {error}")
                continue
            raise error if name == "gauges" else type(error)(f"network {name!r}: {error}") from None
    return networks


def _read(config: Config, given: Mapping[str, Any]) -> xr.Dataset:
    arguments = dict(given)
    if "stations" in arguments:
        arguments["stations"] = located(config, arguments["stations"])[0]
    reader = READERS[arguments.pop("kind", "gauges")]
    return reader(located(config, arguments.pop("path")), **arguments)


def _reference(config: Config, given: Mapping[str, Any]) -> xr.Dataset:
    assert config.precipitation
    asked = config.precipitation.interval
    gauges = _in_own_interval(config, given, asked)
    interval, step = interval_of(gauges), as_duration("step", config.time.step)
    if gauges.sizes["time"] == 1 and asked and "interval" not in given:
        warn(
            f"the gauges have one time, which is taken as a sum over {asked}; state "
            'its length as gauges = { path = "...", interval = "..." }'
        )
    if step < 2 * interval:
        return gauges
    return sum_gauges(
        gauges, step // interval * interval, (gauges["time"].values[0] - EPOCH) % interval
    )


def _in_own_interval(config: Config, given: Mapping[str, Any], asked: str | None) -> xr.Dataset:
    """Readings are summed to the ``asked`` interval. Longer ones stay, and the rain shares them."""
    if asked and "interval" not in given:
        own = None
        with suppress(InputError), no_warnings():
            own = _read(config, given)
        if own and own.sizes["time"] > 1 and interval_of(own) > as_duration("interval", asked):
            return _read(config, given)
    return _read(config, {"interval": asked, **given})
