"""Ask GDAL and CDO for the rain at known places. Usage: clients.py THEIR_PREFIX"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import qpe_xr as qx

PREFIX = Path(sys.argv[1])
ENVIRONMENT = os.environ | {"PROJ_DATA": str(PREFIX / "share/proj")}


def ask(program, *words):
    command = [str(word) for word in (PREFIX / "bin" / program, *words)]
    return subprocess.run(
        command, check=True, env=ENVIRONMENT, capture_output=True, text=True
    ).stdout


def check(folder, crs, bounds, cell, step):
    """Each cell has a value of its own, so a mirrored or shifted map cannot pass."""
    grid = qx.make_grid(crs, bounds, cell).isel(y=slice(None, None, step))
    rows, columns = np.indices((grid.sizes["y"], grid.sizes["x"]))
    rates = np.float32([1 + rows + columns / 100, 2 + rows + columns / 100])
    field = grid.assign(rain_rate=(("time", "y", "x"), rates, {"units": "mm h-1"}))
    rain = qx.estimate(field.assign_coords(time=pd.date_range("2024-06-01", periods=2, freq="1h")))
    first, place = rain["rainfall_amount"].isel(time=0), (grid["x"].values[2], grid["y"].values[1])
    netcdf = qx.to_netcdf(rain, folder / "rain.nc")
    sources = {
        "NetCDF": f'NETCDF:"{netcdf}":rainfall_amount',
        "Zarr": f'ZARR:"{qx.to_zarr(rain, folder / "rain.zarr")}":/rainfall_amount:0',
        "GeoTIFF": qx.to_geotiff(first, folder / "rain.tif"),
    }
    for kind, source in sources.items():
        found = ask("gdallocationinfo", "-valonly", "-b", 1, "-geoloc", source, *place)
        np.testing.assert_allclose(float(found), first[1, 2], rtol=1e-5, err_msg=f"GDAL, {kind}")
    if (PREFIX / "bin/cdo").exists():
        cell = ("-selindexbox,3,3,2,2", "-selname,rainfall_amount", netcdf)
        found = ask("cdo", "-s", "outputf,%g", "-timsum", *cell)
        np.testing.assert_allclose(float(found), rain["rainfall_amount"][:, 1, 2].sum(), rtol=1e-4)
        times = ask("cdo", "-s", "showtimestamp", netcdf).split()
        assert times == ["2024-06-01T00:00:00", "2024-06-01T01:00:00"], times


for system in (
    ("EPSG:3035", (4e6, 3e6, 4.008e6, 3.006e6), 1000),
    ("EPSG:4326", (150, -34, 152, -33), 0.25),
):
    for order in (1, -1):
        with tempfile.TemporaryDirectory() as scratch:
            check(Path(scratch), *system, order)
print(f"{ask('gdalinfo', '--version').strip()}: all maps are in their place")
