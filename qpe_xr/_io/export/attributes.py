"""Reading back the attributes of whatever we have written, without its values."""

import json
from pathlib import Path
from typing import Any

import h5py

from ..._core.errors import InputError, reading
from ..._core.types import PathLike
from .. import hdf5
from ..grids import is_zarr

_RAIN_FIRST = ("*.nc", "precipitation/*.nc", "*/*.nc")  # in a run's folders


def stored_attrs(product: PathLike) -> dict[str, Any]:
    """Of NetCDF, Zarr, GeoTIFF, ODIM or a run's table. Of a folder, those of its last file."""
    path = Path(product).expanduser()
    with reading(path, "a product"):
        if path.is_dir() and is_zarr(path):
            import zarr

            return dict(zarr.open_group(path, mode="r").attrs)
        if path.is_dir():
            files = next(filter(None, (sorted(path.glob(one)) for one in _RAIN_FIRST)), None)
            if files is None:
                raise InputError("it holds no product")
            path = files[-1]
        if path.suffix.lower() == ".csv":
            return json.loads(path.with_suffix(".json").read_bytes())
        if path.suffix.lower() in (".tif", ".tiff"):
            import rasterio

            with rasterio.open(path, driver="GTiff") as image:
                return image.tags()
        with h5py.File(path, "r", locking=False) as file:
            return hdf5.attributes(file) | (hdf5.attributes(file, "how") if "how" in file else {})
