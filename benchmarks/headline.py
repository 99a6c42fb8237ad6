"""One more step of ``qpe-xr rain`` beside wradlib on the lowest sweep, in CPU time on one core."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rival
import xarray as xr
from workload import BELGIAN_GRID, ONE_THREAD, data, machine, replay

FEW, MANY, ROUNDS = 12, 36, 3


def our_seconds(folder, dem, output):
    """Of a whole process."""
    grid = ["--crs", BELGIAN_GRID["crs"], "--bounds", *BELGIAN_GRID["bounds"]]
    command = ["-m", "qpe_xr", "rain", folder, "--dem", dem, *grid, "--sum", "1h", "-o", output]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, *map(str, command), "--workers", "0", "--quiet"],
        env=os.environ | ONE_THREAD,
        capture_output=True,
        check=True,
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2])


def rival_seconds(*arguments):
    began = time.process_time()
    rival.step(*arguments)
    return time.process_time() - began


def main(scratch):
    files, (dem,) = data("belgium-2019/*.pvol.hdf"), data("terrain/belgium_30s.tif")
    few, many = (replay(files, scratch / f"radar{steps}", steps) for steps in (FEW, MANY))
    theirs = files, [rival.look_up(path, dem) for path in files], scratch / "rival.nc"
    our_seconds(few, dem, scratch / "rain.nc")  # it fills the caches
    maps = xr.load_dataset(scratch / "rain.nc").rain_rate[0].sortby("y"), rival.step(*theirs)
    agreement = pd.Series(maps[0].values.ravel()).corr(pd.Series(maps[1]), method="spearman")
    print(f"belgium-2019; {machine()}. The two maps have a rank correlation of {agreement:.2f}")
    rows = []
    for _ in range(ROUNDS):  # the machine's speed drifts, so wradlib runs between our two runs
        short = our_seconds(few, dem, scratch / "rain.nc")
        wradlib = np.median([rival_seconds(*theirs) for _ in range(5)])
        step = (our_seconds(many, dem, scratch / "rain.nc") - short) / (MANY - FEW)
        rows.append({"qpe_xr": step, "wradlib": wradlib, "ratio": step / wradlib})
    print(pd.DataFrame(rows).agg(["median", "min", "max"]).round(2).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory))
