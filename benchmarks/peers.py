"""The same job by Py-ART and GSTools, and the floor of only decompressing the files."""

import os
import time
import warnings

import h5py
import numpy as np
import pyproj

os.environ["PYART_QUIET"] = "1"
CRS = pyproj.CRS("EPSG:3812")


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


def readers():
    import pyart

    return {
        "formats/KLBB*": pyart.io.read_nexrad_archive,
        "volumes/KLIX*": pyart.io.read_nexrad_archive,
        "formats/cor-main*": pyart.io.read_sigmet,
        "volumes/SUR*": pyart.io.read_sigmet,
        "formats/*.vol": pyart.aux_io.read_rainbow_wrl,
        "formats/*.mvol": lambda path: pyart.aux_io.read_gamic(path, pulse_width=[1] * 4),
        "formats/MLL*.nc": pyart.io.read_cfradial,
        "belgium-2019/behel*": pyart.aux_io.read_odim_h5,
    }


def fitted_ked(places, radar, amounts, wanted, radar_there):
    """Kriging with external drift by GSTools, with a variogram fitted to this step's residuals."""
    import gstools

    if np.ptp(amounts) == 0:
        return np.full(len(wanted), amounts[0])
    has_drift = radar.std() > 0.02
    residuals = amounts - (np.polyval(np.polyfit(radar, amounts, 1), radar) if has_drift else 0)
    reach, variance = np.ptp(places, axis=0).max() / 2, residuals.var() + 1e-9
    model = gstools.Exponential(2, var=0.9 * variance, len_scale=30, nugget=0.1 * variance)
    if len(amounts) >= 30:  # fewer gauges give no variogram, and keep the fixed one
        edges = np.linspace(0, min(reach, 150), 13)
        lags, semivariances, counts = gstools.vario_estimate(
            places.T, residuals, edges, return_counts=True
        )
        seen = counts > 0
        model.set_arg_bounds(
            len_scale=[2, 300],
            var=[1e-3 * variance, 10 * variance],
            nugget=[0.01 * variance, 10 * variance],
        )
        model.fit_variogram(
            lags[seen],
            semivariances[seen],
            weights=np.sqrt(counts[seen]) / lags[seen],
            init_guess="current",
        )
    known = {"ext_drift": radar} if has_drift else {}
    kriging = gstools.Krige(model, places.T, amounts, pseudo_inv=False, **known)
    return kriging(
        wanted.T, return_var=False, **({"ext_drift": radar_there} if has_drift else {})
    ).clip(0)
