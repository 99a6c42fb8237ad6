"""A simulated radar, and the ODIM_H5 volumes that it writes."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import pyproj

from . import _world as world

ELEVATIONS = (0.5, 1.2, 2.2, 3.6, 6.0, 11.0)
RAYS, GATES, GATE_LENGTH = 360, 200, 750.0
_BEAM_WIDTH = 1.0
_SWEEP_SECONDS = 20
_EFFECTIVE_RADIUS = 8.495e6
_NODATA, _UNDETECT = 255, 0
_CODING = {
    "DBZH": (0.5, -32.0),
    "RHOHV": (0.002, 0.5),
    "PHIDP": (360 / 254, -180 / 254),
}  # gain, offset
_HILL, _HILL_BELS = np.s_[40:52, 24:30], 5.5  # rays and gates of a smooth patch of strong clutter
_SYSTEM_PHASE = 350.0  # degrees; the phase folds in any heavy rain


class Design(NamedTuple):
    name: str
    x: float
    y: float
    offset: float = 0.0  # dB that it reads too high
    spoke: int | None = None  # the ray with interference


DESIGNS = (
    Design("simwest", -62e3, -22e3),
    Design("simeast", 66e3, -28e3, offset=3.0),
    Design("simnorth", 8e3, 68e3, spoke=205),
)


class Radar:
    def __init__(
        self, design: Design, random: np.random.Generator, birds: bool, attenuation: bool
    ) -> None:
        self.design, self._random = design, random
        self._has_birds, self._is_attenuated = birds, attenuation
        self._phase_random = random.spawn(1)[0]
        self.lon, self.lat = world.TO_MAP.transform(design.x, design.y, direction="INVERSE")
        self.altitude = round(float(world.terrain(np.array(design.x), np.array(design.y)))) + 45.0
        self._ranges = (np.arange(GATES) + 0.5) * GATE_LENGTH
        self._sweeps = [self._trace(elevation) for elevation in ELEVATIONS]
        spots = (random.random((RAYS, GATES)) < 0.012) & (self._ranges < 45e3)
        self._clutter = spots * 10 ** random.uniform(3, 5, spots.shape)
        self._clutter[_HILL] += 10**_HILL_BELS * birds

    def _trace(self, elevation: float) -> tuple[np.ndarray, ...]:
        """Each bin's place, share of the ground's Z, birds, and share of beam in rain and band."""
        azimuth, distance = np.meshgrid(
            np.arange(RAYS) + 0.5, self._ranges * np.cos(np.radians(elevation)), indexing="ij"
        )
        lon, lat = (np.full(azimuth.shape, degrees) for degrees in (self.lon, self.lat))
        x, y = world.TO_MAP.transform(
            *pyproj.Geod(ellps="WGS84").fwd(lon, lat, azimuth, distance)[:2]
        )
        ground, (seen, birds) = world.terrain(x, y), np.zeros((2, *azimuth.shape))
        liquid, melting = np.zeros((2, GATES))
        tilts = np.linspace(-1, 1, 21) * _BEAM_WIDTH
        powers = 0.5 ** ((2 * tilts / _BEAM_WIDTH) ** 2)
        for tilt, power in zip(tilts, powers / powers.sum(), strict=True):
            rise = self._ranges * np.sin(np.radians(elevation + tilt))
            height = self.altitude + rise + distance[0] ** 2 / (2 * _EFFECTIVE_RADIUS)
            clear = np.logical_and.accumulate(height > ground, axis=1)
            seen += power * clear * 10 ** (world.profile_db(height) / 10)
            birds += power * clear * world.birds(np.abs(height - ground)) * self._has_birds
            under = world.FREEZING_LEVEL - height
            liquid += power * (under > world.MELTING_DEPTH)
            melting += power * ((under > 0) & (under <= world.MELTING_DEPTH))
        return x, y, seen, birds, liquid, melting

    def _scan(self, number: int, weather: world.Weather, seconds: float) -> dict[str, np.ndarray]:
        """Each quantity's counts."""
        x, y, seen, birds, liquid, melting = self._sweeps[number]
        rate = weather.rain_rate(x, y, seconds)
        of_rain = 200 * rate**1.6 * seen
        linear = of_rain + birds
        if number < 2:
            linear += self._clutter / 30**number
            if self.design.spoke is not None:
                linear[self.design.spoke] += 300 * (self._ranges / 100e3) ** 2
        rise = 2 * np.cumsum(world.specific_phase(rate) * liquid, axis=1) * GATE_LENGTH / 1000
        dbz = 10 * np.log10(linear + 1e-9) + self.design.offset + self._random.normal(0, 1, x.shape)
        dbz -= world.LOSS_PER_DEGREE * rise * self._is_attenuated
        detected = dbz > 20 * np.log10(self._ranges / 100e3)
        noise = self._phase_random.normal(0, 1, (3, *x.shape))
        is_false = of_rain < linear / 2
        values = {
            "DBZH": dbz,
            "RHOHV": np.where(
                is_false, 0.6 + 0.1 * noise[0], 0.99 - 0.07 * melting + 0.003 * noise[0]
            ),
            "PHIDP": (_SYSTEM_PHASE + rise + noise[1] * np.where(is_false, 90, 1.5)) % 360,
        }
        return {
            name: np.where(
                detected, np.clip(np.round((values[name] - offset) / gain), 1, 254), _UNDETECT
            ).astype(np.uint8)
            for name, (gain, offset) in _CODING.items()
        }

    def write(self, path: Path, weather: world.Weather, time: datetime, seconds: float) -> None:
        with h5py.File(path, "w") as file:
            file.attrs["Conventions"] = np.bytes_("ODIM_H5/V2_2")
            source = f"NOD:{self.design.name},CMT:simulated"
            _group(
                file, "what", object="PVOL", version="H5rad 2.2", source=source, **_stamp("", time)
            )
            _group(file, "where", lon=self.lon, lat=self.lat, height=self.altitude)
            _group(file, "how", beamwidth=_BEAM_WIDTH, wavelength=5.3, simulated="True")
            for number, elevation in enumerate(ELEVATIONS):
                start, end = (
                    time + timedelta(seconds=_SWEEP_SECONDS * n) for n in (number, number + 1)
                )
                sweep = file.create_group(f"dataset{number + 1}")
                _group(
                    sweep, "what", product="SCAN", **_stamp("start", start), **_stamp("end", end)
                )
                size = {"nrays": RAYS, "nbins": GATES, "rscale": GATE_LENGTH}
                _group(sweep, "where", elangle=elevation, rstart=0.0, a1gate=0, **size)
                scan = self._scan(number, weather, seconds + _SWEEP_SECONDS * (number + 0.5))
                for place, (name, counts) in enumerate(scan.items(), 1):
                    layer = sweep.create_group(f"data{place}")
                    layer.create_dataset(
                        "data",
                        data=counts,
                        chunks=counts.shape,
                        compression="gzip",
                        compression_opts=1,
                    )
                    codes = {"nodata": float(_NODATA), "undetect": float(_UNDETECT)}
                    gain, offset = _CODING[name]
                    _group(layer, "what", quantity=name, gain=gain, offset=offset, **codes)


def _stamp(prefix: str, time: datetime) -> dict[str, str]:
    return {f"{prefix}date": f"{time:%Y%m%d}", f"{prefix}time": f"{time:%H%M%S}"}


def _group(parent: h5py.Group, name: str, /, **attrs: object) -> None:
    stored = {key: np.bytes_(v) if isinstance(v, str) else v for key, v in attrs.items()}
    parent.create_group(name).attrs.update(stored)
