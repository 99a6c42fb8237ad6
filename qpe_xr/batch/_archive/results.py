"""The results that an output directory holds, and the inputs of each."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._core.gauges import AMOUNT
from ..._core.time import EPOCH, SECOND, delay_from_last_ray
from ..._geometry.cache import digest
from ..._io import hdf5
from ..._io.transport import version_of
from ..._precipitation.error_correlation import ErrorCorrelation
from .folders import file_name, set_aside, stored_names, time_of
from .inputs import (
    INPUTS_ATTRIBUTE,
    RADAR_PREFIX,
    READINGS,
    STATIONS_ATTRIBUTE,
    Inputs,
    unpack_stations,
)
from .ledger import Ledger
from .recipes import is_rain

Results = dict[np.datetime64, Inputs]
SECONDS_SUMMED = "seconds of rain"

_ATTEMPT = "attempt"
_ADDED_POSITION = re.compile(r"(?<=.)_-?\d+\.\d{3}N_-?\d+\.\d{3}E$")


class Store:
    def __init__(self, directory: Path, ledger: Ledger) -> None:
        self.directory, self.ledger = directory, ledger
        self._attempts = ledger.files(_ATTEMPT)
        self._listed: dict[str, Results] = {}

    def results(self, folder: str, verify: bool = True) -> Results:
        """A folder's whole files, in order of time. One that is damaged counts as absent.

        With ``verify``, a file that has changed since it was written is read to its end.
        """
        if folder not in self._listed:
            self._listed[folder] = self._list(folder, verify)
        listed = self._listed[folder]
        times = np.array(list(listed), "datetime64[ns]")
        return dict(listed if (times[1:] > times[:-1]).all() else sorted(listed.items()))

    def set_aside(self, names: Sequence[str]) -> None:
        set_aside(self.directory, names)
        self._listed.clear()

    def _list(self, folder: str, verify: bool) -> Results:
        known, results, news = self.ledger.files(f"output {folder}"), {}, []
        place, has_errors = self.directory / folder, is_rain(folder)
        for name in sorted(stored_names(self.directory, folder)):
            time, version = time_of(name), version_of(f"{place}/{name}")
            noted, text = known.get(name, ("", ""))
            # The notes of earlier releases lack the rain's error model.
            if noted == version and not (has_errors and '"errors"' not in text):
                results[time] = Inputs.parse(text)
            elif inputs := _read_inputs(place / name, time, verify and noted not in ("", version)):
                results[time] = inputs
                news.append((name, version, inputs.text()))
        self.ledger.note_files(f"output {folder}", news)
        return results

    def note_written(self, written: Mapping[str, Inputs]) -> None:
        rows: dict[str, list[tuple[str, str, str]]] = {}
        for name, inputs in written.items():
            folder, _, file = name.rpartition("/")
            row = file, version_of(self.directory / name), inputs.text()
            rows.setdefault(folder, []).append(row)
            if (listed := self._listed.get(folder)) is not None:
                listed[time_of(file)] = inputs
        for folder, some in rows.items():
            self.ledger.note_files(f"output {folder}", some)

    def version(self, name: str) -> str:
        return version_of(f"{self.directory}/{name}")

    def stations(self, folder: str, time: np.datetime64) -> np.ndarray:
        """The codes of the gauges that had a reading in a rain file's interval."""
        with hdf5.Image((self.directory / file_name(folder, time)).read_bytes()) as file:
            attrs = hdf5.attributes(file, only=[STATIONS_ATTRIBUTE])
        return unpack_stations(attrs.get(STATIONS_ATTRIBUTE, ""))

    def bounds(self, folder: str, time: np.datetime64) -> np.ndarray:
        with hdf5.Image((self.directory / file_name(folder, time)).read_bytes()) as file:
            return _bounds(file)

    def failed_attempt(self, name: str, version: str) -> dict[str, str] | None:
        """The lasting problems that an earlier run met with these inputs, if it met any."""
        signature, problems = self._attempts.get(name, ("", ""))
        return (
            json.loads(problems)
            if signature and signature == self._signature(name, version)
            else None
        )

    def note_attempts(self, attempts: Iterable[tuple[str, str, Mapping[str, str]]]) -> None:
        rows = [
            (name, self._signature(name, version), json.dumps(problems))
            for name, version, problems in attempts
        ]
        self._attempts |= {name: (signature, problems) for name, signature, problems in rows}
        self.ledger.note_files(_ATTEMPT, rows)

    def _signature(self, name: str, version: str) -> str:
        return digest(version, version_of(self.directory / name))


def _read_inputs(path: Path, time: np.datetime64, whole: bool) -> Inputs | None:
    # A disk that fails must stop the run: the file may be good, and must not be replaced.
    content = path.read_bytes() if whole else None
    try:
        with (
            h5py.File(path, "r", locking=False) if content is None else hdf5.Image(content) as file
        ):
            for array in file.values() if whole else ():
                array[()]
            attrs = hdf5.attributes(file)
            inputs = (
                Inputs.parse(attrs[INPUTS_ATTRIBUTE])
                if INPUTS_ATTRIBUTE in attrs
                else _inferred_inputs(file, attrs, time)
            )
            return inputs._replace(
                errors=[*ErrorCorrelation.of(attrs)] * ("p_rain" in file or AMOUNT in file)
            )
    except (OSError, KeyError, RuntimeError, ValueError, TypeError):
        return None if whole else _read_inputs(path, time, True)


def _inferred_inputs(file: h5py.File, attrs: Mapping[str, Any], time: np.datetime64) -> Inputs:
    """What can be told of a file that recorded no inputs."""
    if "time_bnds" not in file:
        return Inputs("", {})
    start, end = _bounds(file)
    if "radars" in attrs:
        names = (_ADDED_POSITION.sub("", name) for name in json.loads(attrs["radars"]))
        amounts: dict[str, float] = dict(Counter(RADAR_PREFIX + name for name in names))
        used = str(hdf5.attributes(file, "quality", ["indices"]).get("indices")).split()
        for index in {"cloud_type", "cloud_top"} & set(used):
            if index not in attrs.get("indices_without_input", ""):
                amounts[index] = 1e-4
        return Inputs("", amounts, delay=float(delay_from_last_ray(time, end)))
    if "min_coverage" in attrs:
        seconds = np.nanmax(file["coverage"][()]) * ((end - start) / SECOND)
        return Inputs("", {SECONDS_SUMMED: float(np.floor(seconds))})
    return Inputs("", {READINGS: 1} if attrs.get("gauges") else {})


def _bounds(file: h5py.File) -> np.ndarray:
    return EPOCH + file["time_bnds"][()].ravel().astype("timedelta64[s]")
