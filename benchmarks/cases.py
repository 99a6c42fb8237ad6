"""The real cases of radar maps with gauges, and the trials on them."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from scipy import ndimage
from scipy.spatial import KDTree
from workload import data

import qpe_xr as qx
from qpe_xr._geometry.locate import Locator, cartesian


class Case(NamedTuple):
    radar: xr.DataArray
    gauges: xr.Dataset
    folds: pd.Series
    places: np.ndarray  # km
    observed: np.ndarray  # mm, on (time, gauge)
    raw: np.ndarray

    def amounts(self, rain):
        return rain.qprec.amount().reindex(time=self.gauges.time).transpose("time", "id").values


def load_cases():
    cases = {}
    for folder in data("gauge-cases/*"):
        interval = json.loads((folder / "case.json").read_text())["interval"]
        gauges = qx.open_gauges(folder / "gauges.csv", interval)
        folds = pd.read_csv(folder / "gauges.csv", dtype={"id": str}).groupby("id")["fold"].first()
        radar = qx.open_field(folder / "radar.nc")["rain_rate"].load()
        local = pyproj.Proj(
            proj="aeqd", lon_0=float(gauges.lon.mean()), lat_0=float(gauges.lat.mean()), units="km"
        )
        places = np.transpose(local(gauges.lon.values, gauges.lat.values))
        case = Case(radar, gauges, folds, places, gauges.rainfall_amount.values.T, None)
        cases[folder.name] = case._replace(raw=case.amounts(qx.estimate(radar, at=gauges)))
    return cases


def rmse(case, amounts):
    return np.sqrt(np.nanmean((amounts - case.observed) ** 2))


def kept_in_cores(case, amounts):
    """The estimates' sum over the gauges', under the radar's strongest 3%."""
    core = (case.raw >= np.nanquantile(case.raw, 0.97)) & np.isfinite(case.observed)
    return amounts[core].sum() / case.observed[core].sum()


def with_twenty_gauges(case, seed=0):
    """The RMSE at all other gauges over the raw radar's, in up to six draws."""
    count, errors = case.gauges.sizes["id"], []
    draw = np.random.default_rng(seed).permutation(count) // 20
    for number in range(min(count // 20, 6) if count >= 40 else 0):
        rain = qx.estimate(case.radar, case.gauges.isel(id=draw == number), at=case.gauges)
        errors.append(
            [
                np.nansum((a - case.observed)[:, draw != number] ** 2)
                for a in (case.amounts(rain), case.raw)
            ]
        )
    return np.sqrt(np.divide(*np.sum(errors, axis=0))) if errors else np.nan


def on_dry_ground(case):
    """mm/h where the radar is dry within 15 km, and no gauge is within 50 km."""
    locator = Locator(case.radar)
    gauges = KDTree(cartesian(case.gauges.lon.values, case.gauges.lat.values))
    far = gauges.query(cartesian(*locator.lonlat()))[0] > 50e3
    reach = 2 * round(15e3 / locator.cell_size) + 1
    dry = ndimage.maximum_filter(case.radar.fillna(0).values, (1, reach, reach)) < 0.01
    cells = far & dry & case.radar.notnull().values
    if cells.sum() < 1000:
        return np.nan
    rate = qx.estimate(case.radar, case.gauges).rain_rate.reindex(time=case.radar.time)
    return np.nanmean(rate.values[cells])


def area_intervals(case):
    """For wet means of five neighbouring hidden gauges: whether each lies in the ensemble's 90%
    interval, that interval's width, and the mean width of the five single ones.
    """
    count, found = case.gauges.sizes["id"], []
    parts = 4 if count > 40 else 2
    for part in range(parts):
        hidden = np.flatnonzero(np.random.default_rng(0).permutation(count) % parts == part)
        groups = KDTree(case.places[hidden]).query(case.places[hidden], 5)[1]
        rain = qx.estimate(
            case.radar, case.gauges.drop_isel(id=hidden), at=case.gauges.isel(id=hidden)
        )
        rain = rain.sel(time=np.intersect1d(rain.time, case.gauges.time))
        members = rain.qprec.ensemble(200).transpose("member", "time", "id").values
        read = (
            case.gauges.rainfall_amount.sel(time=rain.time).values.T[:, hidden][:, groups].mean(-1)
        )
        low, high = np.quantile(members[..., groups].mean(-1), [0.05, 0.95], axis=0)
        single = np.ptp(np.quantile(members, [0.05, 0.95], axis=0), axis=0)[:, groups].mean(-1)
        wet = np.isfinite(read + low) & (rain.rainfall_amount.values[:, groups].mean(-1) > 0.1)
        found.append(np.array([(low <= read) & (read <= high), high - low, single])[:, wet])
    return np.hstack(found)
