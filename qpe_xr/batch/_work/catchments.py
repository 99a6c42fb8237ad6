"""The table of each catchment's series, for the rain and for each of its sums."""

import csv
import io
import json
from pathlib import Path

import dask
import numpy as np
import pandas as pd

from ..._core.atomic import atomic_path
from ..._core.provenance import FORMAT_VERSION
from ..._core.time import time_text
from ..._geometry.cache import digest
from ..._geometry.grid import Grid
from ..._precipitation.products import catchment_shares, means_over
from .._archive import Results, Status, Store, file_name, open_series
from .._config import Config

_TIMES_AT_ONCE = 240
_HEADER = (
    "time,catchment,rainfall_amount,rainfall_amount_std,quality,coverage,status,format_version\n"
)
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


class CatchmentTables:
    def __init__(self, config: Config, grid: Grid) -> None:
        assert config.precipitation and config.precipitation.catchments
        given = config.precipitation.catchments
        self._names, self._shares = catchment_shares(
            config.path(given.path), given.crs, given.name, grid
        )
        self._version = digest(json.dumps(self._names), self._shares.indices, self._shares.data)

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
                table = means_over(rain, self._names, self._shares)
            rows = [
                (names[time], versions[time], _rows(time, table.loc[time], Status(one.status)))
                for time, one in some.items()
            ]
            store.ledger.note_files(kind, rows)
            known |= {name: (version, text) for name, version, text in rows}
        path = store.directory / f"catchments_{folder}.csv"
        content = (_HEADER + "".join(known[name][1] for name in names.values())).encode()
        if not results or (path.exists() and path.read_bytes() == content):
            return None
        with atomic_path(path) as scratch:
            scratch.write_bytes(content)
        return path


def _rows(time: np.datetime64, means: pd.DataFrame, status: Status) -> str:
    text = io.StringIO()
    for name, *values in means.itertuples():
        numbers = ["" if np.isnan(value) else f"{value:.4f}" for value in values]
        # A spreadsheet would run such a name as a formula.
        shown = f"'{name}" if name.startswith(_FORMULA_MARKS) else name
        row = [f"{time_text(time).removesuffix('Z')}Z", shown, *numbers, status.words]
        csv.writer(text, lineterminator="\n").writerow([*row, FORMAT_VERSION])
    return text.getvalue()
