"""Speed and memory of a batch run, from files to NetCDF, beside Py-ART and wradlib."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import peers
import psutil
from workload import BELGIAN_GRID, config, data, machine, replay

import qpe_xr as qx
from qpe_xr.geometry import cache

FEW, MANY = 12, 120
RUN = "import itertools
import json, sys, qpe_xr; qpe_xr.batch.run(json.loads(sys.argv[1]), int(sys.argv[2]))"


def run(settings, workers, **environment):
    """Seconds for a fresh process and output directory, and its largest process in GB."""
    shutil.rmtree(settings["output"]["directory"], ignore_errors=True)
    began, peak = time.perf_counter(), 0
    command = [sys.executable, "-c", RUN, json.dumps(settings), str(workers)]
    process = psutil.Popen(command, env=os.environ | environment)
    family = [process]
    for tick in itertools.count():
        if process.poll() is not None:
            break
        with suppress(psutil.Error):
            if tick % 40 == 0:  # listing processes takes time from the run
                family = [process, *process.children(recursive=True)]
            peak = max(peak, *(member.memory_info().rss for member in family))
        time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - began, peak / 1e9


def first_step(settings):
    """With libraries and kernels loaded, as Py-ART's are, but no geometry."""
    for _ in range(2):
        shutil.rmtree(settings["output"]["directory"], ignore_errors=True)
        shutil.rmtree(os.environ["QPE_XR_CACHE"], ignore_errors=True)
        cache.forget()
        seconds = peers.timed(qx.batch.run, settings, 0)[0]
    return seconds


def main(scratch):
    os.environ["QPE_XR_CACHE"] = str(scratch / "cache")
    files, (dem,) = data("belgium-2019/*.pvol.hdf"), data("terrain/belgium_30s.tif")
    one, few, many = (
        config(replay(files, scratch / f"radar{steps}", steps), scratch / "out", dem, BELGIAN_GRID)
        for steps in (1, FEW, MANY)
    )
    print(f"belgium-2019, 700 × 700 cells, five indices, CMAX + CAPPI + PP; {machine()}\n")
    pyart = min(peers.timed(peers.pyart_cappi, files)[0] for _ in range(3))
    floor = min(peers.timed(peers.decompress, files)[0] for _ in range(3))
    print(f"Py-ART, reading and one level             {pyart:6.2f} s")
    print(f"Decompressing the files alone             {floor:6.2f} s")
    cold = first_step(one)
    print(f"First step, empty geometry cache          {cold:6.2f} s  {cold / pyart:.2f} of Py-ART")
    started = run(one, 0)[0]
    compiling = run(one, 0, NUMBA_CACHE_DIR=str(scratch / "numba"))[0] - started
    print(f"Compiling, once for an installation       {compiling:6.2f} s")
    steps = {}
    for workers in (1, 2):
        (short, low), (long, high) = run(few, workers), run(many, workers)
        steps[workers] = step = (long - short) / (MANY - FEW)
        print(
            f"One more step, {workers} worker(s)                {step:6.3f} s  Py-ART / {pyart / step:.0f}"
        )
        print(
            f"  start-up {short - FEW * step:.1f} s; a worker's peak {low:.2f} GB for {FEW} steps, {high:.2f} GB for {MANY}"
        )
    print(f"Two workers against one                   {steps[1] / steps[2]:6.2f} times as fast")
    size = sum(path.stat().st_size for path in (scratch / "out").glob("*/*.nc")) / MANY
    print(f"Output of a step                          {size / 1e6:6.2f} MB")
    sweden = replay(data("sweden-2009/*.h5"), scratch / "sweden", FEW)
    national = config(
        sweden, scratch / "out", data("terrain/sweden_30s.tif")[0], {"resolution": 1000}
    )
    (first, peak), again = run(national, 1), run(national, 1)[0]
    print(
        f"sweden-2009, 1 km, {FEW} steps, 1 worker      {again:6.2f} s  ({first:.0f} s with no cache); peak {peak:.2f} GB"
    )
    setup, prepared = peers.timed(peers.wradlib_setup, files)
    cmax = min(peers.timed(peers.wradlib_cmax, prepared)[0] for _ in range(3))
    print(f"wradlib, CMAX with no index and no reading{cmax:6.2f} s  after {setup:.0f} s of set-up")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory))
