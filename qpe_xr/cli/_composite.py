"""``qpe-xr composite``."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._chain import Chain
from .._core import sweeps
from .._core.errors import InputError, warn
from .._core.options import get_option
from .._core.time import time_text
from .._geometry.grid import grid_covering
from .._io.grids import open_terrain
from .._io.radar import open_volumes
from .._products.composite import composite, make_product
from ._shared import GridOptions, writer_for

_ONE_TIME = np.timedelta64(15, "m")


@dataclass(frozen=True, kw_only=True)
class CompositeOptions(GridOptions):
    product: str
    height: Sequence[float]
    pseudo: bool | None
    elevation: float | None
    thickness: float | None
    method: str
    clean: bool
    reflectivity: str | None


def write_composite(files: Sequence[str], output: Path, options: CompositeOptions) -> str:
    write, grid = writer_for(output, files, (".tif", ".tiff", ".h5", ".hdf")), options.grid()
    heights, product = options.height, options.product
    given = {key: getattr(options, key) for key in ("pseudo", "elevation", "thickness")}
    given["height"] = list(heights) if len(heights) > 1 else next(iter(heights), None)
    parameters = {key: value for key, value in given.items() if value is not None}
    dem = options.dem or get_option("dem")
    if product == "surface":
        parameters["dem"] = dem
    if product == "pp":
        if dem is None:
            raise InputError("the product pp needs terrain; pass --dem")
        parameters["dem"] = dem
    make_product(product, parameters)
    terrain = dem and open_terrain(dem)
    volumes = open_volumes(files, reflectivity=options.reflectivity)
    times = np.array([sweeps.nominal_time(volume["sweep_0"].to_dataset()) for volume in volumes])
    if np.ptp(times) > _ONE_TIME:
        warn(f"the volumes run from {time_text(times.min())} to {time_text(times.max())}")
    grid = grid_covering(volumes, options.resolution, options.crs) if grid is None else grid
    chain = Chain.paper().without("blockage")
    chain = chain.insert("clean", before="distance") if options.clean else chain
    chain = chain.insert("blockage", correct=True) if terrain else chain
    rated = [volume.qi.prepare(terrain, chain=chain) for volume in volumes]
    result = composite(rated, grid, product, method=options.method, **parameters)
    if not result["radar_count"].any():
        raise InputError(
            "no radar has a usable bin on this grid; check --bounds, --crs and --height"
        )
    write(result, output)
    return (
        f"Wrote {output}: {product} of {len(volumes)} radar(s) on {grid.sizes['y']} × "
        f"{grid.sizes['x']} cells, weighted by {result['DBZH'].attrs['indices'].replace(' ', ', ')}"
    )
