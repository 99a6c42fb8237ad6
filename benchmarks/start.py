"""Whole processes: ``qpe-xr rain`` beside Py-ART, its first run, two workers, and the demo.

The machine's speed drifts, so processes that are compared take short turns.
"""

import os
import shutil
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import numpy as np
import psutil
from workload import ONE_THREAD, data, goes_on_after, machine, replay, started

ROUNDS, STEPS = 2, 120
PYART = "import sys, peers; peers.pyart_cappi(sys.argv[1:])"
TWICE = """import subprocess, sys
both = [subprocess.Popen([sys.executable, *sys.argv[1:-1], sys.argv[-1] + n + ".nc"]) for n in "ab"]
sys.exit(any([process.wait() for process in both]))"""


@contextmanager
def on_one_core():
    cores = psutil.Process().cpu_affinity()
    psutil.Process().cpu_affinity(cores[:1])
    try:
        yield
    finally:
        psutil.Process().cpu_affinity(cores)


def in_turns(*runs):
    """Seconds by the clock and of CPU. Each run is a process, and the length of its turn."""
    seconds = np.zeros((2, len(runs)))
    while any(process.returncode is None for process, _ in runs):
        for number, (process, turn) in enumerate(runs):
            if process.returncode is None:
                began = np.array([time.perf_counter(), sum(os.times()[2:4])])
                goes_on_after(process, turn)
                seconds[:, number] += [time.perf_counter(), sum(os.times()[2:4])] - began
    return seconds


def main(scratch):
    files, (dem,) = data("belgium-2019/*.pvol.hdf"), data("terrain/belgium_30s.tif")
    caches = {
        "QPE_XR_CACHE": str(scratch / "c/geometry"),
        "NUMBA_CACHE_DIR": str(scratch / "c/code"),
    }
    os.environ.update(caches)

    def command(arguments):
        return ["-m", "qpe_xr", "rain", *arguments, "--dem", dem, "-o", scratch / uuid4().hex]

    def rain(arguments, **environment):
        *words, output = command(arguments)
        return started([*words, f"{output}.nc"], **environment)

    def beside_pyart(turn):
        with on_one_core():
            return in_turns((rain(files), turn), (started(["-c", PYART, *files]), 1))[1]

    for _ in range(ROUNDS):
        shutil.rmtree(scratch / "c", ignore_errors=True)
        for name, turn in {"with empty caches": 2, "later": 0.4}.items():
            ours, pyart = beside_pyart(turn)
            print(f"qpe-xr rain, {name}: {ours:.1f} s, {ours / pyart:.2f} of Py-ART's", flush=True)

    many = [replay(files, scratch / "radar", STEPS), "--sum", "1h", "--workers"]
    # What the machine itself gives to two processes that share nothing.
    halves = [replay(files, scratch / "half", STEPS // 2), *many[1:], 0]
    pair = started(["-c", TWICE, *command(halves)], **ONE_THREAD)
    runs = (rain([*many, 0], **ONE_THREAD), 9), (rain([*many, 2]), 5), (pair, 5)
    alone, spread, apart = in_turns(*runs)[0]
    print(f"{STEPS} steps: {alone:.0f} s in one process, {spread:.0f} s with two workers")
    print(f"That is {alone / spread:.2f} times as fast")
    print(f"Two processes with half of the steps each: {alone / apart:.2f} times as fast")

    shutil.rmtree(scratch / "c")
    (demo,) = in_turns((started(["-m", "qpe_xr", "demo", "--out", scratch / "demo"]), None))[0]
    print(f"The demo, with empty caches: {demo:.0f} s; {machine()}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory))
