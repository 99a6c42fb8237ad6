"""Chains and ready rain on trial, at the same hidden gauges and times."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree
from tqdm import tqdm

from .._chain import Chain, rain_of, with_motion
from .._core.errors import InputError, each_warning_once, require_choice
from .._core.gauges import AMOUNT, interval_of, intervals_of, rates_of, summed_gauges
from .._core.provenance import CHAIN, creation, dataset_attrs
from .._core.time import EPOCH, Calendar, duration_text
from .._core.types import Dem, Duration, PathLike
from .._geometry.grid import Raster
from .._geometry.locate import Locator, cartesian
from .._io.grids import open_field
from .._precipitation.checks import SAME_PLACE
from .._precipitation.pairs import in_step, loaded_at
from .._precipitation.products import crps_values, sums_over
from .._precipitation.rain import (
    VARIABLES,
    has_distribution,
    hours_in_step,
    is_log_normal,
    require_rain,
)
from .._precipitation.source import Source, pick_cells
from .._rain import Gauges, Run, Scans, opened_networks
from ._cross_validation import fold_labels
from ._differences import SPLITS, Pairs, classes_of, table_of
from ._scores import as_rain

Candidate: TypeAlias = Chain | xr.Dataset | xr.DataArray | PathLike


def compare(
    candidates: Mapping[str, Candidate],
    volumes: Scans | None = None,
    gauges: Gauges | None = None,
    grid: Raster | None = None,
    dem: Dem | None = None,
    *,
    period: Duration | None = None,
    by: str | None = None,
    bins: Sequence[float] | None = None,
    folds: int | Sequence[Hashable] | Mapping[str, Hashable] | pd.Series = 5,
    seed: int = 0,
    **options: object,
) -> xr.Dataset:
    """Score chains, or ready rain, at the same gauges and times, and tell if they really differ.

    A gauge that a chain adjusts to is hidden from it in turn. A chain without ``adjust``, and ready
    rain, are scored as they are. Where one candidate has no rain but another has, it gets the
    worst of 0 mm and the others' values. Chains share the work of their first common steps.

    Parameters
    ----------
    candidates : dict
        By name: a ``Chain``, its TOML file, or rain in mm as a Dataset, DataArray or file. The
        first is the reference. ``chain.ablations()`` gives such a dict.
    volumes : DataTree, path, or a list of those, optional
        As in ``qx.rain``. Only chains need them.
    gauges : Dataset, path or dict, optional
        As in ``qx.rain``; they must be given. The first network is scored, and the others stay
        known. Readings of quality 0 are not scored.
    grid, dem : optional
        As in ``qx.rain``.
    period : str or timedelta, optional
        Score sums of this length. Default: each reading.
    by : str, optional
        Split the table by ``"range"`` to the nearest radar, the reading's ``"intensity"``,
        ``"day"``, ``"month"``, ``"period"`` (days, or months if there are many) or ``"gauge"``.
    bins : list of float, optional
        The edges of those classes: metres of range, or mm. Default: 50 km; 0.1, 1, 5 and 20 mm.
    folds : int, list or dict, default 5
        Their number, or a label for each gauge.
    seed : int, default 0
        Of the resampling.
    **options
        Further arguments of ``qx.rain``, such as ``band``, ``offset``, ``workers`` or ``progress``.

    Returns
    -------
    Dataset
        On ``candidate``: ``rmse``, ``mae``, ``bias`` and ``crps`` in mm; the ``ratio`` of sums;
        ``share``, of the gauges whose ratio is 0.8 to 1.2; ``n`` and ``missing`` readings.
        ``rmse_ratio`` holds each against the first, with its 90% interval in ``rmse_ratio_low`` and
        ``rmse_ratio_high``. ``verdict`` is "better", "worse" or "cannot tell".

    References
    ----------
    The ``share`` is that of Figure 6 in Méri et al. (2018). The rest is our own.

    Examples
    --------
    >>> trial = {"ours": rain, "twice as much": 2 * rain["rainfall_amount"]}
    >>> table = qx.verification.compare(trial, gauges=gauges)
    >>> table["verdict"].values.tolist()
    ['reference', 'worse']
    """
    if not isinstance(candidates, Mapping) or isinstance(candidates, xr.Dataset) or not candidates:
        raise InputError("candidates must be a dict of chains or rain, by name")
    if gauges is None:
        raise InputError("a comparison needs gauges; pass gauges=")
    if by is not None:
        require_choice("by", by, SPLITS)
    opened = {str(name): _opened(one) for name, one in candidates.items()}
    chains = {name: one for name, one in opened.items() if isinstance(one, Chain)}
    arguments: dict[str, Any] = options
    networks = opened_networks(gauges)
    reference = next(iter(networks.values()))
    scored = _scored(reference, period or arguments.get("interval"), arguments)
    with each_warning_once():
        rains = {k: _at_gauges(k, v, scored) for k, v in opened.items() if not isinstance(v, Chain)}
        if chains:
            if volumes is None:
                raise InputError("a chain needs volumes; pass the radar files")
            labels = fold_labels(reference, folds, "gauge") if _any_adjusts(chains) else None
            run = Run.of(volumes, chains, grid, dem, gauges=networks, **arguments)
            rains |= {k: _at_gauges(k, v, scored) for k, v in _hidden(run, labels).items()}
    pairs = _pairs([rains[name] for name in opened], scored)
    sites = [one["p_rain"].attrs.get("radar_sites") for one in rains.values()]
    table = table_of(list(opened), pairs, classes_of(by, bins, pairs, scored, sites), scored, seed)
    records = {name: one.attrs.get(CHAIN) for name, one in rains.items()}
    attrs = {"period": duration_text(interval_of(scored)), "reference": next(iter(opened))}
    return table.assign_attrs(
        dataset_attrs("Comparison at gauges", chains=records, **attrs, **creation())
    )


def _any_adjusts(chains: Mapping[str, Chain]) -> bool:
    return any("adjust" in chain.steps for chain in chains.values())


def _opened(candidate: Candidate) -> Chain | xr.Dataset | xr.DataArray:
    if isinstance(candidate, str | os.PathLike):
        return Chain.load(candidate) if str(candidate).endswith(".toml") else open_field(candidate)
    if not isinstance(candidate, Chain | xr.Dataset | xr.DataArray):
        raise InputError(f"a candidate is a chain or rain, not {type(candidate).__name__}")
    return candidate


def _scored(gauges: xr.Dataset, period: Duration | None, options: Mapping[str, Any]) -> xr.Dataset:
    """The readings, summed to the period. Those that cannot be used are missing."""
    own = interval_of(gauges)
    gauges = gauges.assign({AMOUNT: gauges[AMOUNT].where(rates_of(gauges)[1].T > 0)})
    offset = options.get("offset", (gauges["time"].values[0] - EPOCH) % own)
    calendar = Calendar.of("period", period or own, offset, options.get("timezone"))
    if calendar.length < own and "interval" not in options:
        raise InputError(f"period is shorter than the gauges' readings of {duration_text(own)}")
    return summed_gauges(gauges, calendar) if calendar.length > own else gauges


def _hidden(run: Run, labels: np.ndarray | None) -> dict[str, xr.Dataset]:
    """Each chain's rain at all gauges, each from the other folds."""
    radars, (name, gauges) = run.radars(), next(iter(run.networks.items()))
    calendar = run.calendar if run.calendar and run.calendar.length > interval_of(gauges) else None
    points = gauges[["lon", "lat"]].set_coords(["lon", "lat"])
    sources: dict[tuple[object, ...], Source] = {}
    made: dict[tuple[object, ...], xr.Dataset] = {}
    rains = {}
    for key, chain in tqdm(run.chains.items(), "candidates", disable=not run.workers.progress):
        motion, adjust = chain._get("motion"), chain._get("adjust")
        needs_scans = bool(adjust and adjust.use == "paper")
        of_source = id(radars[key]), motion and motion.key(), needs_scans
        if of_source not in sources:
            radar = with_motion(chain, radars[key])
            means = radar.over(*intervals_of(in_step(gauges, [radar], calendar)))
            sources[of_source] = (
                _with_ids(loaded_at(radar, gauges), gauges)
                if needs_scans
                else run.spool.keep(means)
            )
        source, of_rain = sources[of_source], (*of_source, adjust and adjust.key())
        if of_rain not in made and (adjust is None or labels is None):
            made[of_rain] = rain_of(chain, source, {}, None, at=points).compute(
                scheduler="synchronous"
            )
        elif of_rain not in made and labels is not None:
            folds = []
            for label in np.unique(labels):
                at = points.isel(id=labels == label)
                known = {k: _away_from(v, at) for k, v in run.networks.items()}
                known = {k: v for k, v in known.items() if v.sizes["id"] or k == name}
                rain = rain_of(chain, source, known, calendar, at=at)
                folds.append(_at_points(require_rain(rain, plain=True), at))
            made[of_rain] = xr.concat(folds, "id", "minimal", "minimal", "override", join="outer")
        rains[key] = made[of_rain].assign_attrs({CHAIN: chain._text()})
        rains[key]["p_rain"].attrs["radar_sites"] = radars[key].values.attrs["radar_sites"]
    return rains


def _with_ids(near: Source, gauges: xr.Dataset) -> Source:
    ids = gauges["id"].values
    return replace(
        near, values=near.values.assign_coords(id=ids), quality=near.quality.assign_coords(id=ids)
    )


def _away_from(network: xr.Dataset, hidden: xr.Dataset) -> xr.Dataset:
    """Without the hidden gauges, under whatever name it has them."""
    places = [cartesian(one["lon"].values, one["lat"].values) for one in (hidden, network)]
    return network.isel(id=KDTree(places[0]).query(places[1])[0] > SAME_PLACE)


def _at_points(rain: xr.Dataset, points: xr.Dataset) -> xr.Dataset:
    rain = rain[list(VARIABLES)].assign_coords(
        {k: v for k, v in rain.coords.items() if k == "time_bnds"}
    )
    if "id" in rain.dims:
        return rain.reindex(id=points["id"].values).compute(scheduler="synchronous")
    locator = Locator(rain)
    cells = locator.cells(points["lon"].values, points["lat"].values)
    picked = {
        name: pick_cells(rain[name], locator.dims, cells, ("id",)).assign_attrs(rain[name].attrs)
        for name in VARIABLES
    }
    coords = {k: v for k, v in rain.coords.items() if not set(v.dims) & set(locator.dims)}
    return xr.Dataset(picked, {**coords, "id": points["id"].values}, rain.attrs).compute()


def _at_gauges(name: str, rain: xr.Dataset | xr.DataArray, gauges: xr.Dataset) -> xr.Dataset:
    """In the gauges' intervals. A sum that lacks a step is missing, and not filled."""
    try:
        rain = _at_points(as_rain(rain, gauges), gauges)
        if "time" not in rain.coords:
            raise InputError("it has no time; add the end of its sum with .assign_coords(time=...)")
        if np.median(hours_in_step(rain)) > 1.1 * (interval_of(gauges) / np.timedelta64(1, "h")):
            raise InputError("its steps are longer than those of the gauges; pass a longer period=")
        sums = require_rain(sums_over(rain, intervals_of(gauges), 0.999), plain=True)
    except InputError as error:
        raise type(error)(f"candidate {name!r}: {error}") from None
    if sums["p_rain"].isnull().all():
        raise InputError(f"candidate {name!r} has no rain at the gauges' places and times")
    return sums.transpose("time", "id", ...)


def _pairs(rains: Sequence[xr.Dataset], gauges: xr.Dataset) -> Pairs:
    observed = gauges[AMOUNT].values.T
    amounts = np.array([one[AMOUNT].values for one in rains], float)
    steps, ids = np.nonzero(np.isfinite(observed) & np.isfinite(amounts).any(axis=0))
    if not steps.size:
        raise InputError("no reading has an estimate; check the gauges' places and times")
    observed, amounts = observed[steps, ids], amounts[:, steps, ids]
    is_missing, choices = np.isnan(amounts), np.r_[amounts, [0 * observed]]
    worst = np.take_along_axis(choices, np.nanargmax(abs(choices - observed), axis=0)[None], 0)
    amounts = np.where(is_missing, worst, amounts)
    crps = abs(amounts - observed)
    for own, rain, missing in zip(crps, rains, is_missing, strict=True):
        if has_distribution(rain):
            mean, std = ((rain[k] * hours_in_step(rain)).values[steps, ids] for k in VARIABLES[1:3])
            chance = rain["p_rain"].values[steps, ids]
            score = crps_values(chance, mean, std, observed, is_log_normal(rain))
            own[~missing] = score[~missing]
    crps = np.where(is_missing, crps.max(axis=0), crps)
    return Pairs(amounts, crps, is_missing, observed, ids, intervals_of(gauges).starts[steps])
