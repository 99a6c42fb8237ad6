"""Paper 2.7: no weather lies above the cloud top."""

import numpy as np
import xarray as xr

from .._core.errors import require_number
from .._core.types import CloudProduct, Duration
from .._io.grids import CLOUD_TOP
from .index import for_echo, remove_echo, with_index
from .satellite import CloudView

_ABOVE_TOP = 0.01


def cloud_top(
    sweep: xr.Dataset,
    ctth: CloudProduct,
    margin: float = 1000.0,
    remove_below: float | None = None,
    tolerance: float = 5000.0,
    max_age: Duration = "30min",
    parallax: bool = True,
) -> xr.Dataset:
    """Rate echo whose beam passes wholly above the cloud top as 0.01, and all else as 1.

    Parameters
    ----------
    ctth : path or DataArray
        An NWC SAF cloud top height: a path, or a DataArray in metres.
    margin : float, default 1000
        Metres by which the beam's lower edge must clear the cloud.
    remove_below : float, optional
        Echo under this quality becomes no echo.
    tolerance : float, default 5000
        The best value within this many metres counts, as clouds move between the two views.
    max_age : str or timedelta, default "30min"
        A product further than this from the scan's time is an error.
    parallax : bool, default True
        Move clouds towards the satellite, by their height.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_cloud_top``, from 0 (bad) to 1 (good).

    References
    ----------
    Section 2 of Méri et al. (2018), ``meri2018`` in references.bib.
    """
    require_number("margin", margin)
    view = CloudView(sweep, ctth, CLOUD_TOP, max_age)
    known = np.nan_to_num(view.values, nan=-np.inf)
    tops = view.highest_near_bins(known, view.values, tolerance, parallax, -np.inf)
    lower_edge = view.scan.heights_at(view.scan.elevation - view.scan.beam_width / 2)
    quality = np.where((tops > -1e4) & (lower_edge > tops + margin), _ABOVE_TOP, 1)
    parameters = {
        "product_time": view.time,
        "margin": margin,
        "tolerance": tolerance,
        "parallax": parallax,
    }
    rated = with_index(
        sweep, "cloud_top", for_echo(sweep, quality), "cloud top height", **parameters
    )
    return remove_echo(rated, "cloud_top", remove_below)
