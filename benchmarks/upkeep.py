"""What a long archive costs: one new scan, and with ``export`` one cell's series."""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from workload import RUN, data, machine, replay

import qpe_xr as qx

NEW_SCANS, FRESH_RUNS, SEASON_STEPS = 12, 6, 44_000  # twelve scans end one hour


def config(root, gauges, resolution=2000):
    return {
        "radars": {"files": f"{root}/radar/*"},
        "grid": {"resolution": resolution},
        "quality": {"prepare": {"band": "C"}},
        "products": {"surface": {}},
        "precipitation": {"input": "surface", "gauges": gauges, "sums": ["24h"]},
        "output": {"directory": f"{root}/out"},
    }


def simulated_gauges(path, source):
    """The real gauges' places, with random readings for twelve days."""
    sites = pd.read_csv(source).drop_duplicates("station")[["station", "longitude", "latitude"]]
    ends = pd.DataFrame({"time": pd.date_range("2018-07-12 00:50", periods=12 * 24, freq="1h")})
    table = sites.merge(ends, "cross")
    amounts = np.random.default_rng(0).gamma(2, 0.5, len(table)).round(1)
    table.assign(rainfall_amount=amounts).to_csv(path, index=False)
    return str(path)


def new_scans(root, scans, gauges, steps):
    """The seconds for each new scan: first in this process, then in one that starts for it."""
    (root / "radar").mkdir(parents=True)
    settings = config(root, gauges)
    for number, scan in enumerate(scans[: steps + NEW_SCANS + FRESH_RUNS]):
        (root / "radar" / scan.name).symlink_to(scan)
        began = time.perf_counter()
        if number >= steps + NEW_SCANS:
            subprocess.run([sys.executable, "-c", RUN, json.dumps(settings), "0"], check=True)
        elif number >= steps - 1:
            qx.batch.run(settings, 0)
        if number >= steps:
            yield time.perf_counter() - began


def compare(root, scans, gauges, *lengths):
    """The two archives take turns, as a machine's speed drifts."""
    runs = (new_scans(root / str(steps), scans, gauges, steps) for steps in lengths)
    seconds = np.array(list(zip(*runs, strict=True)))
    for where, some in {"running": seconds[:NEW_SCANS], "fresh": seconds[NEW_SCANS:]}.items():
        short, long = some.mean(axis=0)
        print(f"After {lengths} steps, {where}: {short:.2f} s, {long:.2f} s ({long / short:.2f})")


def upkeep(root):
    scans, (hourly,) = data("proetzel-2018/scans/*.h5"), data("proetzel-2018/gauges_hourly.csv")
    compare(root, scans, str(hourly), 78, len(scans) - NEW_SCANS - FRESH_RUNS)
    replayed = sorted(
        replay(scans[288:289], root / "replayed", 3000 + NEW_SCANS + FRESH_RUNS).iterdir()
    )
    compare(root, replayed, simulated_gauges(root / "gauges.csv", hourly), 300, 3000)


def export(root):
    """The season repeats the rain of 48 real scans."""
    settings = config(root, None, 4000) | {"precipitation": {"input": "surface"}}
    settings["radars"]["files"] = list(map(str, data("proetzel-2018/scans/*.h5")[288:336]))
    qx.batch.run(settings, 0)
    made = sorted(root.glob("out/precipitation/*.nc"))
    for number, end in enumerate(pd.date_range("2019-05-01", periods=SEASON_STEPS, freq="5min")):
        path = made[0].with_name(f"precipitation_{end:%Y%m%dT%H%M%S}.nc")
        path.hardlink_to(made[number % len(made)])
    began = time.perf_counter()
    qx.batch.export(root / "out", "precipitation", root / "season.zarr", start="2019-05-01")
    print(f"Export: {time.perf_counter() - began:.0f} s")
    for name, where in {"series": {"y": 40, "x": 30}, "map": {"time": 20_000}}.items():
        began = time.perf_counter()
        values = xr.open_zarr(root / "season.zarr")["rainfall_amount"].isel(where).values
        print(f"One {name} of {values.shape}: {time.perf_counter() - began:.2f} s, with opening")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as directory:
        (export if "export" in sys.argv else upkeep)(Path(directory))
    print(machine())
