"""In a first run, a second process compiles the chain while this one does other work."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT
from numba.core import event

from .._chain import Chain, Executor, Scan, branch_of
from .._core.options import SAY_COMPILING, set_options
from .._core.sweeps import Site
from .._geometry.grid import Grid, grid_around
from .._io.radar import build_sweep
from .._prepare import given_inputs


class _Starter(event.Listener):
    helper: subprocess.Popen[bytes] | None = None

    def start(self, *arguments: str) -> None:
        if self.helper is None and CPU_COUNT > 1:
            with suppress(OSError):
                self.helper = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, *arguments],
                    env=os.environ | {SAY_COMPILING: ""},
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )

    def on_start(self, _: event.Event) -> None:
        self.start()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compiling_ahead(from_the_start: bool = False) -> Iterator[None]:
    """The helper only fills the cache of kernels, so nothing depends on its success.

    It takes the end of the chain once this process begins to compile, or else all of it at once.
    """
    starter = _Starter()
    try:
        if from_the_start:
            starter.start("whole")
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        if starter.helper:
            starter.helper.terminate()
            starter.helper.wait()


def rehearse(whole: bool = False) -> xr.Dataset:
    """The chain on a tiny simulated volume behind a ridge; after false echo, unless ``whole``."""
    site, rays, ranges = Site(10.0, 50.0, 100.0), 36, 500 + 1000 * np.arange(30.0)
    lon, lat = np.linspace(9, 11, 80), np.linspace(51, 49, 80)
    heights = np.tile(400 * (lon > 10.1), (lat.size, 1))
    dem = xr.DataArray(heights, {"lat": lat, "lon": lon}, attrs={"units": "m"})
    dbz = np.full((rays, ranges.size), 30, np.float32)
    phase: dict[str, Any] = {"PHIDP": (0 * dbz, {}), "RHOHV": (dbz / 30, {})} if whole else {}
    found = [
        build_sweep(
            {"DBZH": (dbz, {"undetect": -32.0}), **phase},
            azimuth=np.arange(rays) * 360 / rays,
            elevation=np.full(rays, angle),
            time=np.full(rays, np.datetime64("2024-06-01", "ns")),
            ranges=ranges,
            fixed_angle=angle,
            site=site,
            attrs={"radar": "simulated"},
        )
        for angle in (0.5, 1.5)
    ]
    grid = Grid.of(grid_around({(site, float(ranges[-1]))}, 2000, None))
    given, time = given_inputs(dem, "C", None, None), np.datetime64("2024-06-01", "ns")
    branch = branch_of(Chain.default().without(*["false_echo"] * (not whole)), given)
    executor = Executor({"rain": branch}, grid, np.timedelta64(300, "s"), given)
    return executor.maps(time, [Scan("simulated", found.copy)])["rain"]


if __name__ == "__main__":
    with set_options(cache_size=1):  # its geometry is not worth keeping
        rehearse("whole" in sys.argv)
