"""The table of each catchment's series, for the rain and for each of its sums."""

import csv
import io
import json
from collections.abc import Iterable
from pathlib import Path

import dask
import numpy as np
import pandas as pd

from ..._core.atomic import atomic_path
from ..._core.gauges import AMOUNT
from ..._core.provenance import FORMAT_ATTRIBUTE, FORMAT_VERSION, origin_of
from ..._core.time import as_duration, duration_text, time_text, usual_length
from ..._geometry.cache import digest
from ..._geometry.grid import Grid
from ..._precipitation.products import catchment_shares, highest_of_table, means_over
from .._archive import PRECIPITATION, Results, Status, Store, file_name, open_series
from .._config import Config

_TIMES_AT_ONCE, _MEMBERS = 240, 100
_HEADER = (
    "time,catchment,rainfall_amount,rainfall_amount_std,quality,coverage,status,format_version"
)
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


class CatchmentTables:
    def __init__(self, config: Config, grid: Grid) -> None:
        assert config.precipitation and config.precipitation.catchments
        given = config.precipitation.catchments
        self._names, self._shares = catchment_shares(
            config.path(given.path), given.crs, given.name, grid
        )
        self._settings = config.precipitation
        self._levels = sorted(set(self._settings.quantiles))
        self._version = digest(
            json.dumps(self._names), self._shares.indices, self._shares.data, *self._levels
        )

    def write(self, store: Store, folder: str, results: Results) -> Path | None:
        """The table's path if it has changed. The ledger holds the rows of each time."""
        kind = f"catchments {folder}"
        known = store.ledger.files(kind)
        names = {time: file_name(folder, time) for time in results}
        versions = {t: self._version + store.version(name) for t, name in names.items()}
        fresh = [time for time in results if known.get(names[time], ("",))[0] != versions[time]]
        for first in range(0, len(fresh), _TIMES_AT_ONCE):
            some = {time: results[time] for time in fresh[first : first + _TIMES_AT_ONCE]}
            with dask.config.set(scheduler="synchronous"):
                rain = open_series(store.directory, folder, some, for_rain=True)
                table = means_over(
                    rain,
                    self._names,
                    self._shares,
                    quantiles=self._levels or None,
                    members=_MEMBERS,
                )
            rows = [
                (names[time], versions[time], _rows(time, table.loc[time], Status(one.status)))
                for time, one in some.items()
            ]
            store.ledger.note_files(kind, rows)
            known |= {name: (version, text) for name, version, text in rows}
        if not results:
            return None
        header = ",".join([_HEADER, *(f"quantile_{level:g}" for level in self._levels)]) + "\n"
        content = header + "".join(known[name][1] for name in names.values())
        path = store.directory / f"catchments_{folder}.csv"
        if not _write_if_new(path, content) and path.with_suffix(".json").exists():
            return None
        # A table has no place for the record of how its rain was made.
        rain = open_series(store.directory, folder, results, for_rain=True)
        record = {FORMAT_ATTRIBUTE: FORMAT_VERSION, "source": rain.attrs.get("source")}
        _write_if_new(
            path.with_suffix(".json"),
            json.dumps(record | origin_of(rain.attrs), default=str, indent=1),
        )
        if folder == PRECIPITATION and self._settings.maxima:
            self._write_highest(
                path, content, duration_text(usual_length(np.diff(rain["time_bnds"].values)))
            )
        return path

    def _write_highest(self, series: Path, content: str, interval: str) -> None:
        table = pd.read_csv(io.StringIO(content), dtype={"catchment": str}, keep_default_na=False)
        table["time"] = pd.to_datetime(table["time"]).dt.tz_localize(None)
        table[AMOUNT] = pd.to_numeric(table[AMOUNT])
        table = table.set_index(["time", "catchment"])
        table.attrs["interval"] = interval
        lengths = [as_duration("maxima", one) for one in self._settings.maxima]
        highest = highest_of_table(table, lengths).to_dataframe(["catchment", "duration"])
        text = highest.assign(format_version=FORMAT_VERSION).to_csv(
            float_format="%.4f", date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\r\n"
        )
        text = _as_text(csv.reader(io.StringIO(text, newline="")))
        _write_if_new(series.with_name("catchments_maxima.csv"), text)


def _write_if_new(path: Path, text: str) -> bool:
    if path.exists() and path.read_bytes() == text.encode():
        return False
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.encode())
    return True


def _rows(time: np.datetime64, means: pd.DataFrame, status: Status) -> str:
    lines = []
    for name, *values in means.itertuples():
        numbers = ["" if np.isnan(value) else f"{value:.4f}" for value in values]
        # A spreadsheet would run such a name as a formula.
        shown = f"'{name}" if name.startswith(_FORMULA_MARKS) else name
        row = [f"{time_text(time).removesuffix('Z')}Z", shown, *numbers[:4], status.words]
        lines.append([*row, FORMAT_VERSION, *numbers[4:]])
    return _as_text(lines)


def _as_text(rows: Iterable[Iterable[object]]) -> str:
    """The writer quotes only those line breaks that its own line ending holds."""
    lines = []
    for row in rows:
        csv.writer(text := io.StringIO(), lineterminator="\r\n").writerow(row)
        lines.append(text.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)
