"""The geometry of one sweep, apart from its data."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError
from .._core.lazy import metadata
from .._core.options import get_option
from . import beam
from .cache import digest
from .mesh import Mesh
from .rays import Rays, arrange_rays

SAME_ELEVATION = 0.05  # degrees
# Metres over the antenna. Higher echo is ice, and has no say in the rain at the ground. The Earth's
# curve does not count: a ducted beam follows it, and a dry gate there shows that echo is clutter.
CEILING = 10e3
_ELEVATION_JITTER = 0.02
_REACH_STEP = 5e3  # metres
_GEOMETRY = ("azimuth", "range", "time", "elevation", "sweep_fixed_angle")
_known: ContextVar[dict[tuple[int, ...], Any] | None] = ContextVar("known", default=None)


@contextmanager
def unchanging_geometry(is_so: bool = True) -> Iterator[None]:
    """Within it nothing edits a sweep's geometry in place, so each sweep is looked at once."""
    token = _known.set({} if is_so else None)
    try:
        yield
    finally:
        _known.reset(token)


def rays_of(sweep: xr.Dataset) -> Rays:
    sweeps.polar_dims(sweep)
    if str(sweep.variables["azimuth"].attrs.get("units")).lower().startswith("rad"):
        raise InputError("the sweep's azimuth is in radians; convert it, and set units='degrees'")
    times = partial(sweeps.ray_times, sweep) if "time" in sweep.variables else None
    return arrange_rays(metadata(sweep.variables["azimuth"]), times)


@dataclass(frozen=True, eq=False)
class Scan:
    """Where a sweep's bins lie. Arrays over rays are in clockwise order."""

    site: sweeps.Site
    elevation: float
    rays: Rays
    ranges: np.ndarray
    beam_width: float
    reach: float  # of the whole radar, rounded up, so that its sweeps share cached work
    radius: float
    uncut_range: float | None = None  # metres over the ground, if its far gates were left out

    @classmethod
    def of(cls, sweep: xr.Dataset, earth_radius_factor: float | None = None) -> "Scan":
        if (known := _known.get()) is None or earth_radius_factor:
            return cls._of(sweep, earth_radius_factor)
        parts = [sweep._variables.get(name) for name in _GEOMETRY]
        if (key := tuple(map(id, parts))) not in known:
            known[key] = cls._of(sweep, None), parts  # so that nothing else gets their ids
        return known[key][0]

    @classmethod
    def _of(cls, sweep: xr.Dataset, earth_radius_factor: float | None) -> "Scan":
        rays = rays_of(sweep)
        measured = sweeps.elevation_of(sweep)
        nominal = round(measured, 1)
        return _shared_scan(
            site=sweeps.site_of(sweep),
            elevation=nominal
            if abs(nominal - measured) < _ELEVATION_JITTER
            else round(measured, 2),
            rays=rays,
            ranges=sweeps.ranges_of(sweep).tobytes(),
            beam_width=sweeps.beam_width_of(sweep),
            reach=float(np.ceil(sweeps.max_range_of(sweep) / _REACH_STEP) * _REACH_STEP),
            radius=beam.EARTH_RADIUS * (earth_radius_factor or get_option("earth_radius_factor")),
            uncut_range=sweep.attrs[sweeps.UNCUT][1] if sweeps.UNCUT in sweep.attrs else None,
        )

    @property
    def max_range(self) -> float:
        """Metres over the ground to the far edge of the sweep, as it was measured."""
        return self.uncut_range or float(self.edge_distances[-1])

    def cut(self, values: Any) -> Any:
        """The gates that this scan has, of a longer array of rays by gates. Others stay whole."""
        return values[:, : self.ranges.size] if np.ndim(values) == 2 else values

    @property
    def under_ceiling(self) -> "Scan":
        """Its gates under the ``CEILING``; itself if it has no others."""
        return self._shortened or self

    @cached_property
    def _shortened(self) -> "Scan | None":
        under = np.flatnonzero(self.ranges * np.sin(np.radians(self.elevation)) <= CEILING)
        gates = under.max(initial=1) + 1
        if gates == self.ranges.size:
            return None
        facts = {one.name: getattr(self, one.name) for one in fields(self)}
        cut = {"ranges": self.ranges[:gates].tobytes(), "uncut_range": self.max_range}
        return _shared_scan(**facts | cut)

    @cached_property
    def key(self) -> str:
        scalars = (self.site, self.elevation, self.beam_width, self.reach, self.radius)
        return digest(scalars, self.rays.azimuths, self.ranges)

    @cached_property
    def heights(self) -> np.ndarray:
        return self.heights_at(self.elevation)

    def heights_at(self, elevation: float) -> np.ndarray:
        return beam.beam_height(self.ranges, elevation, self.site.altitude, self.radius)

    @cached_property
    def distances(self) -> np.ndarray:
        return beam.ground_distance(self.ranges, self.elevation, self.site.altitude, self.radius)

    @cached_property
    def edge_distances(self) -> np.ndarray:
        """Ground distances of the borders between gates, one more than there are gates."""
        r = self.ranges
        edges = np.r_[1.5 * r[0] - 0.5 * r[1], (r[1:] + r[:-1]) / 2, 1.5 * r[-1] - 0.5 * r[-2]]
        return beam.ground_distance(edges, self.elevation, self.site.altitude, self.radius)

    def gates_over(self, distances: np.ndarray) -> np.ndarray:
        """The gate over each ground distance; -1 out of range."""
        gates = np.searchsorted(self.edge_distances, distances, side="right") - 1
        return np.where(gates < self.ranges.size, gates, -1)

    def lonlat(self) -> tuple[np.ndarray, np.ndarray]:
        """Longitude and latitude of every bin."""
        mesh = Mesh(self.site, self.reach, "EPSG:4326", self.site.longitude)
        return mesh.project(self.rays.azimuths, self.distances)


@lru_cache(maxsize=4096)
def _shared_scan(*, ranges: bytes, **facts: Any) -> Scan:
    """Sweeps of one geometry share one object, and so all that it has worked out."""
    return Scan(ranges=np.frombuffer(ranges), **facts)


def under_ceiling(sweep: xr.Dataset) -> xr.Dataset:
    """A sweep without its gates over the ``CEILING``."""
    scan = Scan.of(sweep)
    if scan.under_ceiling is scan:
        return sweep
    uncut = scan.ranges.size, scan.max_range
    attrs = {"max_range": sweeps.max_range_of(sweep), sweeps.UNCUT: uncut}
    return sweeps.with_attrs(sweep.isel(range=slice(scan.under_ceiling.ranges.size)), attrs)


def levels_of(scans: Sequence[Scan]) -> list[list[int]]:
    """Numbers of the sweeps at each distinct elevation, given sweeps in rising order."""
    levels: list[list[int]] = []
    for number, scan in enumerate(scans):
        if levels and scan.elevation - scans[levels[-1][0]].elevation <= SAME_ELEVATION + 1e-6:
            levels[-1].append(number)
        else:
            levels.append([number])
    return levels
