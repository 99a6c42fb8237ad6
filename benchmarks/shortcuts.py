"""What each of our shortcuts saves, as a share of one step of the default chain.

The machine's speed drifts, so steps with and without a shortcut take turns.
"""

import time
import warnings
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import h5py
import numpy as np
from workload import BELGIAN_GRID, data, machine

import qpe_xr as qx
from qpe_xr._chain import Chain, Executor, Needs, Scan, branch_of, executor
from qpe_xr._core import sweeps
from qpe_xr._core.kernels import turning
from qpe_xr._geometry.grid import Grid
from qpe_xr._io import hdf5
from qpe_xr._io.radar.opening import read_sweeps
from qpe_xr._prepare import given_inputs
from qpe_xr._quality import index
from qpe_xr.batch._cluster.heap import freed_memory_kept

ROUNDS = 7


def assigned(sweep, variables, coords=()):
    return sweep.assign(variables).set_coords(list(coords))


WITHOUT = {
    "Leaving out the gates over 10 km": patch.object(Needs, "gates_of", lambda _, sweep: sweep),
    "The parser of HDF5 headers": patch("qpe_xr._io.hdf5.files.has_usual_layout", lambda _: False),
    "Inflating by ISA-L": patch.object(hdf5, "read_array", lambda one: h5py.Dataset(one)[()]),
    "Adding variables without aligning": patch.object(sweeps, "with_variables", assigned),
    "Indices that are made when read": patch.object(index, "on_demand", lambda make, *_: make()),
    "Looking at a geometry once": patch.object(executor, "unchanging_geometry", nullcontext),
    "Turning arrays in registers": patch.object(turning, "_SIDE", 10**6),
}


def one_step():
    files, (dem,) = data("belgium-2019/*.pvol.hdf"), data("terrain/belgium_30s.tif")
    given, grid = given_inputs(dem, None, None, None), Grid.of(qx.make_grid(**BELGIAN_GRID))
    branches = {"rain": branch_of(Chain.default(), given)}
    work = Executor(branches, grid, np.timedelta64(5, "m"), given)
    scans = [Scan(path.name, partial(read_sweeps, path, moments=())) for path in files]
    return partial(work.maps, np.datetime64("2019-06-06", "ns"), scans)


def seconds(step, context):
    with context:
        began = time.process_time()
        step()
        return time.process_time() - began


def show(name, pairs):
    shares = [without / usual - 1 for usual, without in pairs]
    low, middle, high = np.percentile(shares, [25, 50, 75]) * 100
    print(f"{name:36}{middle:4.0f}% ({low:.0f} to {high:.0f})", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    step = one_step()
    step()
    print(f"The time more that a step takes without it; {machine()}")
    with freed_memory_kept():
        for name, without in WITHOUT.items():
            seconds(step, without)
            show(
                name,
                [(seconds(step, nullcontext()), seconds(step, without)) for _ in range(ROUNDS)],
            )
