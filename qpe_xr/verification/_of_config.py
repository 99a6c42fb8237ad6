"""A comparison on the files, the grid and the gauges of a config."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from .. import batch
from .._core.errors import InputError
from ..batch._config import Config, ConfigLike, read_networks, ready_to_run, with_levels
from ._comparison import Candidate, compare


def compare_config(
    config: ConfigLike, others: Mapping[str, Candidate] | None = None, **options: object
) -> xr.Dataset:
    """Run ``compare`` on the inputs of a batch run. Its chain is the reference.

    Parameters
    ----------
    config : path, dict or Config
        It needs ``[chain]`` and ``precipitation.gauges``. Nothing is written to its output folder.
    others : dict, optional
        The other candidates, by name. Default: the chain without each of its steps.
    **options
        Further arguments of ``compare``, such as ``period``, ``by`` or ``workers``.

    Returns
    -------
    Dataset
        As from ``compare``, with errors in mm.
    """
    config = ready_to_run(config)
    if config.chain is None:
        raise InputError("a comparison needs the table [chain] in the config; see `qpe-xr init`")
    if others and "config" in others:
        raise InputError("'config' is the name of the config's own chain; choose another")
    candidates = {"config": config.chain, **others} if others else config.chain.ablations()
    arguments: dict[str, Any] = _inputs(config) | options
    return compare(candidates, **arguments)


def _inputs(config: Config) -> dict[str, Any]:
    """The arguments of ``qx.rain`` that make the config's rain."""
    rain, radars = config.precipitation, config.radars
    if rain is None or not (networks := read_networks(config)):
        raise InputError("a comparison needs gauges; set precipitation.gauges")
    unused = {
        "radars.offsets": radars.offsets,
        "radars.reflectivity": radars.reflectivity,
        "precipitation.fields": rain.fields,
        "precipitation.calibration": rain.calibration,
    }
    for key in (key for key, value in unused.items() if value):
        raise InputError(
            f"a comparison cannot apply {key}; leave it out, or run the config and give its "
            "exported rain as a candidate"
        )
    plan = batch.plan(config)
    slots, workflow = plan._composites.slots, plan._composites.workflow
    entries = [
        entry
        for slot in slots
        if slot.time in plan.times
        for parts in slot.radars.values()
        for copies in parts
        for entry in copies
    ]
    return with_levels(workflow.executor.given) | {
        "volumes": list(dict.fromkeys(entry.file for entry in entries)),
        "gauges": networks,
        "grid": workflow.grid,
        "step": config.time.step,
        "site": radars.site,
        "interval": rain.interval,
        **({"offset": rain.offset, "timezone": rain.timezone} if rain.interval else {}),
    }
