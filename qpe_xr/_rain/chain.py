"""From volumes or files, and any gauges, to rain."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import Any, cast

import dask
import numpy as np
import xarray as xr

from .._core.errors import InputError, each_warning_once, require_positive
from .._core.options import get_option
from .._core.provenance import storable
from .._core.sweeps import PREPARATION
from .._core.time import as_duration, duration_text, time_text
from .._core.types import Crs, Dem, Duration, PathLike, Volume, Volumes
from .._geometry.grid import Grid, Raster
from .._io.grids import open_terrain
from .._io.radar import SiteLike, open_volumes
from .._io.readings import open_gauges
from .._io.transport import Paths
from .._precipitation.estimation import Networks, rain_from
from .._precipitation.source import as_source
from .._precipitation.spool import Spool
from .._prepare import Bands, require_bands
from .._products.radar import is_lazy_input
from .._quality.climatology import Clutter, open_clutter_map
from .._quality.freezing_level import FreezingLevel
from .files import rain_of_files
from .settings import Settings
from .volumes import rain_of_volumes

_LARGEST_IN_MEMORY = 250e6  # bytes


def rain(
    volumes: Volumes | Paths,
    grid: Raster | None = None,
    dem: Dem | None = None,
    *,
    gauges: xr.Dataset | Paths | Mapping[str, xr.Dataset | Paths] | None = None,
    interval: Duration | None = None,
    band: Bands = None,
    offset: Duration = "0h",
    freezing_level: FreezingLevel | None = None,
    clutter: Clutter | None = None,
    step: Duration = "5min",
    resolution: float = 1000.0,
    crs: Crs | None = None,
    site: SiteLike = None,
    workers: int | None = None,
    progress: bool = False,
    scratch: PathLike | None = None,
) -> xr.Dataset:
    """Turn radar volumes into rain at the ground, with or without gauges.

    This is the recommended chain: ``qi.prepare`` on each volume, the product ``surface`` of their
    rates, and ``estimate``. Memory does not grow with the number of volumes.

    Parameters
    ----------
    volumes : DataTree, path, or a list of those
        Of any radars and times; one is enough. Paths may be patterns, bundles or URLs. A file that
        cannot be used is skipped with a warning.
    grid : Dataset or DataArray, optional
        From ``make_grid``, or any georeferenced raster. Default: one that covers the radars.
    dem : path, list or DataArray, optional
        Terrain: anything that ``open_terrain`` takes. Default: the ``dem`` option, if it is set.
    gauges : Dataset, path or dict, optional
        From ``open_gauges`` or ``open_links``, a file that ``open_gauges`` reads without arguments,
        or a dict of such networks, of which the first is the reference.
    interval : str or timedelta, optional
        The result's time step, such as ``"1h"``. Default: that of the gauges, or else of the scans.
    band : str or dict, optional
        ``"X"``, ``"C"`` or ``"S"``, or a dict of those by radar name. Default: from the files.
    offset : str or timedelta, default "0h"
        Intervals of that length end this long after midnight UTC.
    freezing_level : float or DataArray, optional
        Metres above sea level. Default: from each volume's bright band. Snow needs it.
    clutter : Dataset or path, optional
        From ``qx.clutter_map``.
    step : str or timedelta, default "5min"
        The shortest time between the scans of a radar.
    resolution : float, default 1000
        Of the default grid, in the units of its ``crs``.
    crs : str, int or CRS, optional
        Of the default grid. Default: equal-area, centred on the radars.
    site : (lon, lat, altitude) or dict, optional
        For files: positions in degrees and metres, as in ``open_volumes``.
    workers : int, optional
        For files: the processes that read them; 0 works in this one. Default: this one, and one
        for each idle core if the work is long. The result is the same.
    progress : bool, default False
        For files: show a progress bar.
    scratch : path, optional
        The folder for temporary files. Default: the system's.

    Returns
    -------
    Dataset
        As from ``estimate``, on ``time``: ``rain_rate`` (mm/h), ``rainfall_amount`` (mm), their
        distribution and ``quality``. Rain that cannot be known is NaN. ``attrs["preparation"]``
        tells what was done for each radar. It is lazy if the volumes are, or if it is over 250 MB.

    Examples
    --------
    >>> now = qx.rain(volumes, grid)
    >>> adjusted = qx.rain(network.directory / "radar", grid, network.terrain, gauges=gauges)
    """
    terrain = None if dem is None and get_option("dem") is None else open_terrain(dem)
    settings = Settings(
        grid=None if grid is None else Grid.of(grid),
        resolution=require_positive("resolution", resolution),
        crs=crs,
        terrain=terrain,
        band=require_bands(band),
        freezing_level=freezing_level,
        clutter=None if clutter is None else open_clutter_map(clutter),
        step=as_duration("step", step),
        site=site,
    )
    as_duration("interval", interval or step), as_duration("offset", offset, signed=True)
    readings = None if gauges is None else _networks(gauges)
    paths, volumes = paths_or_volumes(volumes, site)
    is_lazy = not paths and is_lazy_input(volumes)
    with ExitStack() as stack:
        stack.enter_context(each_warning_once())
        spool = None if is_lazy else Spool(scratch)
        if spool:  # it cannot travel to a cluster
            stack.enter_context(dask.config.set(scheduler="synchronous"))
        if paths:
            folder = stack.enter_context(tempfile.TemporaryDirectory(".qpe-xr", dir=scratch))
            radar = rain_of_files(paths, settings, folder, workers, progress)
        else:
            radar = rain_of_volumes(volumes, settings, spool)
        source = as_source(radar)
        keep = spool.keep if spool else None
        result = rain_from({"radar": source}, readings, interval=interval, offset=offset, keep=keep)
        result.attrs |= _record(radar, source.step or settings.step)
        return result if is_lazy or result.nbytes > _LARGEST_IN_MEMORY else result.load()


def _networks(gauges: xr.Dataset | Paths | Mapping[str, xr.Dataset | Paths]) -> Networks:
    def opened(network: xr.Dataset | Paths) -> xr.Dataset:
        return network if isinstance(network, xr.Dataset) else open_gauges(network)

    if isinstance(gauges, Mapping) and not isinstance(gauges, xr.Dataset):
        return {str(name): opened(network) for name, network in gauges.items()}
    return opened(gauges)


def paths_or_volumes(given: Volumes | Paths, site: SiteLike) -> tuple[list[PathLike], Volumes]:
    """One of the two is empty."""
    if isinstance(given, Volume | Mapping):
        return [], given
    items: Iterator[Any] = iter([given] if _is_file(given) else cast(Iterable[object], given))
    first = next(items, None)
    if first is None:
        raise InputError("volumes is empty; pass at least one radar volume or file")
    if not _is_file(first):
        return [], [first, *items] if isinstance(given, Sequence) else chain([first], items)
    files = [first, *items]
    if not all(map(_is_file, files)):
        raise InputError("volumes holds both files and other things; pass files, or open them all")
    if all(isinstance(file, str | os.PathLike) for file in files):
        return files, []
    return [], open_volumes(files, site=site)


def _is_file(item: object) -> bool:
    return isinstance(item, str | os.PathLike) or hasattr(item, "read")


def _record(radar: xr.Dataset, step: np.timedelta64) -> dict[str, object]:
    first, last = radar["time"].values[[0, -1]]
    return {
        "radars": storable(radar.attrs["radars"]),
        PREPARATION: radar["RATE"].attrs[PREPARATION],
        "first_scan": time_text(first),
        "last_scan": time_text(last),
        "scan_step": duration_text(step),
    }
