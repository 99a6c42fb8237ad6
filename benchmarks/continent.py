"""The time for each radar, with 12 and with 150 moved copies of real volumes, on a 2 km grid."""

import os
import shutil
import tempfile
from pathlib import Path

import h5py
import numpy as np
import rioxarray  # noqa: F401
import xarray as xr
from workload import config, data, replay, run


def network(folder, count):
    """Radars about 180 km apart."""
    folder.mkdir()
    sources, columns = data("belgium-2019/*.pvol.hdf"), round(np.sqrt(count))
    for number in range(count):
        path = shutil.copyfile(sources[number % len(sources)], folder / f"r{number}.h5")
        with h5py.File(path, "r+") as file:
            row, column = divmod(number, columns)
            file["where"].attrs.update(lon=-4 + 2.6 * column, lat=41 + 1.6 * row, height=300.0)
            file["what"].attrs["source"] = np.bytes_(f"NOD:r{number}")
    return sorted(folder.iterdir())


def simulated_hills(path):
    lon, lat = np.arange(-12, 36, 0.05), np.arange(66, 35, -0.05)
    heights = 150 + 150 * np.sin(lon * 9) * np.sin(lat[:, None] * 13)
    xr.DataArray(heights.astype("f4"), {"y": lat, "x": lon}).rio.write_crs(4326).rio.to_raster(path)
    return path


def main(scratch):
    os.environ["QPE_XR_CACHE"] = str(scratch / "cache")
    dem, each = simulated_hills(scratch / "hills.tif"), {}
    for count, more in ((12, 12), (150, 2)):
        files = network(scratch / f"radars{count}", count)
        short, long = (
            config(
                replay(files, scratch / f"{count}-{steps}", steps),
                scratch / "out",
                dem,
                {"resolution": 2000},
            )
            for steps in (1, 1 + more)
        )
        cold = run(short, 0)[0]
        seconds, peak = run(long, 0)
        each[count] = (seconds - run(short, 0)[0]) / more / count
        size = sum(path.stat().st_size for path in (scratch / "cache").rglob("*.npz")) / 1e9
        print(
            f"{count} radars: {each[count]:.3f} s each, {peak:.2f} GB; "
            f"first run {cold:.0f} s, cache {size:.1f} GB",
            flush=True,
        )
    print(f"150 against 12: {each[150] / each[12]:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory))
