"""One more step of ``qpe-xr rain`` beside wradlib on the lowest sweep, in CPU time on one core.

The machine's speed drifts. So our process is halted every two seconds, for one step of wradlib.
"""

import os
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import rival
import xarray as xr
from workload import BELGIAN_GRID, ONE_THREAD, data, goes_on_after, machine, replay, started

FEW, MANY, ROUNDS, TURN = 12, 36, 3, 2.0


def beside_wradlib(folder, dem, output, rival_step):
    """The seconds of our whole process, and the mean of those of wradlib's steps meanwhile."""
    grid = ["--crs", BELGIAN_GRID["crs"], "--bounds", *BELGIAN_GRID["bounds"]]
    options = ["--dem", dem, *grid, "--sum", "1h", "-o", output, "--workers", 0, "--quiet"]
    before, theirs = sum(os.times()[2:4]), []
    ours = started(["-m", "qpe_xr", "rain", folder, *options], **ONE_THREAD)
    while goes_on_after(ours, TURN):
        began = time.process_time()
        rival_step()
        theirs.append(time.process_time() - began)
    return np.array([sum(os.times()[2:4]) - before, np.mean(theirs)])


def main(scratch):
    files, (dem,) = data("belgium-2019/*.pvol.hdf"), data("terrain/belgium_30s.tif")
    few, many = (replay(files, scratch / f"radar{steps}", steps) for steps in (FEW, MANY))
    look_ups = [rival.look_up(path, dem) for path in files]
    rival_step = partial(rival.step, files, look_ups, scratch / "rival.nc")
    run = partial(beside_wradlib, dem=dem, output=scratch / "rain.nc", rival_step=rival_step)
    run(few)  # it fills the caches
    maps = xr.load_dataset(scratch / "rain.nc").rain_rate[0].sortby("y"), rival_step()
    agreement = pd.Series(maps[0].values.ravel()).corr(pd.Series(maps[1]), method="spearman")
    print(f"belgium-2019; {machine()}. The two maps have a rank correlation of {agreement:.2f}")
    rows = []
    for _ in range(ROUNDS):
        ours, wradlib = np.transpose([run(few), run(many)])
        ratio = np.diff(ours / wradlib).item() / (MANY - FEW)
        rows.append({"qpe_xr": ratio * wradlib[1], "wradlib": wradlib[1], "ratio": ratio})
    print(pd.DataFrame(rows).agg(["median", "min", "max"]).round(2).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory))
