"""``open_gauges``."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.errors import InputError, reading, require_choice
from ..._core.gauges import as_gauges, interval_of, sum_gauges
from ..._core.provenance import FORMAT_ATTRIBUTE
from ..._core.times import as_duration
from ..detect import is_hdf5, read_content
from ..radar import Paths, expand_paths
from . import opensense, series
from .table import Spelling, read_readings, read_stations


def open_gauges(
    paths: Paths,
    interval: Any = None,
    *,
    stations: str | os.PathLike[str] | pd.DataFrame | None = None,
    columns: Mapping[str, str] | None = None,
    timezone: str | None = None,
    label: str | None = None,
    cumulative: bool | None = None,
    units: str | None = None,
    crs: Any = None,
    missing: Collection[Any] = (),
    duplicates: str = "error",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> xr.Dataset:
    """Read gauges as ``rainfall_amount`` in mm on (id, time); each amount ends at its time, in UTC.

    Takes long and wide tables, as text or Excel, and OpenSense NetCDF. Most files need no
    argument; where one is ambiguous, the error names the argument that settles it.

    Parameters
    ----------
    paths
        A file, or a list or glob pattern of files of one kind.
    interval
        The length of each sum. Shorter readings are summed to it. Default: their spacing.
    stations
        A table with each gauge's id and position, if the readings lack them.
    columns
        Names that are not recognised, as ``{"rainfall_amount": "RR_06", "id": "Kode"}``.
    timezone
        Of times that state none, as ``"Europe/Bratislava"``. Default: UTC.
    label
        ``"start"`` if a time is the start of its interval, not the ``"end"``.
    cumulative
        Whether the values are a counter.
    units
        ``"mm"`` unless the file states otherwise; or ``"0.1 mm"``, ``"cm"``, ``"in"``, ``"mm/h"``.
    crs
        Of projected ``x`` and ``y``.
    missing
        Codes for a missing reading, besides blanks, NA, −999 and their like.
    duplicates
        ``"first"``, ``"last"``, ``"mean"`` or ``"sum"`` of differing amounts at one time.
    dayfirst, decimal, encoding, sheet
        How dates such as 01/02/2024, numbers such as 1,234 and text are written, and where.
    """
    if label is not None:
        require_choice("label", label, ("start", "end"))
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    spelling = Spelling(
        columns=dict(columns or {}),
        encoding=encoding,
        sheet=sheet,
        decimal=decimal,
        missing=[missing] if np.isscalar(missing) else list(missing),
        dayfirst=dayfirst,
        timezone=timezone,
        crs=crs,
        units=units,
        cumulative=cumulative,
    )
    files, parts = expand_paths(paths), []
    for path in files:
        with reading(path, "a gauge file"):
            content = read_content(path)
            if not (is_hdf5(content) or content.startswith(b"CDF")):
                parts.append(read_readings(content, spelling))
                continue
            dataset = opensense.load(content)
            if FORMAT_ATTRIBUTE in dataset.attrs and len(files) == 1:  # saved by us: keep it whole
                saved = as_gauges(dataset)
                same = interval is None or as_duration("interval", interval) == interval_of(saved)
                return saved if same else sum_gauges(saved, interval)
            parts.append(opensense.readings_of(dataset, spelling))
    table = None if stations is None else _stations(stations, spelling)
    with reading(", ".join(map(str, files[:3])), "gauge readings"):
        stated = parts[0].attrs
        if any(part.attrs != stated for part in parts):
            raise InputError("these files differ in their units or times; open each by itself")
        readings = series.without_codes(pd.concat(parts), spelling.missing, bool(cumulative))
        places, amounts = series.locate(readings, table), series.as_series(readings, duplicates)
        if cumulative is None and series.looks_cumulative(amounts):
            raise InputError(
                "its amounts hardly ever fall, like a counter's; pass cumulative=True or False"
            )
        stated = {**stated, "label": label or stated.get("label")}
        return series.as_dataset(amounts, places, interval, stated, bool(cumulative))


def _stations(stations: str | os.PathLike[str] | pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    if isinstance(stations, pd.DataFrame):
        with reading("stations", "a table of stations"):
            return read_stations(stations, spelling)
    with reading(stations, "a table of stations"):
        return read_stations(read_content(Path(stations).expanduser()), spelling)
