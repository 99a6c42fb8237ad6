"""A very small archive of constant scans, for tests that run many times."""

import json

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from synthetic import write_odim

import qpe_xr as qx

START = pd.Timestamp("2024-06-01")
SITES = {"west": 9.9, "east": 10.1}


def write_scan(root, radar, minutes, dbz=None, sweeps=1):
    """Its own area lies on the side that its name tells."""
    time = START + pd.Timedelta(minutes=minutes)
    path = root / f"radar/{radar}_{time:%Y%m%dT%H%M%S}.h5"
    path.parent.mkdir(exist_ok=True)
    counts = np.full((36, 10), 2 * ((20 + minutes % 7 if dbz is None else dbz) + 32), np.uint8)
    changes = {"what/source": f"NOD:{radar}", "where/lon": SITES[radar]}
    changes |= {"what/date": f"{time:%Y%m%d}", "what/time": f"{time:%H%M%S}"}
    write_odim(path, counts, changes=changes, elevations=(0.5, 1.5)[:sweeps])
    return path


def write_gauges(root, minutes, factor=1.0, ids="abc", file="gauges.csv"):
    rows = [
        (
            name,
            9.96 + 0.04 * "abcd".index(name),
            50.01,
            START + pd.Timedelta(minutes=m),
            factor * (0.1 + 0.1 * ((m // 10 + ord(name)) % 3)),
        )
        for name in ids
        for m in minutes
    ]
    table = pd.DataFrame(rows, columns=["id", "lon", "lat", "time", "rainfall_amount"])
    table.to_csv(root / file, index=False, date_format="%Y-%m-%dT%H:%M")


def settings(root, out="out", rain=None, **more):
    config = {
        "radars": {"files": str(root / "radar/*.h5")},
        "grid": {"crs": "EPSG:4326", "bounds": [9.8, 49.96, 10.2, 50.04], "resolution": 0.04},
        "products": {"ppi": {}},
        "output": {"directory": str(root / out)},
    }
    if rain is not None:
        config["precipitation"] = {
            "input": "ppi",
            "gauges": str(root / "gauges.csv"),
            "interval": "10min",
        } | rain
    return config | more


def contents(directory, pattern="*/*.nc"):
    return {
        path.relative_to(directory).as_posix(): path.read_bytes()
        for path in directory.glob(pattern)
    }


def assert_same_archive(one, other, folders):
    for folder in folders:
        names = [sorted(p.name for p in (root / folder).glob("*.nc")) for root in (one, other)]
        assert names[0] == names[1]
        for name in names[0]:
            xr.testing.assert_allclose(
                *(xr.load_dataset(root / folder / name) for root in (one, other))
            )


def write_field(root, minutes, rate=2.0):
    """A second source of rain, with a map for each ten minutes."""
    grid = qx.make_grid("EPSG:4326", (9.7, 49.9, 10.3, 50.1), 0.1)
    times = [START + pd.Timedelta(minutes=m) for m in minutes]
    values = np.full((len(times), grid.y.size, grid.x.size), rate, np.float32)
    field = grid.assign(rain_rate=(("time", "y", "x"), values, {"units": "mm/h"}))
    bounds = [[time - pd.Timedelta("10min"), time] for time in times]
    field = field.assign_coords(
        time=("time", times, {"bounds": "time_bnds"}),
        time_bnds=(("time", "nv"), np.array(bounds, "M8[ns]")),
    )
    qx.to_netcdf(field, root / "field.nc")


def write_basins(root, split=10.0):
    boxes = {
        "=west": shapely.box(9.88, 49.96, split, 50.04),
        "007": shapely.box(split, 49.96, 10.12, 50.04),
    }
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": box.__geo_interface__}
        for name, box in boxes.items()
    ]
    (root / "basins.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    return boxes
