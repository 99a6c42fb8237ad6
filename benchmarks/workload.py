"""What the benchmarks share: the real data, and archives replayed from it with shifted times."""

import itertools
import json
import os
import platform
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
import psutil

RUN = "import json, sys, qpe_xr; qpe_xr.batch.run(json.loads(sys.argv[1]), int(sys.argv[2]))"
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
STEP = timedelta(minutes=5)
BELGIAN_GRID = {"crs": "EPSG:3812", "bounds": [300e3, 300e3, 1000e3, 1000e3], "resolution": 1000}


def data(pattern):
    if not os.environ.get("QPE_XR_DATA"):
        sys.exit("Set QPE_XR_DATA to the folder of real data; see docs/benchmarks.md.")
    found = sorted(Path(os.environ["QPE_XR_DATA"]).resolve().glob(pattern))
    return found or sys.exit(f"QPE_XR_DATA holds no {pattern}")


def machine():
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"


def replay(files, directory, steps):
    """Copies of ODIM files for each of ``steps`` slots. Only their times differ."""
    directory.mkdir(parents=True, exist_ok=True)
    for number in range(steps):
        for source in files:
            target = directory / f"{number:04d}_{source.name}"
            shutil.copyfile(source, target)
            with h5py.File(target, "r+") as file:
                file.visititems(lambda _, member, by=number * STEP: _shift(member.attrs, by))
    return directory


def _shift(attrs, by):
    for prefix in ("", "start", "end"):
        keys = f"{prefix}date", f"{prefix}time"
        if all(key in attrs for key in keys):
            text = "".join(np.asarray(attrs[key]).astype(str).item() for key in keys)
            moment = datetime.strptime(text, "%Y%m%d%H%M%S") + by
            attrs[keys[0]], attrs[keys[1]] = (
                np.bytes_(f"{moment:%Y%m%d}"),
                np.bytes_(f"{moment:%H%M%S}"),
            )
    for key in ("startazT", "stopazT"):
        if key in attrs:
            attrs[key] = attrs[key] + by.total_seconds()


CHAINS = {
    "recommended": {"quality": {"prepare": {}}, "products": {"surface": {}}},
    "five indices": {
        "quality": {"distance": {}, "similarity": {}, "blockage": {}, "height": {}, "time": {}},
        "products": {"cmax": {}, "cappi": {"height": 2000}, "pp": {}},
    },
}


def config(radar_directory, output, dem, grid, chain="recommended"):
    return CHAINS[chain] | {
        "radars": {"files": [f"{radar_directory}/*"]},
        "time": {"step": "5min"},
        "grid": grid,
        "terrain": {"dem": str(dem)},
        "output": {"directory": str(output)},
    }


def run(settings, workers, trace=None):
    """Seconds for a fresh process and output directory, and its largest process in GB.

    ``trace`` is a list that gets the seconds and that memory, twenty times a second.
    """
    shutil.rmtree(settings["output"]["directory"], ignore_errors=True)
    began, trace = time.perf_counter(), [] if trace is None else trace
    command = [sys.executable, "-c", RUN, json.dumps(settings), str(workers)]
    process = psutil.Popen(command, env=os.environ | ONE_THREAD)
    family = [process]
    for tick in itertools.count():
        if process.poll() is not None:
            break
        with suppress(psutil.Error):
            if workers and tick % 40 == 0:  # listing processes takes time from the run
                family = [process, *process.children(recursive=True)]
            trace.append(
                (time.perf_counter() - began, max(one.memory_info().rss for one in family) / 1e9)
            )
        time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - began, max(size for _, size in trace)


def started(arguments, **environment):
    """A Python process that is halted until its first turn."""
    command = [sys.executable, "-W", "ignore", *map(str, arguments)]
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(
        command, env=os.environ | environment, cwd=Path(__file__).parent, process_group=0, **silent
    )
    os.killpg(process.pid, signal.SIGSTOP)
    return process


def goes_on_after(process, seconds):
    """Give a process and its children a turn, and halt them again."""
    os.killpg(process.pid, signal.SIGCONT)
    try:
        if process.wait(seconds):
            raise subprocess.CalledProcessError(process.returncode, process.args)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGSTOP)
        return True
    return False
