"""Whole processes: ``qpe-xr rain`` beside Py-ART, its first run, two workers, and the demo."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from workload import ONE_THREAD, data, machine, replay

ROUNDS, STEPS = 2, 120
PYART = "import sys, peers; peers.pyart_cappi(sys.argv[1:])"


@contextmanager
def on_one_core():
    cores = psutil.Process().cpu_affinity()
    psutil.Process().cpu_affinity(cores[:1])
    try:
        yield
    finally:
        psutil.Process().cpu_affinity(cores)


def started(arguments, **environment):
    command = [sys.executable, "-W", "ignore", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(
        command, env=os.environ | environment, cwd=Path(__file__).parent, **pipes
    )


def finished(*processes):
    """The seconds until all have ended, their seconds of CPU, and what each printed."""
    began, before = time.perf_counter(), sum(os.times()[2:4])
    printed = [process.communicate()[0] for process in processes]
    assert not any(process.returncode for process in processes)
    return time.perf_counter() - began, sum(os.times()[2:4]) - before, printed


def main(scratch):
    files, (dem,) = data("belgium-2019/*.pvol.hdf"), data("terrain/belgium_30s.tif")
    caches = {
        "QPE_XR_CACHE": str(scratch / "c/geometry"),
        "NUMBA_CACHE_DIR": str(scratch / "c/code"),
    }
    os.environ.update(caches)

    def rain(paths, *more, name="rain", **environment):
        arguments = ["-m", "qpe_xr", "rain", *paths, "--dem", dem, "-o", scratch / f"{name}.nc"]
        return started([*arguments, *more], **environment)

    rows = []
    for _ in range(ROUNDS):
        shutil.rmtree(scratch / "c", ignore_errors=True)
        with on_one_core():
            first, later = (finished(rain(files))[1] for _ in range(2))
            rows.append([first, later, finished(started(["-c", PYART, *files]))[1]])
    first, later, pyart = np.median(rows, axis=0)
    print(f"Py-ART {pyart:.1f} s; qpe-xr rain {later:.1f} s ({later / pyart:.2f}); {machine()}")
    print(f"Its first run, with empty caches: {first:.1f} s ({first / pyart:.2f})", flush=True)

    many = [replay(files, scratch / "radar", STEPS), "--sum", "1h", "--workers"]
    alone = finished(rain([*many, 0], **ONE_THREAD))[0]
    spread = finished(rain([*many, 2]))[0]
    print(f"{STEPS} steps: {alone:.0f} s in one process, {spread:.0f} s with two workers")
    print(f"That is {alone / spread:.2f} times as fast", flush=True)
    # What the machine itself gives to two processes that share nothing, and pay for two starts.
    halves = [replay(files, scratch / "half", STEPS // 2), *many[1:], 0]
    apart = finished(*(rain(halves, name=name, **ONE_THREAD) for name in "ab"))[0]
    print(f"Two processes with half of the steps each: {alone / apart:.2f} times as fast")

    shutil.rmtree(scratch / "c")
    demo = finished(started(["-m", "qpe_xr", "demo", "--out", scratch / "demo"]))[0]
    print(f"The demo, with empty caches: {demo:.0f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory))
