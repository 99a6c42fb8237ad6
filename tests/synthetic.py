"""Small inputs with known answers, built without the package's own geometry."""

import dask
import h5py
import numpy as np
import pandas as pd
import pyproj
import rioxarray  # noqa: F401
import xarray as xr
from scipy import ndimage

DRY = -32.0
NOON = np.datetime64("2024-06-01T12:00", "ns")
GEOD = pyproj.Geod(ellps="WGS84")
RADIUS = 4 / 3 * 6371e3
UTM = "EPSG:32632"


def sweep(
    dbz=DRY,
    elevation=0.5,
    site=(10, 50, 100),
    rays=360,
    gates=100,
    gate=1000,
    name="one",
    **moments,
):
    shape = np.shape(dbz) if np.ndim(dbz) == 2 else (rays, gates)
    dims = ("azimuth", "range")
    variables = {
        key: (dims, np.broadcast_to(np.float32(values), shape).copy())
        for key, values in {"DBZH": dbz, **moments}.items()
    }
    made = xr.Dataset(
        {**variables, "sweep_fixed_angle": elevation},
        {
            "azimuth": (np.arange(shape[0]) + 0.5) * 360 / shape[0],
            "range": (np.arange(shape[1]) + 0.5) * gate,
            "time": ("azimuth", np.full(shape[0], NOON)),
            "elevation": ("azimuth", np.full(shape[0], elevation)),
            **dict(zip(("longitude", "latitude", "altitude"), map(float, site), strict=True)),
        },
        {"radar": name},
    )
    made["DBZH"].attrs = {"units": "dBZ", "undetect": DRY}
    return made


def volume(*sweeps):
    return xr.DataTree.from_dict({f"sweep_{n}": one for n, one in enumerate(sweeps)})


def local_crs(lon=10, lat=50):
    return f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84"


def terrain(heights=lambda x, y: 0 * x, half=110e3, cell=500):
    """Heights as a function of metres east and north of 10 E, 50 N."""
    axis = np.arange(-half + cell / 2, half, cell)
    values = np.float32(heights(*np.meshgrid(axis, axis[::-1])))
    return xr.DataArray(values, {"y": axis[::-1], "x": axis}).rio.write_crs(local_crs())


def beam_height(distance, elevation, altitude=100):
    return altitude + distance * np.tan(np.radians(elevation)) + distance**2 / (2 * RADIUS)


def write_odim(path, counts=None, *, changes=None, elevations=(0.5,), quantity="DBZH"):
    """``changes`` maps "group/attribute" to a value, or to None to remove it."""
    counts = np.full((36, 10), 104, np.uint8) if counts is None else counts
    attrs = {"Conventions": "ODIM_H5/V2_2", "what/object": "PVOL", "what/source": "NOD:xxtest"}
    attrs |= {"what/date": "20240601", "what/time": "120000"}
    attrs |= {"where/lon": 10.0, "where/lat": 50.0, "where/height": 100.0}
    coding = {"quantity": quantity, "gain": 0.5, "offset": -32.0, "nodata": 255.0, "undetect": 0.0}
    with h5py.File(path, "w") as file:
        for number, elevation in enumerate(elevations, 1):
            name = f"dataset{number}"
            file.create_dataset(f"{name}/data1/data", data=counts, compression="gzip")
            where = {"elangle": elevation, "nrays": counts.shape[0], "nbins": counts.shape[1]}
            where |= {"rscale": 1000.0, "rstart": 0.0, "a1gate": 0}
            what = {"startdate": "20240601", "starttime": "120000"}
            what |= {"enddate": "20240601", "endtime": "120036"}
            for group, values in (("where", where), ("what", what), ("data1/what", coding)):
                attrs |= {f"{name}/{group}/{key}": value for key, value in values.items()}
        for key, value in (attrs | (changes or {})).items():
            group, _, attribute = key.rpartition("/")
            if value is not None:
                stored = np.bytes_(value) if isinstance(value, str) else value
                file.require_group(group or "/").attrs[attribute] = stored
    return path


def field(values, units="mm h-1", step="1h", cell=2000):
    """Maps on (time, y, x) in UTM, the first ending one step after noon."""
    steps, rows, columns = np.shape(values)
    coords = {
        "time": NOON + pd.Timedelta(step).to_timedelta64() * np.arange(1, steps + 1),
        "y": 5.6e6 - cell * (np.arange(rows) + 0.5),
        "x": 5e5 + cell * (np.arange(columns) + 0.5),
    }
    return xr.DataArray(np.float32(values), coords, attrs={"units": units}).rio.write_crs(UTM)


def gauges_in(truth, rows, columns, hours=1.0):
    """Gauges that read ``truth``, in mm/h, at the centres of these cells."""
    x, y = truth.x.values[columns], truth.y.values[rows]
    lon, lat = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(x, y)
    amounts = truth.values[:, rows, columns].T.astype(float) * hours
    return xr.Dataset(
        {"rainfall_amount": (("id", "time"), amounts, {"units": "mm", "interval": f"{hours}h"})},
        {
            "id": [f"g{number:04d}" for number in range(len(x))],
            "time": truth.time.values,
            "lon": ("id", lon),
            "lat": ("id", lat),
        },
    )


def smooth_noise(random, shape, width):
    noise = ndimage.gaussian_filter(random.normal(size=shape), (0, width, width), mode="wrap")
    return (noise - noise.mean()) / noise.std()


def storm(seed=0, steps=8, size=60, count=60):
    """True rain, a radar with a drifting bias and noise, and gauges."""
    random, shape = np.random.default_rng(seed), (steps, size, size)
    true = 3 * np.maximum(smooth_noise(random, shape, 4) + 0.5, 0) ** 1.5
    errors = 0.4 * smooth_noise(random, shape, 12) + 0.25 * random.normal(size=shape)
    truth = field(true)
    cells = random.choice(size**2, count, replace=False)
    gauges = gauges_in(truth.round(1), *np.divmod(cells, size))
    return truth, field(0.6 * true * np.exp(errors)), gauges


def rain(p_rain, mean, std, quality=1.0, step=None):
    """At one point, or with a ``step`` as a series."""
    arrays = np.broadcast_arrays(*map(np.float64, (p_rain, mean, std, quality)))
    names, dims = ("p_rain", "rate_mean", "rate_std", "quality"), ("time",) if step else ()
    made = xr.Dataset({name: (dims, array) for name, array in zip(names, arrays, strict=True)})
    if step:
        ends = NOON + pd.Timedelta(step).to_timedelta64() * np.arange(1, arrays[0].size + 1)
        made = made.assign_coords(time=ends)
    return made


def certain_rain(rates):
    wet = (rates > 0).where(rates.notnull())
    return xr.Dataset(
        {"p_rain": wet, "rate_mean": rates, "rate_std": 0.1 * rates, "quality": wet.notnull() * 1.0}
    )


def never_computing():
    def refuse(*_, **__):
        raise AssertionError("something was computed")

    return dask.config.set(scheduler=refuse)
