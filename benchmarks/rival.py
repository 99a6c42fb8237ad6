"""The lowest sweep to a composite of rain by wradlib, as a skilled user would write it.

All that does not depend on the echo is worked out once. h5py reads, and netCDF4 writes.
"""

from typing import NamedTuple

import h5py
import netCDF4
import numpy as np
import pyproj
import rioxarray
import wradlib
from scipy import ndimage
from workload import BELGIAN_GRID

WEST, SOUTH, EAST, NORTH = BELGIAN_GRID["bounds"]
CELL = BELGIAN_GRID["resolution"]
X, Y = np.arange(WEST + CELL / 2, EAST, CELL), np.arange(SOUTH + CELL / 2, NORTH, CELL)
MOST_BLOCKED, HAIL_CAP, DRY = 0.7, 53, np.float32(-32)


class LookUp(NamedTuple):
    """Of one radar's lowest sweep. The arrays have a value for each cell that it sees."""

    group: str
    gate_km: float
    cells: np.ndarray
    bins: np.ndarray
    blockage_db: np.ndarray
    quality: np.ndarray


def look_up(path, dem):
    with h5py.File(path) as file:
        lon, lat, altitude = (file["where"].attrs[key] for key in ("lon", "lat", "height"))
        sweeps = {name: dict(file[name]["where"].attrs) for name in file if "dataset" in name}
    group, where = min(sweeps.items(), key=lambda item: item[1]["elangle"])
    ranges = where["rscale"] * (np.arange(where["nbins"]) + 0.5)
    heights = wradlib.georef.bin_altitude(ranges, where["elangle"], altitude, re=6371e3)
    distances = wradlib.georef.site_distance(ranges, where["elangle"], heights, re=6371e3)
    azimuths, metres = np.meshgrid(np.arange(360) + 0.5, distances, indexing="ij")
    places = pyproj.Geod(ellps="WGS84").fwd(lon + 0 * metres, lat + 0 * metres, azimuths, metres)
    with rioxarray.open_rasterio(dem) as terrain:
        columns, rows = ~terrain.rio.transform() * places[:2]
        model = terrain.values[0].clip(0).astype("f4")
    ground = ndimage.map_coordinates(model, [rows - 0.5, columns - 0.5], order=1)
    radius = wradlib.util.half_power_radius(ranges, 1.0)
    cut = wradlib.qual.beam_block_frac(*np.broadcast_arrays(ground, heights, radius))
    passed = 1 - wradlib.qual.cum_beam_block_frac(cut)
    project = pyproj.Transformer.from_crs(4326, BELGIAN_GRID["crs"], always_xy=True).transform
    centres = np.stack(np.meshgrid(X, Y), axis=-1).reshape(-1, 2)
    cells = wradlib.comp.extract_circle(np.array(project(lon, lat)), distances[-1], centres)
    points = np.stack(project(*places[:2]), axis=-1).reshape(-1, 2)
    bins = wradlib.ipol.Nearest(points, centres[cells]).ix.ravel()
    quality = ((1 - ranges / ranges[-1]) * passed * (passed > 1 - MOST_BLOCKED)).ravel()[bins]
    cells, bins, quality = (one[quality > 0] for one in (cells, bins, quality))
    blockage = -wradlib.trafo.decibel(passed.ravel()[bins]).astype("f4")
    return LookUp(group, where["rscale"] / 1000, cells, bins, blockage, quality.astype("f4"))


def rain_of(path, known):
    with h5py.File(path) as file:
        layer = file[f"{known.group}/data1"]
        gain, offset = (np.float32(layer["what"].attrs[key]) for key in ("gain", "offset"))
        dbz = layer["data"][()] * gain + offset
    dbz = np.where(wradlib.classify.filter_gabella(dbz, tr1=12, n_p=6, tr2=1.1), DRY, dbz)
    dbz = dbz + wradlib.atten.correct_attenuation_constrained(
        dbz,
        gate_length=known.gate_km,
        constraints=[wradlib.atten.constraint_dbz, wradlib.atten.constraint_pia],
        constraint_args=[[59.0], [10.0]],
    )
    at_cells = np.minimum(dbz.take(known.bins) + known.blockage_db, HAIL_CAP)
    return wradlib.zr.z_to_r(wradlib.trafo.idecibel(at_cells))


def step(files, look_ups, output):
    rates = np.full((len(files), Y.size * X.size), np.nan, "f4")
    qualities = np.zeros_like(rates)
    for path, known, rate, quality in zip(files, look_ups, rates, qualities, strict=True):
        rate[known.cells], quality[known.cells] = rain_of(path, known), known.quality
    maps = {
        "rain_rate": wradlib.comp.compose_weighted(list(rates), list(qualities)),
        "quality": 1 - (1 - qualities).prod(axis=0),
    }
    with netCDF4.Dataset(output, "w") as file:
        for name, axis in {"y": Y, "x": X}.items():
            file.createDimension(name, axis.size)
            file.createVariable(name, "f8", [name])[:] = axis
        for name, values in maps.items():
            stored = file.createVariable(name, "f4", ["y", "x"], zlib=True, complevel=1)
            stored[:] = values.reshape(Y.size, X.size)
    return maps["rain_rate"]
