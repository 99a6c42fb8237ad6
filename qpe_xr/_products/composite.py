"""Radar volumes to products on a grid."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypedDict, Unpack

import numpy as np
import xarray as xr

from .._core.errors import InputError, require_choice, suggestion
from .._core.lazy import is_lazy
from .._core.time import as_duration, slot_of
from .._core.types import Chunks, Dem, Duration, Time
from .._geometry.grid import Grid, Raster, require_size
from .._geometry.scan import Scan
from .._quality.freezing_level import FreezingLevel
from .._quality.total import Names
from .compositor import Compositor, joined_slots, method_for, on_whole_grid
from .kinds import Cappi, Cmax, Ppi, PrecipitationPotential, Product, Surface, has_weights
from .labels import Contribution, label_stack, layout
from .merge import merge_radars
from .radar import Bins, Radar, Volumes, as_radars, is_lazy_input
from .stacks import named_stacks, series_of_stacks
from .variables import as_variable

PRODUCTS: dict[str, type[Product]] = {
    kind.name: kind for kind in (Ppi, Cmax, Cappi, PrecipitationPotential, Surface)
}


class ProductOptions(TypedDict, total=False):
    """The arguments of all products; ``composite`` tells which product takes which."""

    variable: str
    indices: Names
    average: str
    elevation: float | None
    min_quality: float
    height: float | Sequence[float]
    pseudo: bool
    thickness: float
    dem: Dem | None
    profile: xr.Dataset | None
    freezing_level: FreezingLevel | None
    correction_limits: tuple[float, float]


def to_grid(
    volumes: Volumes,
    grid: Raster,
    product: str = "cmax",
    *,
    time: Time | None = None,
    chunks: Chunks = None,
    **parameters: Unpack[ProductOptions],
) -> xr.Dataset:
    """Put each radar's own product on a grid, without merging the radars.

    Parameters
    ----------
    volumes : DataTree, or a list or dict of them
        Volumes or sweeps, one for each radar; the keys of a mapping name the radars.
    grid : Dataset or DataArray
        From ``make_grid`` or ``grid_covering``, or any georeferenced raster.
    product : str, default "cmax"
        ``"surface"``, ``"ppi"``, ``"cmax"``, ``"cappi"`` or ``"pp"``, as in ``composite``.
    time : str or datetime, optional
        The product's time, in UTC. Default: the minute in which the first volume begins.
    chunks : dict, optional
        Chunks of a lazy result, as ``{"y": 500, "x": 500}``.
    **parameters
        The product's own arguments, as in ``composite``.

    Returns
    -------
    Dataset
        ``DBZH`` in dBZ (or ``RATE`` in mm/h) and ``quality`` on (radar, y, x). Where
        prepared volumes have further indices, ``surface`` gives their product as ``weight``.
    """
    radars, recipe = as_radars(volumes), make_product(product, parameters)
    return as_variable(_stack(radars, Grid.of(grid), recipe, time, chunks))


def composite(
    volumes: Volumes,
    grid: Raster,
    product: str = "cmax",
    *,
    method: str | None = None,
    time: Time | None = None,
    step: Duration | None = None,
    chunks: Chunks = None,
    **parameters: Unpack[ProductOptions],
) -> xr.Dataset:
    """Make one map from the volumes of all radars.

    Bins are weighted by the quality indices on their sweeps. The result is lazy if the volumes are.

    Parameters
    ----------
    volumes : DataTree, or a list or dict of them
        Volumes or sweeps, one for each radar; the keys of a mapping name the radars.
    grid : Dataset or DataArray
        From ``make_grid`` or ``grid_covering``, or any georeferenced raster.
    product : str, default "cmax"
        ``"surface"`` (at the ground; best for rain), ``"ppi"`` (one elevation), ``"cmax"`` (column
        maximum), ``"cappi"`` (constant height) or ``"pp"`` (a layer over the terrain).
    method : str, optional
        How radars are merged: ``"weighted"`` by quality, by ``"precision"`` (one over the square of
        the expected error), or the ``"best"``, ``"nearest"`` or ``"maximum"`` one. Default:
        ``"precision"`` for ``"surface"`` of prepared volumes, and else ``"weighted"``.
    time : str or datetime, optional
        The product's time. Default: the minute in which the first volume begins.
    step : str or timedelta, optional
        Sort the volumes into slots of this length, and give a series on ``time``. Sweeps that are
        stacked in time always give a series, by default at the step of their scans.
    chunks : dict, optional
        Chunks of a lazy result, as ``{"y": 500, "x": 500}``.
    **parameters
        The product's own arguments.

        - ``"surface"``: ``dem`` (the terrain to correct to; without one, the profile's lowest
          level), ``profile`` (from ``vertical_profile``; default: each volume's own),
          ``freezing_level`` (metres above sea level) and ``correction_limits`` (−10 and 12 dB).
        - ``"ppi"``: ``elevation`` in degrees (default: each radar's lowest).
        - ``"cmax"``: ``min_quality`` (0.02), which a bin must exceed.
        - ``"cappi"``: ``height`` (2000 m above sea level, or several) and ``pseudo`` (False; True
          fills gaps from the nearest sweep).
        - ``"pp"``: ``thickness`` of the layer (2000 m) and ``dem``.
        - All: ``variable`` (``"DBZH"``, or ``"RATE"`` after ``rain_rate``), ``indices`` (default:
          all that suit the product) and ``average`` (``"linear"`` or ``"dbz"``).

    Returns
    -------
    Dataset
        ``DBZH`` in dBZ (or ``RATE`` in mm/h), ``quality``, ``radar_count`` and ``spread`` (dB) on
        (y, x). No echo is −32 dBZ, and missing is NaN.

    References
    ----------
    Section 3 of Méri et al. (2018), ``meri2018`` in references.bib. The product "surface" is our
    own.

    Examples
    --------
    >>> rated = [volume.qi.clean().qi.distance() for volume in volumes]
    >>> ground = qx.composite(rated, grid, "surface")
    >>> levels = qx.composite(rated, grid, "cappi", height=[1000, 2000])
    """
    if time is None and (stacks := named_stacks(volumes)):
        length = None if step is None else as_duration("step", step)
        recipe = make_product(product, parameters)
        series = series_of_stacks(stacks, Grid.of(grid), recipe, method, length)
        if chunks is not None:
            return series.chunk(chunks).assign_coords(series.coords)
        return series if is_lazy_input(volumes) else series.compute(scheduler="synchronous")
    radars, recipe, cells = as_radars(volumes), make_product(product, parameters), Grid.of(grid)
    method = method or method_for(recipe, all(radar.has_errors for radar in radars))
    if step is None:
        return composite_of(radars, cells, recipe, method, time, chunks)
    if time is not None:
        raise InputError("give time for one composite, or step for a series, but not both")
    return series_of(radars, cells, recipe, method, as_duration("step", step), chunks)


def series_of(
    radars: Sequence[Radar],
    grid: Grid,
    product: Product,
    method: str,
    step: np.timedelta64,
    chunks: Chunks = None,
) -> xr.Dataset:
    slots: dict[np.datetime64, list[Radar]] = {}
    for radar in radars:
        slots.setdefault(slot_of(radar.time, step), []).append(radar)
    series = [composite_of(slots[t], grid, product, method, t, chunks) for t in sorted(slots)]
    return joined_slots(series, step, {radar.name for radar in radars})


def make_product(name: str, parameters: Mapping[str, Any]) -> Product:
    require_choice("product", name, PRODUCTS)
    known = [field.name for field in dataclasses.fields(PRODUCTS[name])]
    unknown = sorted(parameters.keys() - known)
    if unknown:
        key = unknown[0]
        raise InputError(f"product {name!r} has no parameter {key!r}; {suggestion(key, known)}")
    return PRODUCTS[name](**parameters)


def composite_of(
    radars: Sequence[Radar],
    grid: Grid,
    product: Product,
    method: str = "weighted",
    time: Time | None = None,
    chunks: Chunks = None,
) -> xr.Dataset:
    if chunks is not None or is_lazy_input([s for radar in radars for s in radar.sweeps]):
        return merge_radars(_stack(radars, grid, product, time, chunks), method, product.average)
    _require_distinct(radars)
    compositor = Compositor(grid, product, method)
    for radar in radars:
        compositor.add(radar)
    return compositor.result(time)


def _stack(
    radars: Sequence[Radar], grid: Grid, product: Product, time: Time | None, chunks: Chunks
) -> xr.Dataset:
    _require_distinct(radars)
    require_size((len(radars), *layout(grid, product)[1]))
    selected = [product.select(radar) for radar in radars]
    rows = 2 + any(map(has_weights, selected))
    maps = [_layer(own, grid, product, rows, chunks is not None) for own in selected]
    added = [Contribution.of(radar, product) for radar in radars]
    return label_stack(np.stack(maps, axis=1), added, grid, product, time, chunks)


def _layer(selected: list[Bins], grid: Grid, product: Product, rows: int, lazy: bool) -> Any:
    """One radar's reflectivity and quality on the whole grid."""
    scans = tuple(bins.scan for bins in selected)
    arrays = [[bins.dbz, bins.quality, dict(bins.aids)] for bins in selected]
    if not (
        lazy or any(is_lazy(a) for b in selected for a in (b.dbz, b.quality, *b.aids.values()))
    ):
        return _fill_grid(product, grid, rows, scans, *arrays)
    import dask.array as da
    from dask.delayed import delayed

    task = delayed(partial(_fill_grid, product.for_workers(), grid, rows, scans))(*arrays)
    return da.from_delayed(task, (rows, *layout(grid, product)[1]), np.float32)


def _fill_grid(
    product: Product, grid: Grid, rows: int, scans: Sequence[Scan], *arrays: list[Any]
) -> np.ndarray:
    selected = [Bins(scan, *own) for scan, own in zip(scans, arrays, strict=True)]
    reduced = product.reduce(selected, grid)
    return on_whole_grid(reduced, scans[0].site, scans[0].reach, grid, product, rows)


def _require_distinct(radars: Sequence[Radar]) -> None:
    names = [radar.name for radar in radars]
    repeated = sorted({name for name in names if names.count(name) > 1})
    if repeated:
        name = repeated[0]
        raise InputError(
            f"radar {name} is given more than once; join its files with qx.open_volume, or pass "
            "step= to make a series"
        )
