"""``export``: from its arguments to the store or the files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import dask
import filelock
import numpy as np

from ..._core.atomic import output_path, remove_partials
from ..._core.errors import InputError
from ..._core.time import as_last_time, as_time, time_text
from ..._core.types import Crs, PathLike, Time
from ..._geometry.grid import Grid
from .._archive import CALIBRATION, series_of, stored_output
from .._config import ConfigLike
from .months import write_months
from .selection import Selection, window
from .store import write_store


@dataclass
class Exported:
    """The store or the monthly files, the ``times`` asked for, and the number ``written``."""

    paths: list[Path]
    times: int
    written: int

    def __str__(self) -> str:
        where = ", ".join(map(str, self.paths))
        return f"Wrote {self.written} times to {where}" if self.written else f"Up to date: {where}"


def export(
    source: ConfigLike,
    product: str | None,
    path: PathLike,
    *,
    start: Time | None = None,
    end: Time | None = None,
    bounds: Sequence[float] | None = None,
    crs: Crs | None = None,
    overwrite: bool = False,
) -> Exported:
    """Write a folder of a run's output as one Zarr store, or as a CF NetCDF file for each month.

    A second call adds what is new and rewrites what has changed. Memory is bounded, and a call
    that was killed can be repeated.

    Parameters
    ----------
    source : path, dict or Config
        The config, or the output directory.
    product : str or None
        A folder of the output, such as ``"precipitation"`` or ``"sums_24h"``; None if it has one.
    path : path
        ``season.zarr``; or ``season.nc`` for ``season_2024-06.nc`` and so on; or a folder for
        monthly files.
    start, end : time, optional
        The first and last time in UTC. An ``end`` that is a date includes that day. Times that an
        earlier call exported stay.
    bounds : (x0, y0, x1, y1), optional
        The region. Default: the whole grid.
    crs : str, int or CRS, optional
        Of the bounds. Default: the grid's.
    overwrite : bool, default False
        Replace what is there, also if it holds another product, region or period.

    Returns
    -------
    Exported
        The ``paths``, and the number of times that were ``written``.
    """
    directory, folder, results = stored_output(source, product)
    if folder == CALIBRATION:
        raise InputError("calibrations are no maps; export a product, the precipitation or a sum")
    stored, path = np.array(list(results), "datetime64[ns]"), output_path(path)
    first = stored[0] if start is None else as_time("start", start)
    last = stored[-1] if end is None else as_last_time("end", end)
    times = stored[(stored >= first) & (stored <= last)]
    if not times.size:
        span = " to ".join(map(time_text, stored[[0, -1]]))
        raise InputError(f"no time lies between start and end; {folder} runs from {span}")
    grid = Grid.of(series_of(directory, folder, {times[0]: results[times[0]]}))
    selection = Selection(directory, folder, results, times, *window(grid, bounds, crs))
    suffix = "" if path.is_dir() and path.suffix.lower() != ".zarr" else path.suffix.lower()
    if suffix not in (".zarr", ".nc", ""):
        raise InputError(f"{path}: name a .zarr store, a .nc file or a folder")
    target = path if suffix == ".zarr" else path.with_suffix("") if suffix else path / folder
    with _alone_at(target), dask.config.set(scheduler="synchronous"):
        if suffix == ".zarr":
            return Exported([path], times.size, write_store(selection, path, overwrite))
        paths, written = write_months(selection, target, overwrite)
        return Exported(paths, times.size, written)


@contextmanager
def _alone_at(target: Path) -> Iterator[None]:
    """Lock the target, and remove what a killed export has left beside it."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        held = filelock.FileLock(target.with_name(f".{target.name}.lock")).acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{target}: another export is writing here; wait for it to end") from None
    with held:
        for month in ("", "_????-??.nc"):
            remove_partials(target, month)
        yield
