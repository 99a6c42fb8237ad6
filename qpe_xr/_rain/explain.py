"""Why a cell has its value, from the raw echo to the gauges."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._chain import Branch, ChainLike, Sweeps, rain_of, with_motion
from .._core import sweeps
from .._core.error_scale import error_of
from .._core.errors import InputError, each_warning_once, no_warnings
from .._core.gauges import AMOUNT, intervals_of
from .._core.provenance import origin_of
from .._core.reflectivity import UNDETECT
from .._core.time import as_time, slot_of, time_text
from .._core.types import Time
from .._geometry.grid import Grid, Raster
from .._geometry.locate import cartesian
from .._geometry.scan import Scan
from .._geometry.tables import table
from .._precipitation.checks import FLAGS, first_guess
from .._precipitation.estimation import point_layout
from .._precipitation.pairs import loaded_at
from .._products.cell import cell_at, sweeps_in_cell
from .._products.composite import make_product
from .._products.radar import as_radars
from .._quality.clean import ECHO_CLASS
from .._quality.echo import CLASSES
from .._quality.index import PREFIX, is_error
from .._quality.total import present_indices
from .rain import Gauges, Run
from .series import Scans, sweeps_of
from .supply import files_or_volumes

Row = dict[str, Any]
ALL_RADARS = "all"
_GAUGE_REACH = 100e3  # metres
_COLUMNS = ["radar", "step", "elevation", "DBZH", "change", ECHO_CLASS, "RATE", "error", "weight"]
_OF_GAUGES = ["bias", "network", "gauge", "distance", "reading"]


def explain(
    volumes: Scans,
    lon: float,
    lat: float,
    product: str | None = None,
    *,
    chain: ChainLike | None = None,
    gauges: Gauges | None = None,
    time: Time | None = None,
    grid: Raster | None = None,
    resolution: float = 1000.0,
    **parameters: object,
) -> pd.DataFrame:
    """Show why one cell has its value: in the rain of a chain, or in a composite.

    For a composite, the weights sum to 1. The weighted mean of ``DBZH`` plus any
    ``correction``, in linear Z, is its value.

    Parameters
    ----------
    volumes : DataTree, path, or a list of those
        As in ``rain``. For a composite: one volume for each radar.
    lon : float
        Longitude of the point, in degrees.
    lat : float
        Its latitude, in degrees.
    product : str, optional
        Explain this product of ``composite``. Default: the rain, if there is a chain, gauges or
        files; else ``"cmax"``.
    chain : Chain or path, optional
        The steps, as in ``rain``.
    gauges : Dataset, path or dict, optional
        As in ``rain``.
    time : str or datetime, optional
        The slot whose scans are followed. Default: the one in which the cell is wettest.
    grid : Dataset or DataArray, optional
        The grid whose cell is explained. Default: that of ``rain``; for a composite, one cell
        around the point.
    resolution : float, default 1000
        The size of a cell, in metres.
    **parameters
        Further arguments of ``rain``, or the product's own.

    Returns
    -------
    DataFrame
        For rain: a row for each radar and step, which follows the sweep with most weight. It has
        ``DBZH``, its ``change`` in dB, ``echo_class``, ``RATE`` in mm/h, ``error`` in dB, and
        ``weight``. Rows for all radars follow, and then one for each gauge within 100 km, with its
        ``network``, ``reading`` in mm and ``note``. ``attrs`` hold the result and the ``bias``.

        For a composite: a row for each sweep, with its place (m and degrees), ``DBZH``,
        indices and ``weight``. For ``surface`` it also has the ``correction`` in dB and its
        ``certainty``; with prepared volumes also the dB of each ``error_<cause>``, and
        ``expected_error``. ``radar_DBZH`` and ``radar_quality`` are each radar's own product, and
        ``attrs`` hold the composite's value and quality.

    Examples
    --------
    >>> steps = qx.explain(volumes, 19.3, 48.7, chain=qx.Chain.default(), grid=grid)
    >>> table = qx.explain(volumes, 19.3, 48.7, "surface")
    """
    cell, (files, opened) = cell_at(lon, lat, grid, resolution), files_or_volumes(volumes)
    options: dict[str, Any] = parameters
    if chain is None and gauges is None and not files:
        found = sweeps_in_cell(as_radars(opened), make_product(product or "cmax", options), cell)
        found = found.drop(columns="sweep", errors="ignore")
    elif product is not None:
        raise InputError(
            "give a product for opened volumes, or a chain; a chain has its own product"
        )
    else:
        with each_warning_once():
            given = files or opened
            run = Run.of(given, {"": chain}, grid, gauges=gauges, resolution=resolution, **options)
            found = _of_rain(run, lon, lat, None if time is None else as_time("time", time))
    if found.empty:
        raise InputError(f"no radar sees lon={lon}, lat={lat}; check their order")
    return found


def _of_rain(run: Run, lon: float, lat: float, time: np.datetime64 | None) -> pd.DataFrame:
    chain, grid = run.chains[""], run.executor.grid
    cell = cell_at(lon, lat, xr.Dataset(coords=grid.coords()), 1)
    centre = point_layout(cell.lonlat(np.zeros(1, int), np.zeros(1, int))).to_dataset(name="point")
    radar = run.radars()[""]
    moved, used = with_motion(chain, radar), dict(run.networks) if "adjust" in chain.steps else {}
    series = [
        first_guess(radar, loaded_at(one, centre).values.squeeze("id")) for one in (radar, moved)
    ]
    slot = (
        series[0].fillna(-1).idxmax("time").values
        if time is None
        else slot_of(time, run.executor.slot)
    )
    if slot not in series[0]["time"]:
        raise InputError(f"there is no scan at {time_text(slot)}; check time=")
    rows = _of_radars(run, slot[()], cell)
    if not rows:
        return pd.DataFrame()
    for name, own in zip(("merge", "motion"), series, strict=True):
        rows += [{"radar": ALL_RADARS, "step": name, "RATE": float(own.sel(time=slot))}] * (
            name in chain.steps
        )
    whole = rain_of(chain, moved, run.networks, run.calendar, keep=run.spool.keep, used=used)
    assert radar.timeline
    measured = radar.timeline.spans(radar.step or run.executor.slot, slot)[1][
        radar.timeline.labels == slot
    ][0]
    result = whole.sel(x=cell.x0, y=cell.y0, method="nearest")
    result = result.isel(
        time=min(np.searchsorted(whole["time"], measured), whole.sizes["time"] - 1)
    ).compute()
    bias = next(iter(json.loads(whole.attrs.get("bias", "{}")).values()), np.nan)
    start, end = result["time_bnds"].values
    note = (
        f"mean from {time_text(start)} to {time_text(end)}; adjustment: {whole.attrs['adjustment']}"
    )
    rows.append(
        {
            "radar": ALL_RADARS,
            "step": "adjust" if "adjust" in chain.steps else "result",
            "RATE": float(result["rain_rate"]),
            "bias": bias,
            "note": note,
        }
    )
    rows += _of_gauges(used, json.loads(whole.attrs.get("networks", "{}")), lon, lat, measured)
    found = pd.DataFrame(rows).reindex(columns=[*_COLUMNS, *_OF_GAUGES * bool(used), "note"])
    found.attrs = {name: float(result[name]) for name in ("rain_rate", AMOUNT, "quality")}
    found.attrs |= origin_of(whole.attrs) | {"time": time_text(slot), "bias": bias}
    return found


def _of_radars(run: Run, slot: np.datetime64, cell: Grid) -> list[Row]:
    executor, branch, radars = run.executor, run.executor.branches[""], []
    stages: dict[str, dict[tuple[str, ...], list[xr.Dataset]]] = {}
    with no_warnings():  # the series has given them
        for offer in run.supply.slots[slot]:
            if found := sweeps_of(offer, run.supply, executor.needs().to_read(), run.site):
                stages[offer.radar] = {(): sorted(found, key=sweeps.sweep_order)}
                radars.append(executor.radar(branch, offer.radar, slot, stages[offer.radar]))
        is_named = isinstance(branch.merge, str)
        seen = sweeps_in_cell(radars, branch.product, cell, str(branch.merge) if is_named else None)
    rows: list[Row] = []
    for name, own in seen.groupby("radar") if len(seen) else ():
        best = own.loc[own["weight"].idxmax()]
        steps = list(_of_steps(branch, stages[name], int(best["sweep"]), cell))
        variable = branch.product.variable
        if "correction" in best and "profile" in run.chains[""].steps:
            power = 1 if variable == "DBZH" else radars[list(stages).index(name)].relation[1]
            steps.append(
                {
                    "step": "profile",
                    "change": best["correction"] * power,
                    "error": best.get("error_profile", np.nan),
                }
            )
        has_errors = "expected_error" in best
        steps.append(
            {
                "step": "product",
                variable: best[f"radar_{variable}"],
                "error": error_of(best["radar_quality"]) if has_errors else np.nan,
                "note": f"this sweep gives {best['weight'] / (own['weight'].sum() or 1):.0%} of it",
            }
        )
        steps.append({"step": "merge", "weight": own["weight"].sum() if is_named else np.nan})
        rows += [{"radar": name, "elevation": best["elevation"], **step} for step in steps]
    return rows


def _of_steps(
    branch: Branch, stages: Mapping[tuple[str, ...], Sweeps], number: int, cell: Grid
) -> Iterator[Row]:
    """One sweep's bins in the cell, as read and after each step. ``error`` is that step's own."""
    before: Row = {}
    for count, name in enumerate(["raw", *(step.name for step in branch.polar)]):
        sweep = stages[branch.keys[:count]][number]
        scan = Scan.of(sweep)
        members = table(scan, cell).bins.astype(int)

        def inside(
            values: np.ndarray, scan: Scan = scan, members: np.ndarray = members
        ) -> pd.Series:
            return pd.Series(scan.rays.sort(np.asarray(values)).flat[members])

        dbz = inside(sweeps.reflectivity(sweep))
        mean = (10 ** (dbz / 10) * (dbz > UNDETECT)).mean()
        row: Row = {"step": name, "DBZH": np.maximum(10 * np.log10(mean + 1e-9), UNDETECT)}
        means = {
            key: inside(sweeps.polar_values(sweep, sweep.variables[key]))
            for key in (ECHO_CLASS, "RATE", *(PREFIX + one for one in present_indices(sweep)))
            if key in sweep.variables
        }
        if ECHO_CLASS in means:  # of the strongest raw echo
            row[ECHO_CLASS] = (
                CLASSES[int(means.pop(ECHO_CLASS)[before["strongest"]])] if count else None
            )
        row["RATE"] = means.pop("RATE").mean() if "RATE" in means else np.nan
        indices = {key: float(values.mean()) for key, values in means.items()}
        new = {k: v for k, v in indices.items() if before.get("indices", {}).get(k) != v}
        for key, is_wanted in {"error": True, "weight": False}.items():
            own = [
                v for k, v in new.items() if is_error(sweep, k.removeprefix(PREFIX)) == is_wanted
            ]
            if own:
                row[key] = float(error_of(float(np.prod(own)))) if is_wanted else np.prod(own)
        yield row | {"change": row["DBZH"] - before.get("DBZH", np.nan)}
        strongest = before.get("strongest", dbz.fillna(-np.inf).idxmax())
        before = {"DBZH": row["DBZH"], "indices": indices, "strongest": strongest}


def _of_gauges(
    networks: Mapping[str, xr.Dataset],
    facts: Mapping[str, Row],
    lon: float,
    lat: float,
    time: np.datetime64,
) -> list[Row]:
    """The readings whose interval holds this time, nearest first."""
    rows = []
    for name, gauges in networks.items():
        ends = intervals_of(gauges).within(time - np.timedelta64(1, "s"), time).ends
        now = gauges.sel(time=ends[0]) if ends.size else gauges.isel(id=slice(0), time=0)
        places = cartesian(now["lon"].values, now["lat"].values)
        distances = np.linalg.norm(places - cartesian(np.array(lon), np.array(lat)), axis=-1)
        for number in np.flatnonzero(distances < _GAUGE_REACH):
            one = now.isel(id=number)
            reading, quality = float(one[AMOUNT]), float(one.get("quality", 1))
            flag = int(np.nan_to_num(one.get("flag", 0)))
            why = ", ".join(word for bit, word in enumerate(FLAGS) if flag >> bit & 1)
            state = "no reading" if np.isnan(reading) else "counted" if quality > 0 else "rejected"
            rows.append(
                {
                    "step": "gauge",
                    "network": name,
                    "gauge": str(one["id"].item()),
                    "distance": round(distances[number]),
                    "reading": reading,
                    "weight": quality * np.isfinite(reading),
                    "bias": facts.get(name, {}).get("bias", np.nan),
                    "note": state + f": {why}" * bool(why and np.isfinite(reading)),
                }
            )
    return sorted(rows, key=lambda row: row["distance"])
