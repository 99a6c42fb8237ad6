"""Paper 2.5: the higher the beam, the less it says of rain at the ground."""

import numpy as np
import xarray as xr

from .._core.errors import require_number, require_positive
from .._core.types import Dem
from .._geometry import beam, horizon
from .._geometry.cache import Arrays, cached
from .._geometry.scan import Scan
from .._io.grids import open_terrain
from .index import falling, with_index


def height(
    sweep: xr.Dataset,
    dem: Dem | None = None,
    h_max: float = 5000.0,
    earth_radius_factor: float | None = None,
) -> xr.Dataset:
    """Rate bins by the beam's height h over the terrain: 1 − h / h_max, as in equation 2.3.

    Bins under the ground or over ``h_max`` get 0.

    Parameters
    ----------
    dem : path, list or DataArray, optional
        Terrain: anything that ``qx.open_terrain`` takes. Default: the ``dem`` option.
    h_max : float, default 5000
        Metres at which the quality reaches 0.
    earth_radius_factor : float, optional
        For the bending of the beam. Default: the option of this name, 4/3.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_height``, from 0 (bad) to 1 (good).

    References
    ----------
    Equation 2.3 of Méri et al. (2018), ``meri2018`` in references.bib.
    """
    h_max = require_positive("h_max", h_max)
    if earth_radius_factor is not None:
        require_number("earth_radius_factor", earth_radius_factor, 0.5)
    terrain, scan = open_terrain(dem), Scan.of(sweep, earth_radius_factor)

    def compute() -> Arrays:
        view = horizon.survey(terrain, scan)
        above = scan.heights.astype(np.float32) - horizon.ground_under(view, scan)
        return {"quality": falling(above, 0, h_max) * (above >= 0), "known": view.known}

    stored = cached("height", (terrain.key, scan.key, h_max), compute)
    horizon.check_terrain(terrain, scan, stored["known"])
    return with_index(
        sweep,
        "height",
        scan.rays.unsort(stored["quality"]),
        "height above terrain",
        dem=terrain.name,
        h_max=h_max,
        earth_radius_factor=scan.radius / beam.EARTH_RADIUS,
    )
