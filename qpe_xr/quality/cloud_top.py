"""Paper 2.7: no weather lies above the cloud top."""

from typing import Any

import numpy as np
import xarray as xr

from .._core.errors import require_number
from ..io.cloud import CLOUD_TOP
from .index import add_index, for_echo, remove_echo
from .satellite import CloudView

_ABOVE_TOP = 0.01


def cloud_top(
    sweep: xr.Dataset,
    ctth: Any,
    margin: float = 1000.0,
    remove_below: float | None = None,
    tolerance: float = 5000.0,
    max_age: Any = "30min",
    parallax: bool = True,
) -> xr.Dataset:
    """Add ``qi_cloud_top``: 0.01 for echo whose beam passes wholly above the cloud top, else 1.

    ``ctth`` is an NWC SAF cloud top height, and the beam's lower edge must clear it by ``margin``
    metres. Where no top is known the index is 1. The other arguments are those of ``cloud_type``.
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
    rated = add_index(
        sweep, "cloud_top", for_echo(sweep, quality), "cloud top height", **parameters
    )
    return remove_echo(rated, "cloud_top", remove_below)
