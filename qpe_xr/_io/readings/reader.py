"""``open_gauges``."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.errors import EmptyError, InputError, reading, require_choice, warn
from ..._core.gauges import AMOUNT, as_gauges, interval_of, sum_gauges
from ..._core.provenance import FORMAT_ATTRIBUTE
from ..._core.time import as_duration
from ..._core.types import Crs, Duration, PathLike
from ..cf_values import decoded
from ..hdf5 import is_hdf5
from ..transport import Paths, each_file, find_files
from . import opensense, series
from .frame import readings_in, with_quality
from .irregular import (
    changing_lengths,
    looks_like_tips,
    sum_lengths,
    sum_tips,
    with_extra_rows_added,
)
from .stations import locate, read_stations
from .table import read_readings
from .text import Spelling

Table: TypeAlias = pd.DataFrame | xr.Dataset | xr.DataArray

# DWD's zip files hold the readings, the station's positions, and other descriptions.
_DWD_READINGS, _DWD_POSITIONS = "produkt_", "Metadaten_Geographie"


def open_gauges(
    paths: Paths | Table,
    interval: Duration | None = None,
    *,
    stations: PathLike | pd.DataFrame | None = None,
    columns: Mapping[str, str] | None = None,
    timezone: str | None = None,
    label: str | None = None,
    cumulative: bool | None = None,
    tips: bool | None = None,
    units: str | None = None,
    crs: Crs | None = None,
    missing: Collection[float | str] = (),
    trace: Collection[float] = (),
    duplicates: str = "error",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    yearfirst: bool | None = None,
    read_at: str | None = None,
) -> xr.Dataset:
    """Read rain gauges from tables, spreadsheets, NetCDF, or the files of weather services.

    Most files need no argument. Where one is ambiguous, the error names the argument to give.

    Parameters
    ----------
    paths : path, URL, a list of those, DataFrame or Dataset
        Files, patterns and zip or tar bundles; or readings that are in memory already. Those
        may have a ``quality`` from 0 to 1.
    interval : duration, optional
        The length of each sum. Shorter readings are summed to it. Default: their spacing.
    stations : path or DataFrame, optional
        A table with each gauge's id and position, if the readings lack them.
    columns : dict, optional
        Names that are not recognised, as ``{"rainfall_amount": "RR_06", "id": "Kode"}``.
    timezone : str, optional
        Of times that state none, as ``"Europe/Bratislava"``. Default: UTC.
    label : {"end", "start"}, optional
        Which end of its interval a time is. Default: as the file states, else the end.
    cumulative : bool, optional
        Whether the values are a counter. Default: refuse a file that looks like one.
    tips : bool, optional
        Whether each row is one tip of a bucket. Default: tell from the times.
    units : str, optional
        Such as ``"0.1 mm"``, ``"in"`` or ``"mm/h"``. Default: as the file states, else mm.
    crs : str, int or pyproj.CRS, optional
        The coordinate system of projected ``x`` and ``y``.
    missing : list, optional
        Codes for a missing reading, besides blanks, NA, −999 and their like.
    trace : list, optional
        Codes for too little rain to measure, which counts as 0 mm.
    duplicates : {"error", "first", "last", "mean", "sum"}, default "error"
        What to do with different amounts at one time.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Default: refuse dates that can be read both ways.
    decimal : {".", ","}, optional
        The decimal mark. Default: tell from the numbers.
    encoding : str, optional
        The code page of the text. Default: Unicode, else Windows-1252.
    sheet : str or int, optional
        The sheet of a spreadsheet that holds several tables.
    yearfirst : bool, optional
        Whether 22-08-04 is in 2022. Default: tell from the order of the rows, or refuse.
    read_at : str, optional
        The hour at which daily sums are read, as ``"07:00"`` in ``timezone``, where the file has
        only dates. Default: the service's rule, else 00:00 with a warning.

    Returns
    -------
    xarray.Dataset
        ``rainfall_amount`` in mm on (id, time). Each amount ends at its time, in UTC.

    Examples
    --------
    >>> qx.open_gauges(network.gauges, interval="30min")["rainfall_amount"].shape
    (80, 1)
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
        yearfirst=yearfirst,
        read_at=None if read_at is None else _time_of_day(read_at),
        timezone=timezone,
        crs=crs,
        units=units,
        cumulative=cumulative,
    )
    parts, names, described = [], [], []
    for name, source in _sources(paths):
        with reading(name, "a gauge file"):
            if isinstance(source, pd.DataFrame):
                parts.append(readings_in(source, spelling))
            elif isinstance(source, xr.Dataset):
                if FORMAT_ATTRIBUTE in source.attrs and (
                    not isinstance(paths, Table) or "quality" in source
                ):
                    described.append(source)
                parts.append(opensense.readings_of(source, spelling, isinstance(paths, Table)))
            elif _DWD_POSITIONS in name:
                history = read_stations(source, spelling)
                described.append(history if "since" in history else history.tail(1))
                continue
            else:
                parts.append(read_readings(source, spelling, Path(name.rpartition("::")[2]).stem))
            parts[-1] = _in_millimetres(parts[-1], spelling, trace)
        names.append(name)
    table = None if stations is None else _stations(stations, spelling)
    with reading(", ".join(names[:3]), "gauge readings"):
        asked = None if interval is None else as_duration("interval", interval)
        if len(parts) == 1 and described and isinstance(described[0], xr.Dataset):
            saved = as_gauges(decoded(described[0]).drop_encoding())  # keep its checks
            return saved if asked in (None, interval_of(saved)) else sum_gauges(saved, asked)
        if table is None and (lists := [one for one in described if isinstance(one, pd.DataFrame)]):
            table = pd.concat(lists)
        parts = [
            _named_as_listed(part, table, name, len(parts))
            for part, name in zip(parts, names, strict=True)
        ]
        return _as_gauges(parts, table, asked, label, cumulative, tips, duplicates)


def _time_of_day(text: str) -> np.timedelta64:
    found = re.fullmatch(r"([01]?\d|2[0-4])(?::([0-5]\d))?(?::00)?", str(text).strip())
    if not found:
        raise InputError(f"read_at must be a time of day, as '07:00', not {text!r}")
    return np.timedelta64(60 * int(found[1]) + int(found[2] or 0), "m")


def _sources(paths: Paths | Table) -> Iterator[tuple[str, bytes | xr.Dataset | pd.DataFrame]]:
    if isinstance(paths, pd.DataFrame):
        yield "the DataFrame", paths
    elif isinstance(paths, xr.Dataset | xr.DataArray):
        yield (
            "the Dataset",
            paths if isinstance(paths, xr.Dataset) else paths.to_dataset(name=AMOUNT),
        )
    else:
        files = list(each_file(paths))
        from_dwd = {
            file.location for file in files if file.member and file.name.startswith(_DWD_READINGS)
        }
        for file in files:
            is_wanted = file.name.startswith(
                (_DWD_READINGS, _DWD_POSITIONS)
            ) and file.name.endswith(".txt")
            if is_wanted or file.location not in from_dwd:
                with reading(file, "a gauge file"):
                    content = file.read()
                    is_netcdf = is_hdf5(content) or content.startswith(b"CDF")
                    groups = opensense.load_groups(content) if is_netcdf else []
                yield from ((str(file), group) for group in groups)
                if not is_netcdf:
                    yield str(file), content


def _in_millimetres(
    part: pd.DataFrame, spelling: Spelling, trace: Collection[float]
) -> pd.DataFrame:
    """Without codes for gaps and traces. Rates stay rates, as their intervals are not known yet."""
    stated = dict(part.attrs)
    depth, _ = series.unit_factors(stated.get("units"))
    part = part.assign(
        amount=part["amount"].mask(part["amount"].isin(np.ravel(np.asarray(trace))), 0)
    )
    # In tenths of a millimetre, 999 is a real amount.
    keep_large = bool(spelling.cumulative or stated.pop("is_published", False))
    part = series.without_codes(part, spelling.missing, keep_large)
    if depth not in (0, 1):
        part = part.assign(amount=(part["amount"] * depth).round(6))
    part.attrs = stated | ({"units": "mm"} if depth else {})
    return part


def _named_as_listed(
    part: pd.DataFrame, table: pd.DataFrame | None, name: str, files: int
) -> pd.DataFrame:
    """A file of one gauge that the station list does not know may name it in its file name."""
    if (
        table is None
        or part["id"].nunique() != 1
        or ("lon" in part and not part.attrs.get("is_placed_above"))
    ):
        return part
    own, listed = part["id"].iloc[0], table["id"].drop_duplicates()
    stem = Path(name.rpartition("::")[2]).stem
    words = {word.lstrip("0").casefold() for word in (stem, *re.split(r"[\W_]+", stem))}
    known = listed.str.lstrip("0").str.casefold()
    if own.lstrip("0").casefold() in set(known):
        return part
    matches = listed if files == len(listed) == 1 and own == stem else listed[known.isin(words)]
    return part.assign(id=matches.iloc[0]) if len(matches) == 1 else part


def _alike(parts: list[pd.DataFrame]) -> tuple[list[pd.DataFrame], dict[str, Any]]:
    """The files' readings, with their lengths where those differ, and what all of them state."""
    stated, intervals = dict(parts[0].attrs), [part.attrs.get("interval") for part in parts]
    kinds = {
        (a.get("units"), a.get("label") == "start", bool(a.get("cumulative")))
        for a in (part.attrs for part in parts)
    }
    if len(kinds) > 1:
        raise InputError("these files differ in their units or times; open each by itself")
    stated["dates_only"] = any(part.attrs.get("dates_only") for part in parts)
    if len(set(intervals)) == 1:
        if intervals[0] is not None and any("length" in part for part in parts):
            parts = [p.assign(length=p.get("length", pd.Timedelta(intervals[0]))) for p in parts]
        return parts, stated
    if None not in intervals:
        parts = [p.assign(length=p.get("length", pd.Timedelta(p.attrs["interval"]))) for p in parts]
    return parts, stated | {"interval": None}


def _as_gauges(
    parts: list[pd.DataFrame],
    table: pd.DataFrame | None,
    asked: np.timedelta64 | None,
    label: str | None,
    cumulative: bool | None,
    tips: bool | None,
    duplicates: str,
) -> xr.Dataset:
    parts, stated = _alike(parts)
    brief = [part for part in parts if part["time"].nunique() <= series.FEW_READINGS]
    stated["apart"] = {gauge for part in brief for gauge in part["id"] if len(brief) < len(parts)}
    stated["label"] = label or stated.get("label")
    cumulative = stated.get("cumulative") if cumulative is None else cumulative
    readings = pd.concat(parts)
    if readings.empty:
        raise EmptyError("it holds no reading with a time")
    if readings["amount"].isna().all():
        warn("all amounts of the gauge file are missing")
    if "rank" in readings:  # a service's checked archive overlaps its recent files
        ranks = readings["rank"].fillna(0).where(readings["amount"].notna(), -np.inf).to_numpy()
        best = readings.assign(rank=ranks).groupby(["id", "time"])["rank"].transform("max")
        readings = readings[ranks == best.to_numpy()]
    (readings, places), rate = locate(readings, table), series.unit_factors(stated["units"])[1]

    rated, label = (readings if "quality" in readings else None), stated["label"]
    is_open = (
        stated.get("interval") is None and "length" not in readings and not stated.get("dates_only")
    )
    are_tips = tips or (
        tips is None and is_open and not rate and looks_like_tips(readings, bool(cumulative))
    )
    if is_open and not are_tips:
        readings = with_extra_rows_added(readings, stated["label"], bool(rate), bool(cumulative))
    if are_tips:
        readings, step = sum_tips(readings, asked, bool(cumulative))
        stated, cumulative = {"interval": step}, False
    elif (
        is_open
        and not cumulative
        and (lengths := changing_lengths(readings, stated["label"])) is not None
    ):
        readings = readings.assign(length=lengths.to_numpy())
        readings["time"] = readings["time"].dt.round("min") + readings["length"] * int(
            stated["label"] == "start"
        )
    if "length" in readings:
        if cumulative:
            raise InputError(
                "a counter cannot be read with intervals that differ; leave out its start column"
            )
        hours = readings["length"] / pd.Timedelta("1h")
        readings = readings.assign(amount=readings["amount"] * (rate * hours if rate else 1))
        readings, step = sum_lengths(readings, asked or stated.get("interval"))
        stated, cumulative = {"interval": step}, False

    amounts = series.as_series(readings, duplicates)
    if cumulative is None and series.looks_cumulative(amounts):
        raise InputError(
            "its amounts hardly ever fall, like a counter's; pass cumulative=True or False"
        )
    gauges = series.as_dataset(
        amounts, places.loc[amounts.columns], asked, stated, bool(cumulative)
    )
    return gauges if rated is None else with_quality(gauges, rated, label)


def _stations(stations: str | os.PathLike[str] | pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    if isinstance(stations, pd.DataFrame):
        with reading("stations", "a table of stations"):
            return read_stations(stations, spelling)
    with reading(stations, "a table of stations"):
        return read_stations(find_files(stations)[0].read(), spelling)
