"""From volumes or files, and any gauges, to rain."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import xarray as xr

from .._chain import (
    Bands,
    Chain,
    ChainLike,
    Executor,
    Needs,
    as_chain,
    branch_of,
    needs_of,
    rain_of,
    with_motion,
)
from .._core.errors import InputError, each_warning_once, require_positive
from .._core.sweeps import RATE_REFLECTIVITY
from .._core.time import Calendar, as_duration
from .._core.types import Crs, Dem, Duration, PathLike
from .._geometry.grid import Grid, Raster, grid_around
from .._io.radar import SiteLike
from .._io.readings import open_gauges
from .._io.transport import Paths
from .._precipitation.estimation import calendar_of, named_networks
from .._precipitation.pairs import require_overlap
from .._precipitation.shorter_steps import shorter_step
from .._precipitation.source import Source
from .._precipitation.spool import Spool
from .._prepare import given_inputs
from .._quality.climatology import Clutter
from .._quality.freezing_level import FreezingLevel
from ..batch._cluster import Scheduler
from .series import Scans, Workers, series_of
from .supply import Supply, supply_of

Network: TypeAlias = xr.Dataset | Paths
Gauges: TypeAlias = Network | Mapping[str, Network]
_LARGEST_IN_MEMORY = 250e6  # bytes


def rain(
    volumes: Scans,
    grid: Raster | None = None,
    dem: Dem | None = None,
    *,
    chain: ChainLike | None = None,
    gauges: Gauges | None = None,
    interval: Duration | None = None,
    band: Bands = None,
    offset: Duration = "0h",
    timezone: str | None = None,
    freezing_level: FreezingLevel | None = None,
    clutter: Clutter | None = None,
    step: Duration = "5min",
    resolution: float = 1000.0,
    crs: Crs | None = None,
    site: SiteLike = None,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    progress: bool = False,
    scratch: PathLike | None = None,
) -> xr.Dataset:
    """Turn radar volumes into rain at the ground, with or without gauges.

    It takes the scans of each slot through a chain, whose steps ``print(qx.Chain.default())``
    shows. Memory does not grow with the number of volumes.

    Parameters
    ----------
    volumes : DataTree, path, or a list of those
        Of any radars and times; one is enough. Paths may be patterns, bundles or URLs. A file that
        cannot be used is skipped with a warning.
    grid : Dataset or DataArray, optional
        From ``make_grid``, or any georeferenced raster. Default: one that covers the radars.
    dem : path, list or DataArray, optional
        Terrain: anything that ``open_terrain`` takes. Default: the ``dem`` option, if it is set.
    chain : Chain or path, optional
        The steps. Default: ``Chain.default()``.
    gauges : Dataset, path or dict, optional
        From ``open_gauges`` or ``open_links``, a file that ``open_gauges`` reads without arguments,
        or a dict of such networks, of which the first is the reference.
    interval : str or timedelta, optional
        The result's time step, such as ``"1h"``. Default: that of the gauges, or else of the scans.
        It may be shorter than the gauges'.
    band : str or dict, optional
        ``"X"``, ``"C"`` or ``"S"``, or a dict of those by radar name. Default: from the files.
    offset : str or timedelta, default "0h"
        Intervals of that length end this long after midnight UTC.
    timezone : str, optional
        Count ``offset`` from local midnight, as in ``"Europe/Berlin"``.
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
        The processes that make the maps; 0 works in this one. Default: this one and, for files,
        one for each idle core if the work is long. The result is the same.
    scheduler : str, cluster or Client, optional
        A dask cluster that sees the same files, in place of ``workers``.
    progress : bool, default False
        Show a progress bar.
    scratch : path, optional
        The folder for a temporary file, which has no name. Default: the system's.

    Returns
    -------
    Dataset
        As from ``estimate``, on ``time``: ``rain_rate`` (mm/h), ``rainfall_amount`` (mm), their
        distribution and ``quality``. Rain that cannot be known is NaN. ``attrs["preparation"]``
        tells what was done for each radar, and ``Chain.of`` gives the chain back.
        It is lazy if the volumes are, or if it is over 250 MB.

    Examples
    --------
    >>> now = qx.rain(volumes, grid)
    >>> adjusted = qx.rain(network.directory / "radar", grid, network.terrain, gauges=gauges)
    """
    with each_warning_once():
        run = Run.of(
            volumes, {"rain": chain}, grid, dem, gauges=gauges, interval=interval, band=band,
            offset=offset, timezone=timezone, freezing_level=freezing_level, clutter=clutter,
            step=step, resolution=resolution, crs=crs, site=site, workers=workers,
            scheduler=scheduler, progress=progress, scratch=scratch,
        )  # fmt: skip
        chain = run.chains["rain"]
        radar = with_motion(chain, run.radars()["rain"])
        keep = None if run.supply.is_lazy else run.spool.keep
        result = rain_of(chain, radar, run.networks, run.calendar, keep=keep)
        if run.supply.is_lazy or result.nbytes > _LARGEST_IN_MEMORY:
            return result
        return result.load(scheduler=run.spool.scheduler())


@dataclass(frozen=True)
class Run:
    """The arguments of ``rain`` for one or more chains, opened and checked before the long work."""

    chains: dict[str, Chain]
    supply: Supply
    executor: Executor
    networks: dict[str, xr.Dataset]
    calendar: Calendar | None
    site: SiteLike
    workers: Workers
    spool: Spool

    @classmethod
    def of(
        cls,
        volumes: Scans,
        chains: Mapping[str, ChainLike | None],
        grid: Raster | Grid | None = None,
        dem: Dem | None = None,
        *,
        gauges: Gauges | None = None,
        interval: Duration | None = None,
        band: Bands = None,
        offset: Duration = "0h",
        timezone: str | None = None,
        freezing_level: FreezingLevel | None = None,
        clutter: Clutter | None = None,
        step: Duration = "5min",
        resolution: float = 1000.0,
        crs: Crs | None = None,
        site: SiteLike = None,
        workers: int | None = None,
        scheduler: Scheduler | None = None,
        progress: bool = False,
        scratch: PathLike | None = None,
    ) -> "Run":
        ready = {name: as_chain(chain) for name, chain in chains.items()}
        given, slot = given_inputs(dem, band, freezing_level, clutter), as_duration("step", step)
        cells = grid if grid is None or isinstance(grid, Grid) else Grid.of(grid)
        require_positive("resolution", resolution)
        calendar, networks = calendar_of(interval, offset, timezone), opened_networks(gauges)
        shorter_step(calendar, networks)
        spool = Spool(scratch)
        needs = Needs.of(needs_of(chain._polar()) for chain in ready.values())
        supply = supply_of(volumes, slot, site, needs.to_read(), spool)
        ready = {
            k: _with_own_relation(v, supply) if chains[k] is None else v for k, v in ready.items()
        }
        if networks and any("adjust" in chain.steps for chain in ready.values()):
            require_overlap(list(supply.slots), slot, next(iter(networks.values())), calendar)
        circles = {(offer.site, offer.reach) for offer in supply.offers}
        cells = cells or Grid.of(grid_around(circles, resolution, crs))
        branches = {name: branch_of(chain, given) for name, chain in ready.items()}
        if any(branch.product.heights is not None for branch in branches.values()):
            raise InputError("step 'product' has several heights; rain takes one")
        executor = Executor(branches, cells, slot, given)
        return cls(
            ready,
            supply,
            executor,
            networks,
            calendar,
            site,
            Workers(workers, scheduler, progress),
            spool,
        )

    def radars(self) -> dict[str, Source]:
        """The series of each chain's maps."""
        return series_of(self.supply, self.executor, self.site, self.workers, self.spool)


def _with_own_relation(chain: Chain, supply: Supply) -> Chain:
    """Without a chain, volumes that have been through ``rain_rate`` keep its settings."""
    for sweep in ((offer.outline or [xr.Dataset()])[0] for offer in supply.offers):
        attrs = (
            sweep.variables["RATE"].attrs if RATE_REFLECTIVITY in sweep and "RATE" in sweep else {}
        )
        if "relation" in attrs:
            return chain.set(
                "rate", relation=json.loads(attrs["relation"]), hail_cap=float(attrs["hail_cap"])
            )
    return chain


def opened_networks(gauges: Gauges | None) -> dict[str, xr.Dataset]:
    def opened(network: Network) -> xr.Dataset:
        return network if isinstance(network, xr.Dataset) else open_gauges(network)

    if isinstance(gauges, Mapping) and not isinstance(gauges, xr.Dataset):
        return named_networks({str(name): opened(network) for name, network in gauges.items()})
    return {} if gauges is None else named_networks(opened(gauges))
