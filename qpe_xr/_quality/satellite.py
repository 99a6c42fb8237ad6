"""What both cloud indices share: bringing a satellite image to a sweep's bins."""

import numpy as np
import scipy
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError, require_number
from .._core.time import as_duration, duration_text, time_text
from .._core.types import CloudProduct, Duration
from .._geometry.grid import parse_crs
from .._geometry.locate import Locator, cartesian, crop_around, take_cells
from .._geometry.parallax import true_position
from .._geometry.scan import Scan
from .._io.grids import as_cloud_product

_LONGEST_SHIFT = 80e3  # of parallax, in metres


class CloudView:
    """The part of a cloud product around one radar, checked for age."""

    def __init__(
        self, sweep: xr.Dataset, product: CloudProduct, kind: str, max_age: Duration
    ) -> None:
        product = as_cloud_product(product, kind)
        self.time = time_text(product["time"].values)
        limit = as_duration("max_age", max_age)
        if abs(sweeps.nominal_time(sweep) - product["time"].values) > limit:
            raise InputError(
                f"the {kind} product of {self.time} is over max_age={duration_text(limit)} from "
                f"the scan of {time_text(sweeps.nominal_time(sweep))}; use a nearer one"
            )
        self.scan = Scan.of(sweep)
        near = crop_around(product, self.scan.site, self.scan.reach + _LONGEST_SHIFT, kind)
        self.values = near.values
        self._locator = Locator(near)
        self._corrected = near.attrs["parallax_corrected"] == "true"

    def highest_near_bins(
        self,
        image: np.ndarray,
        heights: np.ndarray,
        tolerance: float,
        parallax: bool,
        outside: float,
    ) -> np.ndarray:
        """The greatest value of ``image`` within ``tolerance`` metres of each bin.

        With ``parallax``, a pixel counts where its cloud truly is, and also where it appears, as
        the cloud hides the ground there.
        """
        require_number("tolerance", tolerance, 0, 100e3)
        lon, lat = (np.where(np.isfinite(axis), axis, np.nan) for axis in self._locator.lonlat())
        image = image.copy()
        mapping = parse_crs(self._locator.grid.crs).to_cf() if self._locator.grid else {}
        if parallax and not self._corrected and mapping.get("grid_mapping_name") == "geostationary":
            cloudy = heights > 0
            satellite = mapping["longitude_of_projection_origin"]
            cells = self._locator.cells(
                *true_position(lon[cloudy], lat[cloudy], heights[cloudy], satellite)
            )
            np.maximum.at(image.reshape(-1), cells[cells >= 0], image[cloudy][cells >= 0])
        points = cartesian(lon, lat)
        steps = [np.nanmedian(np.linalg.norm(np.diff(points, axis=k), axis=-1)) for k in (0, 1)]
        size = [2 * round(tolerance / step) + 1 for step in steps]
        widened = scipy.ndimage.maximum_filter(image, size, mode="nearest")
        return take_cells(widened, self._locator.cells_under(self.scan), outside)
