"""``qpe-xr composite``."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._core import sweeps
from .._core.errors import InputError, warn
from .._core.options import get_option
from .._core.time.values import time_text
from .._geometry.grid import grid_covering, make_grid
from .._io.export.netcdf import to_netcdf
from .._io.export.zarr import to_zarr
from .._io.grids.geotiff import to_geotiff
from .._io.grids.odim_composite import to_odim
from .._io.grids.terrain import open_terrain
from .._io.radar.opening import open_volumes
from .._io.transport.sources import expand_paths
from .._products.composite import composite, make_product

_WRITERS: dict[str, Callable[..., Path]] = {".nc": to_netcdf, ".nc4": to_netcdf, ".zarr": to_zarr}
_WRITERS |= {".tif": to_geotiff, ".tiff": to_geotiff, ".h5": to_odim, ".hdf": to_odim}
_ONE_TIME = np.timedelta64(15, "m")


def write_composite(files: Sequence[str], output: Path, options: dict[str, Any]) -> str:
    if output.suffix.lower() not in _WRITERS:
        raise InputError(f"{output}: the output must end in one of {', '.join(_WRITERS)}")
    if output.resolve() in [path.resolve() for path in expand_paths(files)]:
        raise InputError(f"{output}: is one of the inputs; name another output")
    if options["bounds"] and not options["crs"]:
        raise InputError("--bounds needs --crs")
    heights, product = options["height"], options["product"]
    given = {key: options[key] for key in ("pseudo", "elevation", "thickness")}
    given["height"] = list(heights) if len(heights) > 1 else next(iter(heights), None)
    parameters = {key: value for key, value in given.items() if value is not None}
    dem = options["dem"] or get_option("dem")
    if product == "surface":
        parameters["dem"] = dem
    if product == "pp":
        if dem is None:
            raise InputError("the product pp needs terrain; pass --dem")
        parameters["dem"] = dem
    make_product(product, parameters)
    terrain = dem and open_terrain(dem)
    volumes = open_volumes(files, reflectivity=options["reflectivity"], engine="direct")
    times = np.array([sweeps.nominal_time(volume["sweep_0"].to_dataset()) for volume in volumes])
    if np.ptp(times) > _ONE_TIME:
        warn(f"the volumes run from {time_text(times.min())} to {time_text(times.max())}")
    if options["bounds"]:
        grid = make_grid(options["crs"], options["bounds"], options["resolution"])
    else:
        grid = grid_covering(volumes, options["resolution"], options["crs"])
    rated = [
        (v.qi.clean() if options["clean"] else v).qi.distance().qi.similarity() for v in volumes
    ]
    if terrain:
        rated = [volume.qi.blockage(terrain, correct=True) for volume in rated]
    result = composite(rated, grid, product, method=options["method"], **parameters)
    if not result["radar_count"].any():
        raise InputError(
            "no radar has a usable bin on this grid; check --bounds, --crs and --height"
        )
    _WRITERS[output.suffix.lower()](result, output)
    return (
        f"Wrote {output}: {product} of {len(volumes)} radar(s) on {grid.sizes['y']} × "
        f"{grid.sizes['x']} cells, weighted by {result['DBZH'].attrs['indices'].replace(' ', ', ')}"
    )
