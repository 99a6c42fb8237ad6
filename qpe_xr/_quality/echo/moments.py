"""The moments of a sweep that tell false echo from precipitation."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._core import sweeps
from ..._core.arrays import Floats, MaybeLazy
from ..._core.reflectivity import UNFILTERED_NAMES, reflectivity_name, standardise
from ..._geometry.scan import Scan

VELOCITY_NAMES = ("VRADH", "VRAD", "VRADDH", "VEL", "VELH", "velocity", "mean_doppler_velocity")
_NAMES = {"velocity": VELOCITY_NAMES, "rhohv": ("RHOHV",)}


class Moments(NamedTuple):
    """One sweep's arrays, as rays by gates. Those that the radar lacks are None."""

    scan: Scan
    seconds: float  # after the start of the lowest sweep
    dbz: Floats
    unfiltered: Floats | None = None  # dBZ before the radar's own clutter filter
    velocity: Floats | None = None  # m/s
    rhohv: Floats | None = None

    def under_ceiling(self) -> "Moments":
        low = self.scan.under_ceiling
        return Moments(low, self.seconds, *map(low.cut, self[2:]))


def moment_arrays(sweep: xr.Dataset) -> dict[str, MaybeLazy]:
    """The arrays of ``Moments`` that a sweep has."""
    found, own = {"dbz": sweeps.reflectivity(sweep)}, reflectivity_name(sweep)
    source = sweep.variables[own].attrs.get("source_moment", own)
    unfiltered = next((name for name in UNFILTERED_NAMES if name in sweep.variables), None)
    if unfiltered and source not in UNFILTERED_NAMES:
        found["unfiltered"] = sweeps.polar_values(sweep, standardise(sweep.variables[unfiltered]))
    for moment, names in _NAMES.items():
        if name := next((name for name in names if name in sweep.variables), None):
            values = sweeps.polar_values(sweep, sweep.variables[name])
            found[moment] = values.astype(np.float32, copy=False)
    return found
