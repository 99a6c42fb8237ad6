"""Simulated cloud type and cloud top height, in the NetCDF layout of NWC SAF GEO."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

from . import _world as world

_RADIUS, _HEIGHT = 6378137.0, 35785863.0
_PROJECTION = f"+proj=geos +a={_RADIUS} +b=6356752.3 +lon_0=0.0 +h={_HEIGHT} +sweep=y"
_PIXEL = 3000.403
_LEVELS = np.arange(9000.0, 0, -1000)
_CLEAR, _LOW, _HIGH_OPAQUE = 1, 6, 8


class Satellite:
    """It sees a cloud where its line of sight meets it, so the images have parallax."""

    def __init__(self) -> None:
        view = pyproj.Transformer.from_crs(world.CRS, _PROJECTION, always_xy=True)
        left, bottom, right, top = view.transform_bounds(-260e3, -260e3, 260e3, 260e3)
        self._x, self._y = np.arange(left, right, _PIXEL), np.arange(top, bottom, -_PIXEL)
        to_space = pyproj.Transformer.from_crs(_PROJECTION, "EPSG:4978", always_xy=True)
        x, y = np.meshgrid(self._x, self._y)
        ground = np.array(to_space.transform(x, y, 0 * x))
        sight = np.array([_RADIUS + _HEIGHT, 0, 0])[:, None, None] - ground
        climb = sight / (sight * ground / np.linalg.norm(ground, axis=0)).sum(axis=0)
        to_map = pyproj.Transformer.from_crs("EPSG:4978", world.CRS, always_xy=True)
        crossings = [to_map.transform(*(ground + level * climb))[:2] for level in _LEVELS]
        self._crossings: np.ndarray = np.swapaxes(crossings, 0, 1)

    def write(
        self, directory: Path, weather: world.Weather, time: datetime, seconds: float
    ) -> list[Path]:
        levels, (x, y) = _LEVELS[:, None, None], self._crossings
        top = np.where(weather.cloud_top(x, y, seconds) >= levels, levels, 0).max(axis=0)
        classes = np.select([top == 0, top < 5000], [_CLEAR, _LOW], _HIGH_OPAQUE).astype(np.uint8)
        packed = {"dtype": "u2", "scale_factor": 1.0, "add_offset": -2000.0, "_FillValue": 65535}
        products = {
            "CT": ("ct", classes, {"flag_values": np.arange(1, 16, dtype=np.uint8)}, {}),
            "CTTH": ("ctth_alti", np.where(top > 0, top, np.nan), {"units": "m"}, packed),
        }
        attrs = {
            "title": "Simulated cloud product",
            "gdal_projection": _PROJECTION,
            "nominal_product_time": f"{time:%Y-%m-%dT%H:%M:%SZ}",
        }
        paths = []
        for code, (name, values, described, encoding) in products.items():
            paths.append(directory / f"S_NWC_{code}_SIM_simulated_{time:%Y%m%dT%H%M%SZ}.nc")
            variable = xr.Variable(("ny", "nx"), values, described, {"zlib": True, **encoding})
            xr.Dataset({name: variable}, {"nx": self._x, "ny": self._y}, attrs).to_netcdf(paths[-1])
        return paths
