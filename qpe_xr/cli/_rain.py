"""``qpe-xr rain``: a batch run of the recommended chain in a scratch folder, joined in one file."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from .. import batch
from .._core.errors import InputError, warn
from .._core.options import get_option
from .._core.times import HOUR, as_duration, duration_text, time_text, usual_step
from .._io.netcdf import to_netcdf
from .._io.sources import expand_paths
from .._io.zarr import to_zarr
from ..batch._rain import read_gauges
from ..batch._recipes import PRECIPITATION, sums_folder

_WRITERS = {".nc": to_netcdf, ".nc4": to_netcdf, ".zarr": to_zarr}
_LEAST_COVERAGE = 0.75  # of a sum, as in accumulate


def write_rain(files: Sequence[str], output: Path, options: dict[str, Any]) -> str:
    if output.suffix.lower() not in _WRITERS:
        raise InputError(f"{output}: the output must end in one of {', '.join(_WRITERS)}")
    inputs = [*files, *options["gauges"]]
    if output.resolve() in [path.resolve() for path in expand_paths(inputs)]:
        raise InputError(f"{output}: is one of the inputs; name another output")
    if not output.absolute().parent.is_dir():
        raise InputError(f"{output}: its folder does not exist")
    period = options["sum"] and as_duration("--sum", options["sum"])
    with tempfile.TemporaryDirectory(prefix=".qpe-xr-", dir=output.absolute().parent) as scratch:
        config, rain = _composite_config(files, scratch, options), _rain_config(options)
        read_gauges(batch.load_config(config | {"precipitation": rain}))  # fail before the work
        first = batch.run(config, options["workers"], progress=not options["quiet"])
        times = batch.open_output(scratch, "surface")["time"].values
        step = usual_step(times) or as_duration("--step", options["step"])
        if period and np.ptp(times) + step < _LEAST_COVERAGE * period:
            warn(
                f"the scans cover only {duration_text(np.ptp(times) + step)}, too little for "
                f"--sum {options['sum']}; the file holds the rain of each step instead"
            )
            period = None
        if not options["gauges"]:
            hourly = period and np.timedelta64(
                np.gcd(*np.array([period, HOUR], "m8[s]").astype(int)), "s"
            )
            rain["interval"] = duration_text(hourly or step)
        rain["sums"] = [options["sum"]] if period else []
        last = batch.run(
            config | {"precipitation": rain}, options["workers"], progress=not options["quiet"]
        )
        for path, cause in sorted((first.skipped | last.skipped).items()):
            click.echo(f"Skipped {path}: {cause}", err=True)
        for remark in sorted(first.remarks | last.remarks):
            warn(remark)
        result = _with_data(scratch, sums_folder(options["sum"]) if period else PRECIPITATION)
        adjustment = "gauges" if options["gauges"] else "none: unadjusted"
        _WRITERS[output.suffix.lower()](result.assign_attrs(adjustment=adjustment), output)
    ends, length = result["time"].values, np.ptp(result["time_bnds"].values[0])
    return (
        f"Wrote {output}: rainfall_amount in {ends.size} period(s) of {duration_text(length)}, to "
        f"{time_text(ends[-1])}, on {result.sizes['y']} × {result.sizes['x']} cells; "
        + ("adjusted to the gauges" if options["gauges"] else "not adjusted to gauges")
    )


def _composite_config(
    files: Sequence[str], scratch: str, options: dict[str, Any]
) -> dict[str, Any]:
    quality: dict[str, Any] = {"clean": {}, "distance": {}, "similarity": {}}
    if options["dem"] or get_option("dem"):
        quality["blockage"] = {"correct": True}
    level = (
        {} if options["freezing_level"] is None else {"freezing_level": options["freezing_level"]}
    )
    config = {
        "radars": {"files": list(files), "site": options["site"]},
        "time": {"step": options["step"]},
        "grid": {key: options[key] for key in ("resolution", "crs", "bounds")},
        "terrain": {"dem": options["dem"]},
        "quality": quality,
        "products": {"surface": dict(level)},
        "output": {"directory": scratch},
    }
    if options["polarimetric"] or options["band"] or level:
        config["rain_rate"] = {"band": options["band"], **level}
        config["products"] = {"surface": {"variable": "RATE", **level}}
    return config


def _rain_config(options: dict[str, Any]) -> dict[str, Any]:
    rain = {"input": "surface", "offset": options["offset"]}
    if options["gauges"]:
        stations = {"stations": options["stations"]} if options["stations"] else {}
        rain["gauges"] = {"path": list(options["gauges"]), **stations}
    return rain


def _with_data(scratch: str, folder: str) -> xr.Dataset:
    """Without the periods at either end that the scans only touch."""
    if not any(Path(scratch, folder).glob("*.nc")):
        raise InputError("no rain could be made from these files; see the causes above")
    rain = batch.open_output(scratch, folder)
    filled = np.flatnonzero(rain["rain_rate"].notnull().any(["y", "x"]).values)
    if filled.size:
        return rain.isel(time=slice(filled[0], filled[-1] + 1))
    if (batch.open_output(scratch, "surface")["quality"] > 0).any():
        raise InputError("the scans cover too little of every period; try a shorter --sum")
    raise InputError(
        "no radar has usable data on this grid; check --bounds and --crs, and see with "
        "`qpe-xr inspect` whether the files report a malfunction"
    )
