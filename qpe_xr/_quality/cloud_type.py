"""Paper 2.6: rain does not fall from a clear sky."""

import numpy as np
import xarray as xr

from .._core.types import CloudProduct, Duration
from .._io.grids import CLOUD_TYPE
from .index import for_echo, remove_echo, with_index
from .satellite import CloudView

# The paper's table 1, by class of version 2016.
_QUALITY = np.ones(256, np.float32)
_QUALITY[1:5] = 0.01  # cloud-free
_QUALITY[[10, 11]] = 0.1  # fractional; high semi-transparent thin
# Typical tops in metres, for parallax: very low to very high, fractional, semi-transparent.
_HEIGHT = np.zeros(256)
_HEIGHT[5:16] = [1000, 2500, 5000, 8000, 11000, 1500, 9000, 9000, 9000, 9000, 9000]


def cloud_type(
    sweep: xr.Dataset,
    ct: CloudProduct,
    remove_below: float | None = None,
    tolerance: float = 5000.0,
    max_age: Duration = "30min",
    parallax: bool = True,
) -> xr.Dataset:
    """Add ``qi_cloud_type``: 0.01 for echo under a clear sky, 0.1 under fractional or thin cloud.

    Other cloud, unknown cloud and bins without echo get 1.

    Parameters
    ----------
    ct : path or DataArray
        An NWC SAF cloud type: a path, or a DataArray from ``qx.open_cloud_product`` or satpy.
    remove_below : float, optional
        Echo under this quality becomes no echo.
    tolerance : float, default 5000
        The best class within this many metres counts, as clouds move between the two views.
    max_age : str or timedelta, default "30min"
        A product further than this from the scan's time is an error.
    parallax : bool, default True
        Move clouds towards the satellite, by the typical height of their class.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_cloud_type``, from 0 (bad) to 1 (good).

    References
    ----------
    Section 2 of Méri et al. (2018), ``meri2018`` in references.bib.
    """
    view = CloudView(sweep, ct, CLOUD_TYPE, max_age)
    classes = view.values.astype(np.uint8)
    quality = view.highest_near_bins(_QUALITY[classes], _HEIGHT[classes], tolerance, parallax, 1)
    parameters = {"product_time": view.time, "tolerance": tolerance, "parallax": parallax}
    rated = with_index(sweep, "cloud_type", for_echo(sweep, quality), "cloud type", **parameters)
    return remove_echo(rated, "cloud_type", remove_below)
