"""Prötzel's scans as one Zarr store, stacked in time, to hourly rain on a local dask cluster."""

import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
import xradar
from distributed import Client
from workload import data, machine

import qpe_xr as qx

SCANS_PER_CHUNK, WORKERS = 6, 2


def write_store(paths, store):
    trees = [xradar.io.open_odim_datatree(path).load() for path in paths]
    scans = [tree["sweep_0"].to_dataset(inherit="all_coords") for tree in trees]
    times = xr.DataArray([s.time.values.min().astype("M8[s]") for s in scans], dims="vcp_time")
    stack = xr.concat(scans, times, "all", "different", "equals", join="exact")
    stack["time"].encoding = {}
    tree = xr.DataTree.from_dict({"sweep_0": stack.chunk(vcp_time=SCANS_PER_CHUNK)})
    tree.to_zarr(store, consolidated=False)


def to_rain(store, scans, output):
    with Client(n_workers=WORKERS, threads_per_worker=1, dashboard_address=":0"):
        archive = xr.open_datatree(store, engine="zarr", consolidated=False, chunks={})
        archive = archive.isel(vcp_time=slice(int(scans)))
        qx.to_zarr(qx.rain(archive, band="C", interval="1h"), output)


def measure(*arguments):
    """Seconds, and the peak memory in GB of all processes together and of the largest."""
    began, total, largest = time.perf_counter(), 0, 0
    process = psutil.Popen([sys.executable, __file__, *map(str, arguments)])
    while process.poll() is None:
        with suppress(psutil.Error):
            sizes = [one.memory_info().rss / 1e9 for one in (process, *process.children(True))]
            total, largest = max(total, sum(sizes)), max(largest, *sizes)
        time.sleep(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return np.array([time.perf_counter() - began, total, largest])


def main(scratch):
    paths, store, output = data("proetzel-2018/scans/*.h5"), scratch / "a.zarr", scratch / "b.zarr"
    write_store(paths, store)
    measure(store, 12, output)  # compiles, and fills the cache of geometry
    runs = {scans: measure(store, scans, output) for scans in (len(paths) // 10, len(paths))}
    for scans, (seconds, total, largest) in runs.items():
        print(f"{scans} scans: {seconds:.0f} s, {total:.2f} GB; the largest process {largest:.2f}")
    tenth, whole = runs.values()
    print(f"All ÷ a tenth: {np.round(whole / tenth, 2)[1:]}; {machine()}")
    found = xr.open_zarr(output, decode_coords="all")
    expected = qx.rain(paths, found, band="C", interval="1h")  # the motion depends on the grid
    difference = abs(found.rainfall_amount - expected.rainfall_amount).max().values
    print(f"{found.sizes['time']} hours; at most {difference:.4f} mm from the rain of the files")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:]:
        to_rain(*sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as directory:
            main(Path(directory))
