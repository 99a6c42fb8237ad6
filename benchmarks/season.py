"""A day of the recommended chain with rain and sums, on one core: its time and its memory."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from workload import BELGIAN_GRID, config, data, machine, replay, run

STEPS, SEASON_STEPS, SEASON_RADARS = 288, 44_064, 13


def simulated_gauges(path, interval):
    """They serve only to make the rain stage work as it would."""
    dice = np.random.default_rng(0)
    sites = pd.DataFrame(
        {"id": range(200), "lon": dice.uniform(3, 6.5, 200), "lat": dice.uniform(49.6, 51.8, 200)}
    )
    ends = pd.DataFrame({"time": pd.date_range("2019-06-06", "2019-06-08", freq=interval)})
    table, hours = sites.merge(ends, "cross"), pd.Timedelta(interval) / pd.Timedelta("1h")
    table.assign(rainfall_amount=(hours * dice.gamma(2, 0.5, len(table))).round(1)).to_csv(
        path, index=False
    )
    return str(path)


def main(scratch, interval):
    files, (dem,) = data("belgium-2019/*.pvol.hdf"), data("terrain/belgium_30s.tif")
    settings = config(replay(files, scratch / "radar", STEPS), scratch / "out", dem, BELGIAN_GRID)
    gauges = simulated_gauges(scratch / "gauges.csv", interval)
    settings["precipitation"] = {"input": "surface", "gauges": gauges, "sums": ["24h"]}
    trace = []
    seconds, peak = run(settings, 0, trace)
    tenths = [part[:, 1].max() for part in np.array_split(np.array(trace), 10)]
    size = sum(path.stat().st_size for path in (scratch / "out").glob("*/*.nc"))
    hours = seconds / STEPS / len(files) * SEASON_STEPS * SEASON_RADARS / 3600
    print(
        f"{STEPS} steps, gauges of {interval}: {seconds:.0f} s, "
        f"{size / 1e9:.2f} GB written; {machine()}"
    )
    print(f"Peak {peak:.2f} GB; in each tenth of the run: {np.round(tenths, 2).tolist()}")
    print(f"Extrapolated to {SEASON_RADARS} such radars for 153 days: {hours:.0f} h on one core")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory), sys.argv[1] if sys.argv[1:] else "1h")
