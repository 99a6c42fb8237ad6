"""One radar's sweeps, as products need them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError
from .._core.kernels import plain
from .._core.reflectivity import MARSHALL_PALMER
from .._core.types import Volume
from .._core.types import Volumes as Volumes
from .._geometry.scan import Scan
from .._io.trees import each_scan
from .._quality.index import PREFIX, is_error
from .._quality.total import Names, chosen_indices, multiply
from .variables import rate_to_db


class Bins(NamedTuple):
    """A sweep's geometry, reflectivity and quality. Bins with NaN in either do not count."""

    scan: Scan
    dbz: Any
    quality: Any
    aids: Mapping[str, Any] = MappingProxyType({})  # other arrays that a product needs

    def computed(self) -> "Bins":
        aids = {name: np.asarray(values) for name, values in self.aids.items()}
        return Bins(self.scan, np.asarray(self.dbz), np.asarray(self.quality), aids)

    def under_ceiling(self) -> "Bins":
        low = self.scan.under_ceiling
        aids = {name: low.cut(one) for name, one in self.aids.items()}
        return Bins(low, low.cut(self.dbz), low.cut(self.quality), aids)

    def flat(self) -> tuple[np.ndarray, np.ndarray]:
        """Reflectivity and quality in the order that tables refer to."""
        return self._flatten(self.dbz), self._flatten(self.quality)

    def _flatten(self, values: np.ndarray) -> np.ndarray:
        return plain(self.scan.rays.sort(values)).reshape(-1)


class Radar:
    """Sweeps in a fixed order, lowest first, so that the order they came in cannot matter."""

    def __init__(self, found: Iterable[xr.Dataset], name: str | None = None) -> None:
        self.sweeps = sorted(found, key=sweeps.sweep_order)
        self.scans = [Scan.of(sweep) for sweep in self.sweeps]
        self.name = name or sweeps.radar_name(self.sweeps[0])
        self.site = self.scans[0].site
        self.reach = self.scans[0].reach
        self.max_range = max(scan.max_range for scan in self.scans)
        self.time = min(map(sweeps.nominal_time, self.sweeps))
        self._present = [chosen_indices(sweep, None) for sweep in self.sweeps]
        self._products: dict[tuple[int, tuple[str, ...]], Any] = {}

    @cached_property
    def period(self) -> tuple[np.datetime64, np.datetime64]:
        times = np.concatenate([sweeps.ray_times(sweep) for sweep in self.sweeps])
        return np.nanmin(times), np.nanmax(times)

    @cached_property
    def has_errors(self) -> bool:
        """Whether some of its indices forecast errors, as those of the default chain do."""
        return any(is_error(self.sweeps[0], name) for name in self._present[0])

    @property
    def relation(self) -> Sequence[float]:
        """a and b of the Z = a R^b that made ``RATE``."""
        return self.sweeps[0].variables["RATE"].attrs.get(sweeps.Z_R_ATTRIBUTE, MARSHALL_PALMER)

    def indices(self, number: int, chosen: Names, unsuited: Sequence[str]) -> tuple[str, ...]:
        """The indices that weigh a sweep: those chosen, or else all that suit the product."""
        sweep, names = self.sweeps[number], self._present[number]
        if chosen is not None:
            return tuple(chosen_indices(sweep, chosen))
        if not names and f"{PREFIX}total" in sweep.variables:
            return ("total",)
        return tuple(name for name in names if name not in unsuited)

    def quality(self, number: int, indices: tuple[str, ...]) -> Any:
        if (number, indices) not in self._products:
            self._products[number, indices] = multiply(self.sweeps[number], indices)
        return self._products[number, indices]

    def bins(self, number: int, indices: tuple[str, ...], variable: str = "DBZH") -> Bins:
        sweep = self.sweeps[number]
        values = sweeps.reflectivity(sweep) if variable == "DBZH" else self._rate(sweep)
        return Bins(self.scans[number], values, self.quality(number, indices))

    def moments(self, number: int, names: Sequence[str]) -> dict[str, Any]:
        """Those of these moments that a sweep has, as rays by gates."""
        sweep = self.sweeps[number]
        return {
            name: sweeps.reflectivity(sweep)
            if name == "DBZH"
            else sweeps.polar_values(sweep, sweep.variables[name])
            for name in names
            if name == "DBZH" or name in sweep.variables
        }

    def _rate(self, sweep: xr.Dataset) -> Any:
        rate = sweeps.with_current_rate(sweep, is_news=True).variables.get("RATE")
        if rate is None or rate.attrs.get("units") not in ("mm h-1", "mm/h"):
            raise InputError(
                f"radar {self.name} has no RATE in mm/h; use qx.rain_rate, or step 'rate'"
            )
        return rate_to_db(sweeps.polar_values(sweep, rate))


def is_lazy_input(volumes: Volumes) -> bool:
    """A generator counts as eager: each of its volumes is computed before the next is taken."""
    given = list(volumes.values()) if isinstance(volumes, Mapping) else volumes
    listed = [given] if isinstance(given, Volume) else given
    return isinstance(listed, Sequence) and any(
        variable.chunks
        for volume in listed
        if isinstance(volume, Volume)
        for node in (volume.subtree if isinstance(volume, xr.DataTree) else [volume])
        for variable in node.variables.values()
    )


def each_radar(volumes: Volumes) -> Iterator[Radar]:
    """One at a time, so that a generator of volumes is never held whole."""
    if isinstance(volumes, xr.DataTree | xr.Dataset | str):
        volumes = [volumes]
    if not isinstance(volumes, Iterable):
        raise InputError(f"expected radar volumes, not {type(volumes).__name__}")
    named: Any = volumes.items() if isinstance(volumes, Mapping) else ((None, v) for v in volumes)
    radar = None
    for name, volume in named:
        for found in each_scan(volume):
            radar = Radar(found.values(), None if name is None else str(name))
            yield radar
    if radar is None:
        raise InputError("volumes is empty; pass at least one radar volume")


def as_radars(volumes: Volumes) -> list[Radar]:
    """Radars in order of name. A mapping's keys name them."""
    radars = list(each_radar(volumes))
    for radar, name in zip(radars, distinct_names([(r.name, r.site) for r in radars]), strict=True):
        radar.name = name
    return sorted(radars, key=lambda radar: (radar.name, radar.time))


def distinct_names(radars: Sequence[tuple[str, sweeps.Site]]) -> list[str]:
    """Some services give all their radars one name; those get their position added."""
    places: dict[str, set[str]] = {}
    for name, site in radars:
        places.setdefault(name, set()).add(sweeps.site_label(site))
    return [f"{n}_{sweeps.site_label(site)}" if len(places[n]) > 1 else n for n, site in radars]
