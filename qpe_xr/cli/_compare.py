"""``qpe-xr compare``: ``verification.compare`` on the inputs of a config."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import qpe_xr as qx

from .._core.atomic import atomic_path
from .._core.errors import InputError, require_choice
from ..batch._config import Config, read_networks, ready_to_run, with_levels

_SHOWN = ["rmse", "mae", "bias", "crps", "rmse_ratio", "rmse_ratio_low", "rmse_ratio_high"]


def write_comparison(
    path: Path, others: Sequence[Path], outputs: Sequence[Path], **options: Any
) -> str:
    config = ready_to_run(path)
    for output in outputs:
        require_choice("ending of --output", output.suffix.lower(), (".csv", ".nc", ".png"))
        if not output.absolute().parent.is_dir():
            raise InputError(f"{output}: its folder does not exist")
        if output.resolve() in [other.resolve() for other in others]:
            raise InputError(f"{output}: is one of the inputs; name another output")
    if config.chain is None:
        raise InputError(f"{path}: a comparison needs the table [chain]; see `qpe-xr init`")
    candidates = {"config": config.chain, **{str(other): other for other in others}}
    table = qx.verification.compare(
        candidates if others else config.chain.ablations(), **_inputs(config), **options
    )
    for output in outputs:
        with atomic_path(output) as scratch:
            if output.suffix.lower() == ".png":
                panel = np.ravel(np.array(qx.plot.comparison(table)))[0]
                panel.figure.savefig(scratch, format="png", dpi=150)
            elif output.suffix.lower() == ".csv":
                table.to_dataframe().to_csv(scratch)
            else:
                table.to_netcdf(scratch, engine="h5netcdf")
    return table[[*_SHOWN, "n", "verdict"]].to_dataframe().to_string(float_format="{:.3f}".format)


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
    plan = qx.batch.plan(config)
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
