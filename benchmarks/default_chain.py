"""The default chain where radars overlap: agreement, cores, and its forecast of the error."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pyproj
from scipy.stats import spearmanr
from workload import data

import qpe_xr as qx

WET, CELL = 0.1, 2000.0  # mm/h, metres
DECIBELS = 16  # of Z for a factor of ten in rain
NETWORKS = {
    "belgium-2019": ("belgium-2019/*.pvol.hdf", "terrain/belgium_30s.tif"),
    "swabia-2008": ("swabia-2008/scans/*", None),
    "france-2015": ("france-2015/*", None),
}


def cells_of(volume, grid, dem, reach):
    """A row for each cell in reach that the lowest sweep saw, with its plain and default rain."""
    place = pyproj.Proj(grid.spatial_ref.crs_wkt)(float(volume.longitude), float(volume.latitude))
    dbz, ours = qx.composite(volume, grid, "ppi", indices=[]).DBZH, qx.rain(volume, grid, dem)
    columns = {
        "plain": (dbz > -32) * (10 ** (dbz.clip(max=55) / 10) / 200) ** (1 / 1.6),
        "rain": ours.rain_rate[0],
        "quality": ours.quality[0],
        "km": np.hypot(grid.y - place[1], grid.x - place[0]) / 1000,
    }
    cells = pd.DataFrame({name: one.values.ravel() for name, one in columns.items()})
    return cells[cells.plain.notna() & (cells.km < reach)]


def hidden_errors(volumes, radars, grid, dem, levelled=False):
    """Each radar's rain within 60 km from two or more others: by our weights, and by rules."""
    for number, truth in enumerate(one.rain[one.km < 60].dropna() for one in radars):
        others = [one.dropna().reindex(truth.index) for one in radars if one is not radars[number]]
        rain, km = (
            pd.concat([one[k] for one in others], axis=1, ignore_index=True) for k in ("rain", "km")
        )
        seen = rain.count(axis=1) > 1
        if seen.any():
            rest = [one.qi.prepare(dem) for one in volumes if one is not volumes[number]]
            rest = qx.apply_offsets(rest, qx.radar_offsets(rest)) if levelled else rest
            rules = {
                "ours": qx.rain(rest, grid, dem).rain_rate.fillna(0).values.ravel()[rain.index],
                "nearest": rain.where(km.eq(km.min(axis=1), axis=0)).max(axis=1),
                "maximum": rain.max(axis=1),
                "mean": rain.mean(axis=1),
            }
            yield pd.DataFrame(rules)[seen].sub(truth[seen], axis=0).abs()


def hidden_ratio(*arguments):
    errors = pd.concat(hidden_errors(*arguments)).sum()
    return errors["ours"] / errors.drop("ours").min()


def overlaps(pattern, terrain):
    dem, times, pairs, scores = terrain and data(terrain)[0], {}, [], {}
    for volume in qx.open_volumes(data(pattern)):
        times.setdefault(volume["sweep_0"].attrs["nominal_time"][:16], []).append(volume)
    for volumes in times.values():
        grid = qx.grid_covering(volumes, CELL)
        radars = [cells_of(volume, grid, dem, 200) for volume in volumes]
        pairs += [a.join(b, how="inner", rsuffix="2") for a, b in combinations(radars, 2)]
        if dem:
            scores["hidden radar"] = hidden_ratio(volumes, radars, grid, dem)
            scores["the same, levelled"] = hidden_ratio(volumes, radars, grid, dem, True)
    every = pd.concat(pairs)
    both = every.dropna()
    ours, plain = (both[[name, f"{name}2"]].to_numpy() for name in ("rain", "plain"))
    wet = both[ours.max(axis=1) > WET]
    error = DECIBELS * np.abs(np.log10(wet.rain.clip(WET) / wet.rain2.clip(WET)))
    forecast = 6 * np.sqrt(-np.log(wet.quality * wet.quality2))
    cores = plain > np.quantile(plain[plain > WET], 0.99)
    return {
        "mismatch": (np.ptp(ours, axis=1).sum() / ours.sum())
        / (np.ptp(plain, axis=1).sum() / plain.sum()),
        "rain": ours.sum() / plain.sum(),
        "rain in cores": ours[cores].sum() / plain[cores].sum(),
        "missing": 1 - len(both) / len(every),
        "rank correlation": -spearmanr(error, np.minimum(wet.quality, wet.quality2))[0],
        "that of range": spearmanr(error, np.maximum(wet.km, wet.km2))[0],
        "difference, dB": np.sqrt(np.mean(error**2)),
        "its forecast, dB": np.sqrt(np.mean(forecast**2)),
    } | scores


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(
        pd.DataFrame({name: overlaps(*one) for name, one in NETWORKS.items()}).round(3).to_string()
    )
