"""What each of our shortcuts saves, as a share of one step from files to a stored map.

The machine's speed drifts, so steps with and without a shortcut take turns.
"""

import os
import shutil
import tempfile
import time
import warnings
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

import h5py
import numpy as np
from workload import BELGIAN_GRID, config, data, machine, replay

import qpe_xr as qx
from qpe_xr._chain import Chain, Executor, Needs, Scan, branch_of, executor
from qpe_xr._core import sweeps
from qpe_xr._geometry.grid import Grid
from qpe_xr._io import hdf5
from qpe_xr._io.export import netcdf_frame
from qpe_xr._io.radar.opening import read_sweeps
from qpe_xr._prepare import given_inputs
from qpe_xr._quality import index
from qpe_xr.batch._cluster import workers
from qpe_xr.batch._cluster.heap import freed_memory_kept

ROUNDS, LIGHT_STEPS = 9, 8


def assigned(sweep, variables, coords=()):
    return sweep.assign(variables).set_coords(list(coords))


def by_hdf5(array, values):
    h5py.Dataset(array)[...] = values


WITHOUT = {
    "Leaving out the gates over 10 km": (Needs, "gates_of", lambda _, sweep: sweep),
    "The parser of HDF5 headers": (hdf5.files, "has_usual_layout", lambda _: False),
    "Inflating by ISA-L": (hdf5.arrays, "_plain_type", lambda _: None),
    "Deflating by ISA-L": (hdf5, "write_array", by_hdf5),
    "One NetCDF frame for all files": (netcdf_frame, "_is_plain", lambda *_: False),
    "Adding variables without aligning": (sweeps, "with_variables", assigned),
    "Indices that are made when read": (index, "on_demand", lambda make, *_: make()),
    "Looking at a geometry once": (executor, "unchanging_geometry", nullcontext),
}


def step_of(files, grid, dem, output, repeats=1):
    given = given_inputs(dem, None, None, None)
    branches = {"rain": branch_of(Chain.default(), given)}
    work = Executor(branches, Grid.of(grid), np.timedelta64(5, "m"), given)
    scans = [Scan(path.name, partial(read_sweeps, path, moments=())) for path in files]

    def step():
        for _ in range(repeats):
            qx.to_netcdf(work.maps(np.datetime64("2019-06-06", "ns"), scans)["rain"], output)

    return step


def seconds(step, context=nullcontext):
    with context():
        began = time.process_time()
        step()
        return time.process_time() - began


def saving(step, without):
    """The median, and the middle half of the rounds."""
    seconds(step, without)
    shares = [seconds(step, without) / seconds(step) - 1 for _ in range(ROUNDS)]
    return "{:4.0f}% ({:.0f} to {:.0f})".format(*np.percentile(shares, [50, 25, 75]) * 100)


def kept_heap(files, dem, scratch):
    """It must come first, as the heap's limits cannot be set back. It saves the system's time."""
    folder = scratch / "out"
    settings = config(
        replay(files, scratch / "radar", 12), folder, dem, BELGIAN_GRID, "five indices"
    )

    def times():
        shutil.rmtree(folder, ignore_errors=True)
        began = os.times()
        qx.batch.run(settings, 0)
        return np.subtract(os.times()[:2], began[:2])

    with patch.object(workers, "freed_memory_kept", nullcontext):
        _, without = times(), times()
    usual = times()
    print(f"Five indices, without keeping freed memory: {(without - usual)[1] / usual.sum():.0%}")
    return folder


def main(scratch):
    files, (dem,) = data("belgium-2019/*.pvol.hdf"), data("terrain/belgium_30s.tif")
    folder = kept_heap(files, dem, scratch)
    output = scratch / "map.nc"
    scan = data("proetzel-2018/scans/*.h5")[300]
    steps = (
        step_of(files, qx.make_grid(**BELGIAN_GRID), dem, output),
        step_of([scan], qx.grid_covering(qx.open_volume(scan)), None, output, LIGHT_STEPS),
    )
    print(f"The time more without it, for Belgium and for one sweep of Prötzel; {machine()}")
    with freed_memory_kept():
        for name, change in WITHOUT.items():
            without = partial(patch.object, *change)
            print(f"{name:36}", *(f"{saving(step, without):20}" for step in steps), flush=True)
    stored = qx.batch.open_output(folder, "cmax")
    without = partial(patch.object, *WITHOUT["Inflating by ISA-L"])
    print("Reading stored composites, without ISA-L:", saving(stored.compute, without))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory))
