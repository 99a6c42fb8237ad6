"""Radar rain from files: a batch run in a scratch folder."""

import os
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from .. import batch
from .._core.errors import warn
from .._core.options import current_options, task_options
from .._core.time import duration_text
from .._core.types import PathLike
from .._io.export import to_netcdf
from ..batch._cluster import AS_NEEDED
from .settings import Settings


def rain_of_files(
    paths: Sequence[PathLike], settings: Settings, scratch: str, workers: int | None, progress: bool
) -> xr.Dataset:
    """Lazy, from the files in ``scratch``."""
    level = {"freezing_level": settings.freezing_level}
    clutter = {}
    if settings.clutter is not None:
        clutter["clutter"] = str(
            to_netcdf(settings.clutter, Path(scratch, "clutter.nc").absolute())
        )
    config = batch.Config.model_validate(
        {
            "radars": {"files": [os.fspath(path) for path in paths], "site": settings.site},
            "time": {"step": duration_text(settings.step)},
            "grid": {"resolution": settings.resolution},
            "quality": {"prepare": {"band": settings.band, **level, **clutter}},
            "products": {"surface": level},
            "output": {"directory": scratch},
        }
    )
    config._cells, config._crs = settings.grid, settings.crs
    with task_options(current_options() | {"dem": settings.terrain}):
        summary = batch.run(config, AS_NEEDED if workers is None else workers, progress=progress)
    for path, cause in sorted(summary.skipped.items()):
        warn(f"skipped {path}: {cause}")
    for remark in sorted(summary.remarks):
        warn(remark)
    series = batch.open_output(scratch, "surface")
    return series[["RATE", "quality"]].assign_attrs(radars=summary.radars)
