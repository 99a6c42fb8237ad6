"""The default chain in every kind of weather: its scores, and a sheet with a picture of each case.

Usage: weather.py [FOLDER]. The sheets go to that folder; look at them after each change.
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from scipy.spatial import KDTree
from workload import data

import qpe_xr as qx

CELL, REACH, WET = 2000, 200e3, 0.1  # metres, metres, mm/h
KINDS = {
    "storms": ["storms/*", "volumes/KLIX*", "overpass/*.h5", "formats/KLBB*"],
    "birds": ["birds/dry/*"],
    "winter": ["winter/*"],
    "dry night": ["night-2015/dry/*"],
    "wet night": ["night-2015/wet/*"],
    "mixed": [
        "birds/mixed/*",
        "france-2015/frcol*",
        "sweden-2009/*se[ak][rsk]?_*",
        "de-bilt-2016/scans/*T0[69]00Z*",
    ],
}


def marshall_palmer(dbz):
    return (dbz > -32) * (10 ** (dbz.clip(max=55) / 10) / 200) ** (1 / 1.6)


def grid_around(volume, cell=CELL):
    centre = f"+proj=aeqd +lon_0={float(volume.longitude)} +lat_0={float(volume.latitude)}"
    return qx.make_grid(centre, (REACH + 4e3) * np.array([-1, -1, 1, 1]), cell)


def ppi(volume, grid, **choice):
    return qx.composite(volume, grid, "ppi", indices=[], **choice).DBZH.squeeze(drop=True)


def score(volume, plain, rain):
    """``lost`` and ``storms kept`` are of the heavy rain that a sweep 0.7° higher confirms."""
    metres = np.hypot(plain.y, plain.x)
    near = (metres < 150e3) & plain.notnull()
    sums = [one.where(near & (one >= WET)).sum() for one in (rain, plain)]
    found = {"kept": sums[0] / sums[1], "peak": rain.where(near).max()}
    angles = sorted(
        float(one.sweep_fixed_angle) for one in volume.children.values() if "DBZH" in one
    )
    if angle := next((one for one in angles if one >= angles[0] + 0.7), None):
        is_deep = (ppi(volume, plain, elevation=angle) >= 20) & (
            metres * np.tan(np.radians(angle)) + metres**2 / 17e6 > 1200
        )
        cores = plain.clip(max=75).where(is_deep & (plain >= 5) & (metres < REACH))
        if cores.count() > 20:
            found["lost"] = (rain.fillna(0) < cores / 10).sum() / cores.count()
            found["storms kept"] = rain.where(cores > 0).sum() / cores.sum()
    return {name: float(value) for name, value in found.items()}


def survey(paths, sheet):
    rows, lines = {}, -(-len(paths) // 2)
    figure, axes = plt.subplots(lines, 6, figsize=(19, 3.2 * lines), layout="constrained")
    for path, (left, middle, right) in zip(paths, axes.reshape(-1, 3), strict=False):
        volume = qx.open_volume(path)
        grid = grid_around(volume)
        plain, ours = marshall_palmer(ppi(volume, grid)), qx.rain(volume, grid).isel(time=0)
        rows[path.name[:22]] = score(volume, plain, ours.rain_rate)
        lowest = min(
            volume.qi.prepare().children.values(),
            key=lambda one: float(one.get("sweep_fixed_angle", 90)),
        )
        qx.plot.sweep(
            lowest.to_dataset(inherit="all_coords")[["DBZH", "echo_class", "sweep_fixed_angle"]],
            [left, middle],
        )
        left.clear()
        middle.set(xlim=(-204, 204), ylim=(-204, 204))
        for panel, rain, title in (
            (left, plain, path.name[:22]),
            (right, ours.rain_rate, "default"),
        ):
            colours = plt.get_cmap("turbo").with_extremes(under="white", bad="0.8")
            panel.pcolormesh(
                rain.x / 1e3, rain.y / 1e3, rain + 1e-6, cmap=colours, norm="log", vmin=WET, vmax=50
            )
            panel.set(title=title, aspect=1)
    figure.savefig(sheet, dpi=80)
    plt.close(figure)
    return pd.DataFrame(rows).T


def at_gauges():
    """Hourly sums at De Bilt, against Marshall–Palmer on the second sweep."""
    volumes = qx.open_volumes(data("de-bilt-2016/scans/*"))
    grid, table = grid_around(volumes[0]), pd.read_csv(data("de-bilt-2016/gauges.csv")[0])
    table["x"], table["y"] = pyproj.Proj(grid.spatial_ref.crs_wkt)(table.lon, table.lat)
    table["time"], table["km"] = (
        pd.to_datetime(table.time).dt.tz_localize(None),
        np.hypot(table.x, table.y) / 1e3,
    )
    table = table[table.km < REACH / 1e3].reset_index()
    second = [one["sweep_1"].to_dataset(inherit="all_coords") for one in volumes]
    starts = pd.Index([one.time.values.min() for one in second], name="time")
    rival = xr.concat([marshall_palmer(ppi(one, grid)).fillna(0) for one in second], starts)
    rival = rival.interp(x=table.x.to_xarray(), y=table.y.to_xarray())
    seconds = (starts.values[:, None] - table.time.values) / np.timedelta64(1, "s")
    table["rival"] = [
        np.interp(np.arange(-3570, 0, 60), *own).mean()
        for own in zip(seconds.T, rival.values.T, strict=True)
    ]
    for minute, some in table.groupby(table.time.dt.minute):
        sums = qx.rain(volumes, grid, band="C", interval="1h", offset=f"{minute}min")
        sums = sums.rainfall_amount.reindex(time=np.unique(some.time)).fillna(0)
        table.loc[some.index, "default"] = sums.interp(some[["time", "x", "y"]].to_xarray()).values
    truth, both, is_far = table.rainfall_amount, table[["default", "rival"]], table.km >= 100
    return pd.DataFrame(
        {
            "rmse": both.sub(truth, axis=0).pow(2).mean() ** 0.5,
            "near": both[~is_far].sum() / truth[~is_far].sum(),
            "far": both[is_far].sum() / truth[is_far].sum(),
            "missed": (both[truth >= 0.5] < 0.05).mean(),
        }
    )


def under_satellite(path):
    """In footprints of 2.5 km radius, with each map scaled to the satellite's total."""
    volume, table = qx.open_volume(data(f"*/{path.stem}*.h5")[0]), pd.read_csv(path)
    grid = grid_around(volume, 1000)
    places = np.c_[pyproj.Proj(grid.spatial_ref.crs_wkt)(table.lon.values, table.lat.values)]
    is_near = np.hypot(*places.T) < REACH
    cells = KDTree(np.reshape(np.meshgrid(grid.x, grid.y), (2, -1)).T).query_ball_point(
        places[is_near], 2500
    )
    maps = {
        "plain": marshall_palmer(ppi(volume, grid)),
        "default": qx.rain(volume, grid).rain_rate.fillna(0),
    }
    means = pd.DataFrame(
        {k: [v.values.flat[some].mean() for some in cells] for k, v in maps.items()}
    )
    means = means.assign(truth=marshall_palmer(table.dbz.values[is_near])).dropna()
    errors = (means * means.truth.sum() / means.sum()).sub(means.truth, axis=0).pow(2).mean() ** 0.5
    wet = means.query("truth > 0.5 and plain > 0.3")
    return {
        "rmse": errors.default / errors.plain,
        "erased": wet.query("default < plain / 5").truth.sum() / wet.truth.sum(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1] if sys.argv[1:] else "sheets")
    folder.mkdir(exist_ok=True)
    for kind, patterns in KINDS.items():
        table = survey([path for one in patterns for path in data(one)], folder / f"{kind}.png")
        table.loc["mean"] = table.mean()
        print(kind, table.round(3).to_string(), sep="\n")
    print(at_gauges().round(3))
    print(
        pd.DataFrame({path.stem: under_satellite(path) for path in data("overpass/*.csv")}).T.round(
            3
        )
    )
