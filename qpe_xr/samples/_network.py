"""A simulated radar network, written in real file formats, with the true rain beside it."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import rasterio
import xarray as xr

from .._core.errors import InputError, require_number
from .._core.time import SECOND, as_duration, as_time
from .._core.types import Duration, Time
from . import _world as world
from ._radar import DESIGNS, Radar
from ._satellite import Satellite

_HALF_WIDTH, _CELL = 120e3, 2000.0
_SATELLITE_STEP = 900  # seconds


@dataclass(frozen=True)
class Network:
    """The files of a simulated network. ``volumes`` lists each time's radar files."""

    directory: Path
    times: list[np.datetime64]
    volumes: list[list[Path]]
    terrain: Path
    gauges: Path
    truth: Path
    cloud_type: list[Path]
    cloud_top: list[Path]
    offsets: dict[str, float]
    freezing_level: float


def simulate(
    directory: str | os.PathLike[str],
    steps: int = 12,
    *,
    step: Duration = "5min",
    start: Time = "2024-06-01T00:00",
    gauges: int = 80,
    gauge_interval: Duration = "30min",
    seed: int = 0,
    birds: bool = False,
    attenuation: bool = False,
) -> Network:
    """Write three radars' ODIM volumes, terrain, gauges, cloud products and the true rain.

    Mountains block the beams, and moving rain has a bright band, RHOHV and PHIDP. All radars see
    clutter, ``simnorth`` a spoke, and ``simeast`` reads 3 dB too high. The first scan is one
    ``step`` after ``start``. ``truth`` is the mean rain rate over each step.

    Parameters
    ----------
    directory : path
        The folder to write into.
    steps : int, default 12
        The number of scans of each radar.
    step : str or timedelta, default "5min"
        The time between scans.
    start : str or datetime, default "2024-06-01T00:00"
        In UTC.
    gauges : int, default 80
        Their number.
    gauge_interval : str or timedelta, default "30min"
        The time between readings.
    seed : int, default 0
        The same seed gives the same data.
    birds : bool, default False
        Add a layer of migrating birds, and the strong clutter of a hill near each radar.
    attenuation : bool, default False
        Let the rain weaken the echo behind it, as at C band.

    Returns
    -------
    Network
        The paths of the files, and the true offsets and freezing level.
    """
    require_number("steps", steps, 1, 1e5)
    require_number("gauges", gauges, 1, 1e5)
    length, interval = as_duration("step", step), as_duration("gauge_interval", gauge_interval)
    root, origin = Path(directory), as_time("start", start)
    try:
        for folder in ("radar", "satellite"):
            (root / folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{root}: cannot create this directory ({error.strerror})") from None
    randoms = np.random.default_rng(seed).spawn(2 + len(DESIGNS))
    weather, satellite = world.Weather(randoms[0]), Satellite()
    radars = [Radar(*pair, birds, attenuation) for pair in zip(DESIGNS, randoms[2:], strict=True)]
    times = origin + length * np.arange(1, steps + 1)
    volumes = []
    for time in times:
        stamp = pd.Timestamp(time)
        volumes.append([root / f"radar/{one.name}_{stamp:%Y%m%dT%H%M%S}.h5" for one in DESIGNS])
        for radar, path in zip(radars, volumes[-1], strict=True):
            radar.write(path, weather, stamp, (time - origin) / SECOND)
    slots = np.unique(((times - origin) / SECOND / _SATELLITE_STEP).round()) * _SATELLITE_STEP
    clouds = [
        satellite.write(root / "satellite", weather, pd.Timestamp(origin + int(s) * SECOND), s)
        for s in slots
    ]
    ends = origin + interval * np.arange(1, max((times[-1] - origin) // interval, 1) + 1)
    return Network(
        directory=root,
        times=list(times),
        volumes=volumes,
        terrain=_write_terrain(root / "terrain.tif"),
        gauges=_write_gauges(root / "gauges.csv", weather, randoms[1], gauges, origin, ends),
        truth=_write_truth(root / "truth.nc", weather, origin, times),
        cloud_type=[pair[0] for pair in clouds],
        cloud_top=[pair[1] for pair in clouds],
        offsets={design.name: design.offset for design in DESIGNS},
        freezing_level=world.FREEZING_LEVEL,
    )


def _mean_rates(
    weather: world.Weather, x: np.ndarray, y: np.ndarray, origin: np.datetime64, ends: np.ndarray
) -> np.ndarray:
    """Over the equal intervals that end at ``ends``, from a look about every minute."""
    length = (ends[0] - origin) / SECOND
    looks = max(round(length / 60), 1)
    moments = (ends - origin)[:, None] / SECOND - (np.arange(looks) + 0.5) * length / looks
    return np.array([sum(weather.rain_rate(x, y, s) for s in some) / looks for some in moments])


def _write_terrain(path: Path) -> Path:
    size, west, north = 1 / 120, 16.2, 50.9
    lon, lat = np.meshgrid(
        west + (np.arange(760) + 0.5) * size, north - (np.arange(480) + 0.5) * size
    )
    heights = world.terrain(*world.TO_MAP.transform(lon, lat)).round().astype(np.int16)
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(size, 0, west, 0, -size, north)}
    shape = {"height": heights.shape[0], "width": heights.shape[1], "count": 1, "dtype": "int16"}
    with rasterio.open(
        path, "w", "GTiff", compress="deflate", predictor=2, **place, **shape
    ) as file:
        file.write(heights, 1)
        file.update_tags(title="Simulated terrain")
    return path


def _write_gauges(
    path: Path,
    weather: world.Weather,
    random: np.random.Generator,
    count: int,
    origin: np.datetime64,
    ends: np.ndarray,
) -> Path:
    x, y = random.uniform(-0.95, 0.95, (2, count)) * _HALF_WIDTH
    amounts = _mean_rates(weather, x, y, origin, ends) * ((ends[0] - origin) / SECOND / 3600)
    amounts *= random.lognormal(0, 0.08, amounts.shape)
    # A bucket of 0.1 mm keeps what it has not tipped.
    tips = np.floor(np.cumsum(amounts, axis=0) / 0.1 + random.random(count))
    lon, lat = world.TO_MAP.transform(x, y, direction="INVERSE")
    table = {
        "id": np.tile([f"sim{number:03d}" for number in range(count)], ends.size),
        "lon": np.tile(lon.round(5), ends.size),
        "lat": np.tile(lat.round(5), ends.size),
        "time": np.repeat(np.datetime_as_string(ends, "s", "UTC"), count),
        "rainfall_amount": np.diff(tips, axis=0, prepend=0).ravel() / 10,
    }
    pd.DataFrame(table).to_csv(path, index=False)
    return path


def _write_truth(
    path: Path, weather: world.Weather, origin: np.datetime64, ends: np.ndarray
) -> Path:
    axis = np.arange(-_HALF_WIDTH + _CELL / 2, _HALF_WIDTH, _CELL)
    x, y = np.meshgrid(axis, axis[::-1])
    rates = _mean_rates(weather, x, y, origin, ends).astype(np.float32)
    attrs = {"long_name": "true rain rate", "units": "mm h-1", "cell_methods": "time: mean"}
    attrs["grid_mapping"] = "spatial_ref"
    mapping = (), 0, pyproj.CRS(world.CRS).to_cf()
    truth = xr.Dataset(
        {"rain_rate": xr.Variable(("time", "y", "x"), rates, attrs, {"zlib": True})},
        {"time": ends, "y": axis[::-1], "x": axis, "spatial_ref": mapping},
        {"title": "Simulated rain"},
    )
    truth.to_netcdf(path)
    return path
