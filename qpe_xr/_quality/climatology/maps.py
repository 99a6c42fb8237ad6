"""The clutter map as a Dataset, and the part of it that belongs to a sweep."""

import os
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from ..._core import sweeps
from ..._core.arrays import Floats, Mask
from ..._core.errors import InputError, reading, warn
from ..._core.provenance import dataset_attrs, require_readable, variable_attrs
from ..._core.types import PathLike
from ..._io import hdf5
from ..._io.transport import version_of
from .faults import hot_bins, ray_losses
from .tally import SECTORS, STEEPEST, THRESHOLDS, Tallies, mismatch, nearest_gates, sectors_of

Clutter: TypeAlias = xr.Dataset | PathLike


class Faults(NamedTuple):
    """On a sweep's own rays and gates."""

    hot: Mask
    loss: Floats  # dB
    knows_terrain: bool  # whether the scans had been corrected for their terrain


def clutter_dataset(tallies: Tallies) -> xr.Dataset:
    found = sorted(tallies.found, key=lambda one: (one.radar, one.elevation))
    if not found:
        raise InputError(f"the volumes have no sweep of {STEEPEST:g}° or less to learn from")
    gates = max(one.ranges.size for one in found)

    def padded(arrays: list[np.ndarray], fill: float, dtype: type) -> np.ndarray:
        stack: np.ndarray = np.full((len(arrays), *arrays[0].shape[:-1], gates), fill, dtype)
        for row, array in zip(stack, arrays, strict=True):
            row[..., : array.shape[-1]] = array
        return stack

    dims, echo = ("sweep", "azimuth", "gate"), f"share of the scans with over {THRESHOLDS[0]:g} dBZ"
    shares = [one.over[0] / np.where(one.seen, one.seen, np.nan) for one in found]
    maps = {
        "hot": (padded([*map(hot_bins, found)], 0, np.int8), "bin that is hot with clutter", "1"),
        "loss": (padded([*map(ray_losses, found)], 0, np.float32), "loss in a weak ray", "dB"),
        "echo_share": (padded(shares, np.nan, np.float32), echo, "1"),
    }
    facts = {
        "radar": ([one.radar for one in found], "radar", "1"),
        "longitude": ([one.site.longitude for one in found], "longitude", "degrees_east"),
        "latitude": ([one.site.latitude for one in found], "latitude", "degrees_north"),
        "elevation": ([one.elevation for one in found], "elevation", "degrees"),
        "scans": (np.array([one.scans for one in found], np.int32), "number of scans", "1"),
        "knows_terrain": (
            np.array([one.knows_terrain for one in found], np.int8),
            "whether the scans were corrected for blockage",
            "1",
        ),
    }
    ranges = padded([one.ranges for one in found], np.nan, float)
    coords = {name: ("sweep", one[0], variable_attrs(*one[1:])) for name, one in facts.items()} | {
        "azimuth": ("azimuth", np.arange(SECTORS) + 0.5, variable_attrs("azimuth", "degrees")),
        "range": (("sweep", "gate"), ranges, variable_attrs("range", "m")),
    }
    variables = {name: (dims, one[0], variable_attrs(*one[1:])) for name, one in maps.items()}
    return xr.Dataset(variables, coords, dataset_attrs("Clutter map"))


def open_clutter_map(clutter: Clutter) -> xr.Dataset:
    if isinstance(clutter, str | os.PathLike):
        with reading(clutter, "a clutter map"):
            return _stored(Path(clutter).absolute(), version_of(Path(clutter)))
    if not isinstance(clutter, xr.Dataset) or not {"hot", "loss"} <= clutter.keys():
        raise InputError("expected a result of qx.clutter_map, or a NetCDF file of one")
    require_readable(clutter.attrs, "the clutter map")
    return clutter


@lru_cache(maxsize=2)
def _stored(path: Path, version: str) -> xr.Dataset:
    with hdf5.LOCK:
        return open_clutter_map(xr.load_dataset(path, engine="netcdf4"))


def faults_of(clutter: xr.Dataset, sweep: xr.Dataset) -> Faults | None:
    """None if the map does not have this sweep, or nothing against it."""
    places = [clutter[name].values for name in ("longitude", "latitude", "elevation")]
    apart = mismatch(sweep, *places)
    if not np.isfinite(apart).any():
        if sweeps.elevation_of(sweep) <= STEEPEST:
            warn(
                f"the clutter map has no sweep of {sweeps.elevation_of(sweep):.1f}° for radar "
                f"{sweeps.radar_name(sweep)}, so that sweep stays as it is"
            )
        return None
    own = clutter.isel(sweep=int(apart.argmin()))
    ranges = own["range"].values
    gates = nearest_gates(sweeps.ranges_of(sweep), ranges[~np.isnan(ranges)])
    hot, loss = (
        own[name].values[sectors_of(sweep)][:, gates] * (gates >= 0) for name in ("hot", "loss")
    )
    return Faults(hot > 0, loss, bool(own["knows_terrain"])) if hot.any() or loss.any() else None
