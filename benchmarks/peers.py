"""The same job by Py-ART and wradlib, and the floor of only decompressing the files."""

import os
import time
import warnings

import h5py
import numpy as np
import pyproj

os.environ["PYART_QUIET"] = "1"
CRS = pyproj.CRS("EPSG:3812")
AXIS = np.arange(300.5e3, 1000e3, 1000)


def timed(function, *arguments):
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = function(*arguments)
    return time.perf_counter() - began, result


def best_of_three(function, *arguments):
    return min(timed(function, *arguments)[0] for _ in range(3))


def pyart_cappi(files):
    """Reading, and one level at 2 km on 700 × 700 cells, with Py-ART's default weighting."""
    import pyart

    radars = [pyart.aux_io.read_odim_h5(str(path)) for path in files]
    lon, lat = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform(650e3, 650e3)
    return pyart.map.grid_from_radars(
        radars,
        grid_shape=(1, 700, 700),
        grid_limits=((2000, 2000), (-349.5e3, 349.5e3), (-349.5e3, 349.5e3)),
        grid_origin=(lat, lon),
        grid_origin_alt=0,
        fields=["reflectivity_horizontal"],
    )


def decompress(files):
    sweeps = []
    for path in files:
        with h5py.File(path) as file:
            sweeps += [file[f"{name}/data1/data"][()] for name in file if "dataset" in name]
    return sweeps


def wradlib_setup(files):
    """A cached nearest-neighbour interpolator for each sweep."""
    import wradlib

    cells = np.stack(np.meshgrid(AXIS, AXIS), axis=-1).reshape(-1, 2)
    prepared = []
    for path in files:
        with h5py.File(path) as file:
            site = [file["where"].attrs[key] for key in ("lon", "lat", "height")]
            for sweep in (file[name] for name in file if "dataset" in name):
                where, counts = sweep["where"].attrs, sweep["data1/data"][()]
                ranges = (np.arange(where["nbins"]) + 0.5) * where["rscale"]
                azimuths = (np.arange(where["nrays"]) + 0.5) * 360 / where["nrays"]
                xyz = wradlib.georef.spherical_to_proj(
                    ranges, azimuths, where["elangle"], site, crs=CRS
                )
                nearest = wradlib.ipol.Nearest(xyz[..., :2].reshape(-1, 2), cells)
                prepared.append((nearest, counts.ravel() * 0.5 - 32))
    return prepared


def wradlib_cmax(prepared):
    return np.fmax.reduce([nearest(dbz, maxdist=3000) for nearest, dbz in prepared])
