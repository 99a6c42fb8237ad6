"""What the benchmarks share: the real data, and archives replayed from it with shifted times."""

import os
import platform
import shutil
import sys
from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np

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
            time = datetime.strptime(text, "%Y%m%d%H%M%S") + by
            attrs[keys[0]], attrs[keys[1]] = (
                np.bytes_(f"{time:%Y%m%d}"),
                np.bytes_(f"{time:%H%M%S}"),
            )
    for key in ("startazT", "stopazT"):
        if key in attrs:
            attrs[key] = attrs[key] + by.total_seconds()


CHAINS = {
    "recommended": {
        "quality": {"clean": {}, "distance": {}, "similarity": {}, "blockage": {"correct": True}},
        "products": {"surface": {}},
    },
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
