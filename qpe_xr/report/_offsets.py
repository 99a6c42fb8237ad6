"""The offsets that are left between radars, from the volumes of a few wet times."""

import warnings
from contextlib import suppress

import numpy as np
import xarray as xr

from .._core.errors import InputError
from .._products.offsets import offsets_of
from ..batch import Config, plan
from ..batch._archive import stored_files
from ..batch._work import Composer

_TIMES = 8  # slots that are looked at, at most
_ALIKE = 3  # so many slots in a row see the same rain, and one stands for them


def offsets_in_time(config: Config, folder: str) -> xr.DataArray | None:
    """In dB on (time, radar); None if the radars share no rain, or their files are gone."""
    # A wet composite compresses least, so the largest file of each part of the run is a wet one.
    sizes = {
        time: path.stat().st_size for time, path in stored_files(config.directory, folder).items()
    }
    parts = np.array_split(np.array(list(sizes)), min(_TIMES, -(-len(sizes) // _ALIKE)))
    times, found = {max(part, key=sizes.__getitem__) for part in parts}, []
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        composites = plan(config)._composites
        for slot in (slot for slot in composites.slots if slot.time in times):
            with suppress(InputError):
                offsets = offsets_of(Composer(composites.workflow).radars(slot))
                found.append(offsets["offset"].expand_dims(time=[slot.time]))
    joined = xr.concat(found, "time", join="outer").dropna("radar", how="all") if found else None
    return joined if joined is not None and joined.size else None
