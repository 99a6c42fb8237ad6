"""What the rain takes besides the composites: the networks' readings, and further fields."""

import json
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._core.errors import InputError, no_warnings
from ..._core.gauges import AMOUNT, PATH_ENDS, interval_of
from ..._core.time import HOUR, SECOND
from ..._geometry.cache import digest
from ..._io.grids import main_variable, open_field
from ..._io.transport import InputFile
from .._archive import READINGS, Ledger, station_codes
from .._config import Config
from .catalogue import cause_of, listing

_NEAR = int(HOUR / np.timedelta64(1, "ns"))  # a field's map may stand for a time this far away
_ALWAYS = 2**62  # the reach of a map without a time


class Part(NamedTuple):
    """What one source gives to an interval."""

    kind: str
    amount: int
    version: str


class Network:
    def __init__(self, readings: xr.Dataset, kind: str) -> None:
        self.readings, self.interval, self._kind = readings, interval_of(readings), kind
        self._codes, self._times = station_codes(readings["id"].values), readings["time"].values
        names = [name for name in (AMOUNT, "quality") if name in readings]
        self._values = [readings[name].broadcast_like(readings[AMOUNT]).values.T for name in names]
        places = ["lon", "lat", *(key for key in PATH_ENDS if key in readings.coords)]
        self._places = np.stack([readings[key].values for key in places], axis=1)

    def parts(self, start: np.datetime64, end: np.datetime64) -> Iterator[Part]:
        """The readings that overlap this time."""
        first = np.searchsorted(self._times, start, "right")
        for row in range(first, np.searchsorted(self._times, end + self.interval)):
            seen = np.flatnonzero(~np.isnan(self._values[0][row]))
            if seen.size:
                values = [array[row, seen] for array in self._values]
                version = digest(self._codes[seen], self._places[seen], *values)
                yield Part(self._kind, seen.size, version)

    def between(self, start: np.datetime64, end: np.datetime64) -> xr.Dataset | None:
        some = self.readings.sel(time=slice(start, end - SECOND))
        return some if some[AMOUNT].notnull().any() else None


def networks_of(readings: Mapping[str, xr.Dataset]) -> dict[str, Network]:
    return {
        name: Network(one, f"readings of {name}" if number else READINGS)
        for number, (name, one) in enumerate(readings.items())
    }


class Map(NamedTuple):
    """One time of a field. ``start`` and ``end`` are in nanoseconds."""

    start: int
    end: int
    version: str
    file: InputFile


@dataclass
class Field:
    """``maps`` are in order of their ends."""

    name: str
    maps: list[Map]

    def __post_init__(self) -> None:
        self._ends = [one.end for one in self.maps]
        self._longest = max((one.end - one.start for one in self.maps), default=0)

    def near(self, start: np.datetime64, end: np.datetime64) -> list[Map]:
        first, last = (int(time.astype("M8[ns]").astype(np.int64)) for time in (start, end))
        some = slice(bisect_right(self._ends, first), bisect_left(self._ends, last + self._longest))
        return [one for one in self.maps[some] if one.start < last]

    def covers(self, start: np.datetime64, end: np.datetime64) -> bool:
        """Whether a map lies in this time, or holds all of it. One without a time does not."""
        first, last = (int(time.astype("M8[ns]").astype(np.int64)) for time in (start, end))
        return any(
            first < (one.start + one.end) // 2 <= last
            or (
                one.start <= first
                and last <= one.end < _ALWAYS
                and one.end - one.start != 2 * _NEAR
            )
            for one in self.near(start, end)
        )

    def parts(self, start: np.datetime64, end: np.datetime64) -> Iterator[Part]:
        return (Part(f"maps of {self.name}", 1, one.version) for one in self.near(start, end))


def catalogue_field(config: Config, name: str, ledger: Ledger) -> tuple[Field, dict[str, str]]:
    """Each map has a version of its own, so that a file that grows redoes only its new times."""
    assert config.precipitation
    arguments = dict(config.precipitation.fields[name])
    versions, remote, problems = listing(config, arguments.pop("files"))
    kind = f"field {json.dumps(arguments, sort_keys=True, default=str)}"
    known, maps = ledger.files(kind), []
    for path, version in versions.items():
        file = remote.get(path) or InputFile(path)
        if not version or known.get(path, ("",))[0] != version:
            try:
                known[path] = version, json.dumps(list(_maps_in(file, arguments)))
            except InputError as error:
                problems[path] = cause_of(error, path)
                continue
            ledger.note_files(kind, [(path, *known[path])])
        maps += [Map(start, end, own, file) for start, end, own in json.loads(known[path][1])]
    return Field(name, sorted(maps, key=lambda one: one[1:3])), problems


def _maps_in(file: InputFile, arguments: Mapping[str, Any]) -> Iterator[tuple[int, int, str]]:
    with no_warnings():
        field = open_field([file], **{**arguments, "chunks": {"time": 1}})
    values = main_variable(field)
    arrays = [values, *([field["quality"]] if "quality" in field else [])]
    place = [c.values for c in values.coords.values() if c.ndim and "time" not in c.dims]
    place = [digest(*place, values.attrs.get("units"))]
    if "time" not in field.coords:
        yield -_ALWAYS, _ALWAYS, digest(*place, *(array.values for array in arrays))
        return
    for number in range(field["time"].size):
        one = {"time": number}
        time = int(np.atleast_1d(field["time"].values)[number].astype("M8[ns]").astype(np.int64))
        span = [time - _NEAR, time + _NEAR]
        if "time_bnds" in field.variables:
            bounds = field["time_bnds"].isel(one, missing_dims="ignore").values
            span = bounds.astype("M8[ns]").astype(np.int64).tolist()
        maps = (array.isel(one, missing_dims="ignore").values for array in arrays)
        yield span[0], max(span[1], span[0] + 1), digest(time, *place, *maps)
