"""Whole processes: ``qpe-xr rain`` beside Py-ART, its first run, and work on a busy machine."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from workload import ONE_THREAD, data, machine, replay

ROUNDS, STEPS = 3, 120
PYART = "import sys, peers; peers.pyart_cappi(sys.argv[1:])"
ESTIMATE = """
import time, qpe_xr as qx, cases
case = cases.load_cases()["germany"]
qx.estimate(case.radar, case.gauges)
began = time.perf_counter()
for _ in range(8):
    qx.estimate(case.radar, case.gauges)
print((time.perf_counter() - began) / 8)
"""


def started(arguments, **environment):
    command = [sys.executable, "-W", "ignore", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(
        command, env=os.environ | environment, cwd=Path(__file__).parent, **pipes
    )


def finished(*processes):
    """The seconds until all have ended, and what each printed."""
    began = time.perf_counter()
    printed = [process.communicate()[0] for process in processes]
    assert not any(process.returncode for process in processes)
    return time.perf_counter() - began, printed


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
        first, later = (finished(rain(files))[0] for _ in range(2))
        rows.append([first, later, finished(started(["-c", PYART, *files]))[0]])
    first, later, pyart = np.median(rows, axis=0)
    print(f"Py-ART {pyart:.1f} s; qpe-xr rain {later:.1f} s ({later / pyart:.2f}); {machine()}")
    print(f"Its first run, with empty caches: {first:.1f} s ({first / pyart:.2f})", flush=True)

    many = [replay(files, scratch / "radar", STEPS), "--sum", "1h"]
    alone = finished(rain(many, "--workers", "0", **ONE_THREAD))[0]
    spread = finished(rain(many))[0]
    busy = finished(*(rain(many, name=core) for core in range(os.cpu_count())))[0]
    print(f"{STEPS} steps: {alone:.0f} s on one core, {alone / spread:.2f} times as fast on all")
    print(f"With one such process on each core: {busy / alone:.2f} times as long")
    alone = float(finished(started(["-c", ESTIMATE], **ONE_THREAD))[1][0])
    busy = finished(*(started(["-c", ESTIMATE]) for _ in range(os.cpu_count())))[1]
    print(
        f"estimate: {alone:.2f} s; on each core {max(map(float, busy)) / alone:.2f} times as long"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory))
