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

import pandas as pd
import peers
import psutil
from workload import BELGIAN_GRID, config, data, machine, replay

import qpe_xr as qx
from qpe_xr.geometry import cache

FEW, MANY, ROUNDS = 12, 120, 5
RUN = "import json, sys, qpe_xr; qpe_xr.batch.run(json.loads(sys.argv[1]), int(sys.argv[2]))"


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


def show(label, seconds, remark=""):
    print(f"{label:44}{seconds:7.3f} s  {remark}", flush=True)


def compare_steps(files, few, many):
    """A machine's speed drifts, so each round times Py-ART beside our runs."""
    rows = []
    for _ in range(ROUNDS):
        for workers in (1, 2):
            short, low = run(few, workers)
            before = peers.timed(peers.pyart_cappi, files)[0]
            long, high = run(many, workers)
            pyart = (before + peers.timed(peers.pyart_cappi, files)[0]) / 2
            step = (long - short) / (MANY - FEW)
            rows.append((workers, step, pyart / step, short - FEW * step, low, high))
    table = pd.DataFrame(rows, columns=["workers", "step", "ratio", "start", "low", "high"])
    for workers, own in table.groupby("workers"):
        show(
            f"One more step, {workers} worker(s)",
            own.step.median(),
            f"Py-ART / {spread(own.ratio)}",
        )
        memory = f"peak {own.low.max():.2f} GB for {FEW} steps, {own.high.max():.2f} GB for {MANY}"
        show("  starting the run", own.start.median(), memory)
    one, two = (table.step[table.workers == workers].to_numpy() for workers in (1, 2))
    print(f"Two workers are {spread(pd.Series(one / two))} times as fast as one")


def spread(values):
    return f"{values.median():.3g} ({values.min():.3g} to {values.max():.3g})"


def main(scratch):
    os.environ["QPE_XR_CACHE"] = str(scratch / "cache")
    files, (dem,) = data("belgium-2019/*.pvol.hdf"), data("terrain/belgium_30s.tif")
    one, few, many = (
        config(replay(files, scratch / f"radar{steps}", steps), scratch / "out", dem, BELGIAN_GRID)
        for steps in (1, FEW, MANY)
    )
    print(f"belgium-2019, 700 × 700 cells, five indices, CMAX + CAPPI + PP; {machine()}")
    pyart = peers.best_of_three(peers.pyart_cappi, files)
    show("Py-ART, reading and one level", pyart)
    show("Decompressing the files alone", peers.best_of_three(peers.decompress, files))
    cold = first_step(one)
    show("First step, empty geometry cache", cold, f"{cold / pyart:.2f} of Py-ART")
    shutil.rmtree(scratch / "cache")
    fresh = run(one, 0, NUMBA_CACHE_DIR=str(scratch / "numba"))[0]
    shutil.rmtree(scratch / "cache")
    show("Compiling, once for an installation", fresh - run(one, 0)[0])
    compare_steps(files, few, many)
    size = sum(path.stat().st_size for path in (scratch / "out").glob("*/*.nc")) / MANY
    print(f"A step writes {size / 1e6:.1f} MB")
    sweden(scratch)
    setup, prepared = peers.timed(peers.wradlib_setup, files)
    cmax = peers.best_of_three(peers.wradlib_cmax, prepared)
    show("wradlib, CMAX with no index and no reading", cmax, f"after {setup:.0f} s of set-up")


def sweden(scratch):
    files, (dem,) = data("sweden-2009/*.h5"), data("terrain/sweden_30s.tif")
    short, long = (
        config(replay(files, scratch / f"sweden{steps}", steps), scratch / "out", dem, {})
        for steps in (2, 2 + FEW)
    )
    peak = run(long, 1)[1]
    step = (run(long, 1)[0] - run(short, 1)[0]) / FEW
    show("sweden-2009 at 1 km, one more step, 1 worker", step, f"peak {peak:.2f} GB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory))
