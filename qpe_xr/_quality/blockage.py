"""Paper 2.4: terrain cuts off part of the beam."""

from functools import partial

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Floats
from .._core.errors import require_number
from .._core.kernels import map_whole
from .._core.reflectivity import raised, reflectivity_name
from .._core.types import Dem
from .._geometry import horizon
from .._geometry.cache import Arrays, cached
from .._geometry.scan import Scan
from .._io.grids import open_terrain
from .index import with_index

BLOCK_MAX = 0.7
CORRECTED_UP_TO = "blockage_corrected_up_to"


def blockage(
    sweep: xr.Dataset, dem: Dem | None = None, block_max: float = BLOCK_MAX, correct: bool = False
) -> xr.Dataset:
    """Add ``qi_blockage`` = 1 − block, or 0 where block is over ``block_max`` (equation 2.2).

    Block is the share of a Gaussian beam's power that terrain has cut off up to the bin.

    Parameters
    ----------
    dem : path, list or DataArray, optional
        Anything that ``qx.open_terrain`` takes. Default: the ``dem`` option.
    block_max : float, default 0.7
        The largest blocked share of the beam, from 0 to 1, that is still used.
    correct : bool, default False
        Divide linear Z by 1 − block, up to ``block_max``. No echo stays no echo, and a sweep is
        never corrected twice.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_blockage``, from 0 (bad) to 1 (good).

    References
    ----------
    Equation 2.2 of Méri et al. (2018), ``meri2018`` in references.bib.

    Examples
    --------
    >>> rated = volume.qi.blockage(network.terrain, correct=True)
    """
    block_max = require_number("block_max", block_max, 0, 1)
    terrain, scan = open_terrain(dem), Scan.of(sweep)

    def compute() -> Arrays:
        view = horizon.survey(terrain, scan)
        block = horizon.blocked_share(view, scan)
        quality = np.where(block <= block_max, 1 - block, np.float32(0))
        quality = quality if block.any() else quality[:1, :1].copy()
        return {"quality": quality, "known": view.known}

    stored = cached("blockage", (terrain.key, scan.key, block_max), compute)
    horizon.check_terrain(terrain, scan, stored["known"])
    quality = scan.rays.unsort(stored["quality"])
    if correct:
        loss = np.float32(-10) * np.log10(quality + (quality == 0))
        sweep = corrected_for_blockage(sweep, loss, block_max)
    return with_index(
        sweep,
        "blockage",
        quality,
        "beam blockage",
        dem=terrain.name,
        dem_coverage=round(float(stored["known"][0]), 4),
        block_max=block_max,
        beam_width=scan.beam_width,
        correct=CORRECTED_UP_TO in sweep.variables[reflectivity_name(sweep)].attrs,
    )


def corrected_for_blockage(sweep: xr.Dataset, loss: Floats, block_max: float) -> xr.Dataset:
    """With the ``loss`` in dB given back, unless that was done before. One number means none."""
    if CORRECTED_UP_TO in sweep.variables[reflectivity_name(sweep)].attrs:
        return sweep
    dbz = sweeps.reflectivity(sweep)
    if loss.size > 1:
        dbz = map_whole(partial(raised, np.inf), dbz, loss)
    return sweeps.with_reflectivity(sweep, dbz, **{CORRECTED_UP_TO: block_max})
