"""The series of a chain's maps: made now and kept on disk, or lazy if the volumes are."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import delayed
from tqdm import tqdm

from .._chain import Executor, Scan, Sweeps, preparation, with_band
from .._core.error_scale import ERROR_SCALE, SCALE_ATTRIBUTE
from .._core.errors import InputError, StepError, collecting_warnings, warn
from .._core.provenance import PREPARATION, storable
from .._core.reflectivity import ATTRS, RATE_ATTRS
from .._core.time import SCAN_DELAY, SECOND, duration_text, scan_delay, time_text
from .._core.types import Volumes
from .._io.radar import SiteLike, assemble
from .._io.transport import Paths
from .._io.trees import Block, Place, lazy_arrays
from .._precipitation.source import Source, as_source
from .._precipitation.spool import Spool, lazy_steps, packed
from .._products.radar import Radar
from ..batch._cluster import AS_NEEDED, Cluster, Scheduler
from ..batch._plan import cause_of
from ..batch._work import first_readable
from .supply import Offer, Supply

Scans = Volumes | Paths
_ERROR_STEPS = ("false_echo", "beam_errors")  # they always add a forecast of the error


class _Made(NamedTuple):
    """What a slot gave. ``maps`` are the packed values and quality of each branch."""

    time: np.datetime64
    maps: dict[str, bytes]
    radars: list[str]
    words: dict[str, dict[str, Any]]  # by branch: the attributes that tell how it was made
    problems: dict[str, str]
    warnings: list[str]


@dataclass(frozen=True)
class Workers:
    count: int | None
    scheduler: Scheduler | None
    progress: bool


def series_of(
    supply: Supply, executor: Executor, site: SiteLike, workers: Workers, spool: Spool
) -> dict[str, Source]:
    """By the names of the executor's branches. Those that make the same maps are one object."""
    leaders = {branch.keys: name for name, branch in reversed(list(executor.branches.items()))}
    own = replace(executor, branches={name: executor.branches[name] for name in leaders.values()})
    sources = _lazy(supply, own) if supply.is_lazy else _made_now(supply, own, site, workers, spool)
    return {name: sources[leaders[branch.keys]] for name, branch in executor.branches.items()}


def _made_now(
    supply: Supply, executor: Executor, site: SiteLike, workers: Workers, spool: Spool
) -> dict[str, Source]:
    # Only files are worth sending to other processes unasked.
    are_files = isinstance(supply.offers[0].source, list)
    count = workers.count
    if count is None and workers.scheduler is None:
        count = AS_NEEDED if are_files else 0
    jobs = [
        (time, [one._replace(outline=None) for one in own]) for time, own in supply.slots.items()
    ]
    reads: dict[np.datetime64, dict[str, Any]] = {}
    used: dict[np.datetime64, list[Offer]] = {}
    words: dict[str, dict[str, Any]] = {name: {PREPARATION: {}} for name in executor.branches}
    problems: dict[str, str] = {}
    with Cluster(count, workers.scheduler) as cluster:
        results = cluster.map(partial(_make, executor, site), jobs, lambda job: [job], _crashed)
        for made in tqdm(results, "composites", len(jobs), disable=not workers.progress):
            for message in made.warnings:
                warn(message)
            problems |= made.problems
            if made.radars:
                reads[made.time] = {k: spool.put_packed(maps) for k, maps in made.maps.items()}
                used[made.time] = [o for o in supply.slots[made.time] if o.radar in made.radars]
            for name, own in made.words.items():
                words[name] = own | {PREPARATION: words[name][PREPARATION] | own[PREPARATION]}
        spool.threads = cluster.local_workers or 1
    if not used:
        raise InputError("no rain could be made; {}: {}".format(*min(problems.items())))
    for path, cause in sorted(problems.items()):
        warn(f"skipped {path}: {cause}")
    used, shape = dict(sorted(used.items())), (2, *executor.grid.shape)
    return {
        name: replace(
            _labelled(lazy_steps([reads[t][name] for t in used], shape), executor, name, used, own),
            scheduler="synchronous",
        )
        for name, own in words.items()
    }


def _make(executor: Executor, site: SiteLike, job: tuple[np.datetime64, list[Offer]]) -> _Made:
    time, offers = job
    problems: dict[str, str] = {}
    paths = {o.radar: o.source[0][0].path for o in offers if type(o.source) is list}

    @contextmanager
    def skipping(path: str) -> Iterator[None]:
        try:
            yield
        except StepError:
            raise
        except (InputError, OSError) as error:
            problems.setdefault(path, cause_of(error, path))

    def guard(radar: str, _: str) -> AbstractContextManager[None]:
        """A file that cannot be used is skipped. A volume that the user has opened is not."""
        return skipping(paths[radar]) if radar in paths else nullcontext()

    with collecting_warnings() as said:
        scans = [
            Scan(offer.radar, partial(_read, offer, executor.needs().to_read(), site, skipping))
            for offer in offers
        ]
        composites = executor.maps(time, scans, guard=guard)
    maps, words, radars = {}, {}, set()
    for name, branch in executor.branches.items():
        maps[name] = packed(_values(executor, name, composites))
        if composite := composites.get(name):
            radars.update(json.loads(composite.attrs["radars"]))
            words[name] = {
                PREPARATION: json.loads(
                    composite[branch.product.variable].attrs.get(PREPARATION, "{}")
                ),
                "has_errors": SCALE_ATTRIBUTE in composite["quality"].attrs,
            }
    return _Made(time, maps, sorted(radars), words, problems, said)


def _read(
    offer: Offer,
    moments: set[str] | None,
    site: SiteLike,
    skipping: Callable[[str], AbstractContextManager[object]],
) -> Sweeps:
    if callable(offer.source):
        return offer.source()
    assert type(offer.source) is list
    parts = first_readable(offer.source, moments, site, skipping)
    with skipping(offer.source[0][0].path):
        return assemble({entry.path: one for entry, one in parts.items()}, None) if parts else []
    return []


def sweeps_of(offer: Offer, supply: Supply, moments: set[str] | None, site: SiteLike) -> Sweeps:
    """One volume in memory, whatever kind of input it is from; none if it cannot be read."""
    if isinstance(offer.source, Place):
        found = list(supply.stacks[offer.source.stack].block(offer.source.number).scan(0).values())
    else:
        found = _read(offer, moments, site, lambda _: suppress(InputError))
    return [sweep.compute() for sweep in found]


def _crashed(job: tuple[np.datetime64, list[Offer]]) -> _Made:
    cause = "it killed its worker twice, by a crash or for lack of memory"
    return _Made(job[0], {}, [], {}, {f"slot {time_text(job[0])}": cause}, [])


def _values(executor: Executor, name: str, composites: Mapping[str, xr.Dataset]) -> np.ndarray:
    """On (1, value and quality, y, x)."""
    maps = np.zeros((1, 2, *executor.grid.shape), np.float32)
    maps[0, 0] = np.nan
    if name in composites:
        for row, key in enumerate((executor.branches[name].product.variable, "quality")):
            maps[0, row] = composites[name].variables[key].values
    return maps


def _lazy(supply: Supply, executor: Executor) -> dict[str, Source]:
    shape = (2, *executor.grid.shape)
    jobs = [((time, [one.radar for one in own]), own) for time, own in supply.slots.items()]
    if supply.stacks:
        tasks: Any = [(slot, [offer.source for offer in offers], 1) for slot, offers in jobs]
        shapes = dict.fromkeys(executor.branches, (shape, np.dtype("f4")))
        arrays = lazy_arrays(supply.stacks, partial(_of_blocks, executor), tasks, shapes)
    else:
        make = delayed(partial(_of_sweeps, executor), traverse=False)
        slots = [make(slot, [offer.outline for offer in offers]) for slot, offers in jobs]
        arrays = {
            name: da.concatenate([da.from_delayed(one[name], (1, *shape), "f4") for one in slots])
            for name in executor.branches
        }
    firsts = {offer.radar: offer.outline or [] for offer in reversed(supply.offers)}
    sources = {}
    for name, branch in executor.branches.items():
        records = {
            radar: preparation(branch.polar, own, with_band(branch.polar, own[0], executor.given))
            for radar, own in firsts.items()
        }
        has_errors = any(step.use in _ERROR_STEPS for step in branch.polar)
        has_errors |= all(Radar(own).has_errors for own in firsts.values())
        has_errors = branch.product.forecasts_error(has_errors) and branch.merge != "weighted"
        words = {PREPARATION: records, "has_errors": has_errors}
        sources[name] = _labelled(arrays[name], executor, name, supply.slots, words)
    return sources


def _of_sweeps(
    executor: Executor, slot: tuple[np.datetime64, Sequence[str]], volumes: Sequence[Sweeps]
) -> dict[str, np.ndarray]:
    scans = [Scan(name, partial(list, own)) for name, own in zip(slot[1], volumes, strict=True)]
    composites = executor.maps(slot[0], scans)
    return {name: _values(executor, name, composites) for name in executor.branches}


def _of_blocks(
    executor: Executor,
    slot: tuple[np.datetime64, Sequence[str]],
    places: Sequence[tuple[Block, int]],
) -> dict[str, np.ndarray]:
    volumes = [[*block.scan(n).values()] if block.has_values(n) else [] for block, n in places]
    return _of_sweeps(executor, slot, volumes)


def _labelled(
    maps: da.Array,
    executor: Executor,
    name: str,
    slots: Mapping[np.datetime64, Sequence[Offer]],
    words: Mapping[str, Any],
) -> Source:
    variable, times = executor.branches[name].product.variable, np.array(list(slots), "M8[ns]")
    delays = [(max(offer.time for offer in own) - time) / SECOND for time, own in slots.items()]
    sites = {
        offer.radar: np.round(offer.site[:2], 5).tolist() for own in slots.values() for offer in own
    }
    coords = {**executor.grid.coords(), "time": times}
    coords[SCAN_DELAY] = scan_delay("time", delays, executor.slot)
    attrs = (RATE_ATTRS if variable == "RATE" else ATTRS) | {"radar_sites": storable(sites)}
    scale = {SCALE_ATTRIBUTE: ERROR_SCALE} if words["has_errors"] else {}
    dims = ("time", "y", "x")
    series = xr.Dataset(
        {variable: (dims, maps[:, 0], attrs), "quality": (dims, maps[:, 1], scale)}, coords
    )
    source = as_source(series, name="the radar")
    origin = {
        "radars": storable(sorted(sites)),
        PREPARATION: storable(dict(sorted(words[PREPARATION].items()))),
        "first_scan": time_text(times[0]),
        "last_scan": time_text(times[-1]),
        "scan_step": duration_text(source.step or executor.slot),
    }
    return replace(source, origin=origin)
