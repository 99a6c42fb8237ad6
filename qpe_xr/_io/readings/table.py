"""Long and wide tables of readings, and tables of stations, to one row for each reading."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.gauges import AMOUNT
from ..._core.time.values import SECOND
from ..._geometry.grid import crs_text
from ..._geometry.mesh import LONLAT, transformer
from .cells import read_cells
from .columns import (
    commented_unit,
    find_columns,
    is_local_time,
    lacking,
    settle_columns,
    stated_unit,
)
from .dates import local_to_utc, looks_like_time, parse_times
from .layouts import Layout
from .numbers import parse_numbers
from .published import (
    chosen_columns,
    find_layout,
    fixed_zone,
    layout_units,
    standard_offsets,
    stated_facts,
    usable_rows,
    warn_if_lower_case_layout,
)
from .statements import named_interval, rows_of_rain, stated_zone, unit_in_column, with_hemisphere

_TIME_ROLES = ("end", "time", "start", "date", "year", "month", "day", "hour", "minute")
_PLACE_ROLES = ("lon", "lat", "x", "y")
_PUBLISHED_SCORE = 10_000  # a known layout beats any other row
_TOTAL = r"(?i)(grand )?(totals?|sum|summe|mean|average|gesamt)\b"


@dataclass(frozen=True, kw_only=True)
class Spelling:
    """How a table is written, as far as the user has said."""

    columns: Mapping[str, str]
    encoding: str | None
    sheet: str | int | None
    decimal: str | None
    missing: Collection[Any]
    dayfirst: bool | None
    timezone: str | None
    crs: Any
    units: str | None
    cumulative: bool | None


def read_readings(content: bytes, spelling: Spelling, stem: str = "gauge") -> pd.DataFrame:
    """``id``, ``time``, ``amount`` and any of ``lon``, ``lat``, ``name``, indexed by line.

    ``attrs`` hold the ``units``, ``label`` and ``interval`` that the table states. A column
    ``length`` tells each row's interval where they differ. ``stem`` names a table's only gauge.
    """

    def header(names: Sequence[str]) -> int:
        if find_layout(names, spelling.columns):
            return _PUBLISHED_SCORE
        roles = find_columns(names, spelling.columns)
        dated = bool(roles.keys() & _TIME_ROLES) or (
            "id" in roles and any(map(looks_like_time, names))
        )
        return (len(roles) + sum(map(bool, names))) * (dated and sum(map(bool, names)) > 1)

    table = read_cells(content, _or_unnamed_times(header), spelling.encoding, spelling.sheet)
    guessed, preamble, names = table.attrs["guessed"], table.attrs["preamble"], list(table.columns)
    table.attrs = {}
    if published := find_layout(names, spelling.columns):
        return _read_published(table, preamble, *published, spelling, stem)
    for role, name in spelling.columns.items():
        if role in (AMOUNT, *_TIME_ROLES) and name not in names:
            raise lacking(role, names, spelling.columns)
    roles = settle_columns(names, spelling.columns)
    if not roles.keys() & _TIME_ROLES:
        table, roles = _unfold_times(table, roles, spelling)
    elif AMOUNT not in roles:
        stated_units = {
            stated_unit(name)
            for name in names
            if re.search(r"[(\[]", name) and name not in roles.values()
        }
        if len(stated_units - {None}) > 1 and spelling.units is None:
            raise InputError("its columns differ in their units; open each kind by itself")
        spelling = replace(
            spelling, units=spelling.units or next(iter(stated_units - {None}), None)
        )
        table, roles = _unfold_gauges(table, roles, spelling)
    table, unit_row = _without_notes(table, roles)
    table = rows_of_rain(table, roles)
    readings = _positions(table, roles, spelling)
    if "id" in roles:
        readings["id"] = table[roles["id"]]
    elif "lon" not in readings:
        readings["id"] = stem
    else:
        readings["id"] = [
            f"{y:.4f}N_{x:.4f}E" for x, y in zip(readings.lon, readings.lat, strict=True)
        ]
    lines = readings.index[readings["id"] == ""]
    if len(lines):
        line = lines[0]
        raise InputError(f"line {line} names no gauge; fill in its {roles['id']!r}")
    if guessed and not all(name.isascii() for name in readings["id"].unique()):
        warn("the gauge file is not UTF-8, so its ids are read as Windows-1252; pass encoding=")
    amounts = table[roles[AMOUNT]]
    readings["amount"] = parse_numbers(
        amounts, spelling.decimal, spelling.missing, large=bool(spelling.cumulative), is_rain=True
    )
    zone = stated_zone(table, roles, preamble)
    readings, stated = _with_times(readings, table, roles, spelling, zone)
    units = (
        spelling.units or unit_in_column(table, roles) or stated_unit(f"{roles[AMOUNT]} {unit_row}")
    )
    units = units or commented_unit(preamble, roles[AMOUNT])
    if units is None:
        warn_if_lower_case_layout(names, spelling.columns)
    readings.attrs = {**stated, "units": units, "named_interval": named_interval(roles[AMOUNT])}
    return readings


def _read_published(
    table: pd.DataFrame,
    preamble: str,
    layout: Layout,
    candidates: dict[str, list[str]],
    spelling: Spelling,
    stem: str,
) -> pd.DataFrame:
    roles = chosen_columns(layout, candidates)
    others = find_columns(list(table.columns), spelling.columns)
    roles |= {role: others[role][0] for role in ("lon", "lat", "name") if role in others}
    table, unit_row = _without_notes(usable_rows(layout, table, roles), roles)
    readings, facts = _positions(table, roles, spelling), stated_facts(layout, preamble)
    readings["id"] = (
        table[roles["id"]] if "id" in roles else facts["id"][0] if "id" in facts else stem
    )
    for fact in facts.columns.intersection(["lon", "lat", "name"]):
        by_id = (
            facts.groupby("id")[fact].last()
            if "id" in roles
            else {readings["id"].iloc[0]: facts[fact][0]}
        )
        readings[fact] = readings["id"].map(by_id).astype(object if fact == "name" else float)
    missing = [*spelling.missing, *layout.missing]
    readings["amount"] = parse_numbers(
        table[roles[AMOUNT]], spelling.decimal, missing, is_rain=True
    )

    dayfirst = layout.dayfirst if spelling.dayfirst is None else spelling.dayfirst
    if dayfirst is None and layout.counter and table[roles["time"]].str.contains("[AP]M$").any():
        dayfirst = False  # the American way to write dates
    zone = (
        None
        if layout.clock == "standard"
        else fixed_zone(layout, roles.get("time", ""), spelling.timezone)
    )
    readings, stated = _with_times(
        readings, table, roles, replace(spelling, dayfirst=dayfirst, timezone=zone)
    )
    readings["time"] += pd.Timedelta(layout.shift)
    if layout.clock == "standard":
        readings["time"] -= standard_offsets(readings, table, spelling.timezone)
    interval = (
        pd.Timedelta(layout.interval).to_timedelta64()
        if layout.interval
        else stated.get("interval")
    )
    if "first" in roles:  # the first and the last interval of a row, which may be one
        readings["time"] = readings["time"].dt.ceil(layout.interval)
        first = pd.Series(parse_times(table[roles["first"]], dayfirst)[0], readings.index).dt.ceil(
            layout.interval
        )
        lengths = (readings["time"] - first + interval).mask(
            readings["amount"] > 0, pd.Timedelta(interval)
        )
        readings = readings.assign(length=lengths) if lengths.nunique() > 1 else readings
    if layout.remark:
        warn(layout.remark)
    named = re.sub(r"\((LGR|SEN|LBL).*", "", roles[AMOUNT])
    units = (
        spelling.units or layout_units(layout, table, roles) or stated_unit(f"{named} {unit_row}")
    )
    if units is None:
        raise InputError(
            f"{roles[AMOUNT]!r} states no unit; give that of one count, as units='0.2 mm'"
        )
    readings.attrs = {"label": "end", "interval": interval, "units": units, "is_published": True}
    if layout.counter and re.search(layout.counter, named):
        readings.attrs["cumulative"] = True
    return readings


def read_stations(source: bytes | pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """``id``, ``lon``, ``lat`` and perhaps ``name``."""

    def header(names: Sequence[str]) -> int:
        roles = find_columns(names, spelling.columns)
        placed = {"lon", "lat"} <= roles.keys() or {"x", "y"} <= roles.keys()
        return placed * (2 - bool(roles.keys() & _TIME_ROLES))

    if isinstance(source, pd.DataFrame):
        source = source.to_csv(index=source.index.name is not None).encode()
    table = read_cells(source, header, spelling.encoding)
    table.attrs = {}
    roles = settle_columns(list(table.columns), spelling.columns)
    if "id" not in roles:
        raise lacking("id", list(table.columns), spelling.columns)
    table = table[((table != "").sum(axis=1) > 1) & ~table[roles["id"]].str.fullmatch(_TOTAL)]
    return _positions(table, roles, spelling).assign(id=table[roles["id"]])


def _or_unnamed_times(header: Any) -> Any:
    """A wide table may leave the corner over its times empty."""
    return lambda names: header(names) or int(len(names) > 2 and not names[0] and all(names[1:]))


def _unfold_times(
    table: pd.DataFrame, roles: dict[str, str], spelling: Spelling
) -> tuple[pd.DataFrame, dict[str, str]]:
    """A column for each time; or an empty corner over a column of times."""
    dated = [name for name in table.columns if looks_like_time(name)]
    if not dated:
        if table.columns[0] or not looks_like_time(table.iloc[-1, 0]):
            raise lacking("time", list(table.columns), spelling.columns)
        return _unfold_gauges(table.rename(columns={"": "time"}), {"time": "time"}, spelling)
    long = table.melt(
        list(dict.fromkeys(roles.values())), dated, " time", " amount", ignore_index=False
    )
    return long, {**roles, "time": " time", AMOUNT: " amount"}


def _unfold_gauges(
    table: pd.DataFrame, roles: dict[str, str], spelling: Spelling
) -> tuple[pd.DataFrame, dict[str, str]]:
    """A column for each gauge, perhaps with rows of coordinates above the readings."""
    timing = {role: name for role, name in roles.items() if role in _TIME_ROLES}
    gauges = [name for name in table.columns if name and name not in timing.values()]
    if "id" in roles or AMOUNT in roles or roles.keys() >= {"lon", "lat"} or not gauges:
        raise lacking("id" if AMOUNT in roles else AMOUNT, list(table.columns), spelling.columns)
    repeated = sorted({name for name in gauges if gauges.count(name) > 1})
    if repeated:
        name = repeated[0]
        raise InputError(f"two columns are called {name!r}; give each gauge a name of its own")
    labels = table[next(iter(timing.values()))]
    facts = find_columns(labels.head(10).tolist(), spelling.columns)
    facts = {role: names for role, names in facts.items() if role in (*_PLACE_ROLES, "name")}
    rows = table[~labels.isin([names[0] for names in facts.values()])]
    remarks = [name for name in gauges if _is_prose(rows[name])]
    gauges = [name for name in gauges if name not in remarks and not re.fullmatch(_TOTAL, name)]
    long = rows.melt(list(timing.values()), gauges, " id", " amount", ignore_index=False)
    for role, names in facts.items():
        long[f" {role}"] = long[" id"].map(table.loc[labels == names[0], gauges].iloc[0]).to_numpy()
    return long, {**timing, "id": " id", AMOUNT: " amount", **{role: f" {role}" for role in facts}}


def _is_prose(cells: pd.Series) -> bool:
    return bool(cells.str.contains(r"[^\W\d]{4}").any() and not cells.str.match(r"[-.\d]").any())


def _without_notes(table: pd.DataFrame, roles: dict[str, str]) -> tuple[pd.DataFrame, str]:
    """Drop a row of units under the header, and totals and notes under the last reading."""
    when = table[next(roles[role] for role in ("date", "year", *_TIME_ROLES) if role in roles)]
    dated = table.index[when.str.contains(r"\d{2}") & (when.str.count("[A-Za-z]{4,}") <= 2)]
    if dated.empty:
        raise InputError(f"its column {when.name!r} holds no times; choose one with columns=")
    before, after = table.index < dated.min(), table.index > dated.max()
    outside, amounts = table[before | after], table[roles[AMOUNT]]
    is_total = outside.apply(lambda column: column.str.match(_TOTAL)).any(axis=1)
    lines = outside.index[amounts[before | after].str.match("[-.,]*\\d[\\d.,]*$") & ~is_total]
    if len(lines):
        line = lines[0]
        raise InputError(f"line {line} has an amount but no time")
    return table[~(before | after)], " ".join(amounts[before].unique())


def _positions(table: pd.DataFrame, roles: dict[str, str], spelling: Spelling) -> pd.DataFrame:
    found = pd.DataFrame(index=table.index)
    if "name" in roles and roles["name"] != roles.get("id"):
        found["name"] = table[roles["name"]]
    pairs = [pair for pair in (("lon", "lat"), ("x", "y")) if set(pair) <= roles.keys()]
    if not pairs:
        return found
    pair = pairs[0] if spelling.crs is None else pairs[-1]
    large = pair == ("x", "y")
    x, y = (
        parse_numbers(table[roles[role]], spelling.decimal, spelling.missing, large=large)
        for role in pair
    )
    if spelling.crs is not None:
        x, y = transformer(crs_text(spelling.crs), LONLAT).transform(x, y)
    elif not large:
        x, y = with_hemisphere(x, roles["lon"]), with_hemisphere(y, roles["lat"])
    else:
        raise InputError(
            f"{roles['x']!r} and {roles['y']!r} have no coordinate system; pass one, as "
            "crs='EPSG:25832', or crs='EPSG:4326' for degrees"
        )
    outside = np.flatnonzero((np.abs(x) > 360) | (np.abs(y) > 90))
    if len(outside):
        row = outside[0]
        raise InputError(
            f"line {table.index[row]}: {x[row]:g}, {y[row]:g} is no longitude and latitude; "
            "give the coordinate system with crs="
        )
    return found.assign(lon=x, lat=y)


def _with_times(
    readings: pd.DataFrame,
    table: pd.DataFrame,
    roles: dict[str, str],
    spelling: Spelling,
    own_zone: str | None = None,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """``own_zone`` is from ``stated_zone``; the user's wins over it."""
    ids = readings["id"].to_numpy()
    zone = spelling.timezone or (None if own_zone == "local" else own_zone)

    def in_utc(role: str) -> np.ndarray:
        times, zoned = parse_times(_time_texts(table, roles, role), spelling.dayfirst)
        name = roles.get(role, "")
        if spelling.timezone is None and re.search(r"(?i)(?<![a-z])(utc|gmt)(?!\s*[+-])", name):
            return times
        if zone is not None:
            times[~zoned] = local_to_utc(times[~zoned], ids[~zoned], zone)
        elif (own_zone or is_local_time(name)) and not zoned.all():
            raise InputError(f"{name!r} is local time; pass timezone='Europe/...'")
        return times

    role = next(role for role in _TIME_ROLES if role in roles)
    if {"time", "start", "end"} <= roles.keys():  # start and end then tell when the station ran
        role = "time"
    times = in_utc(role)
    stated: dict[str, Any] = {"label": role if role in ("start", "end") else None}
    readings = readings.assign(time=times)
    if role == "end" and "start" in roles:
        # An interval may be written from its first to its last second.
        lengths = pd.Series(times - in_utc("start")).dt.ceil(
            "min" if (times - in_utc("start")).max() > 59 * SECOND else "s"
        )
        if lengths.nunique() == 1 and lengths.min() > pd.Timedelta(0):
            stated["interval"] = lengths.min().to_timedelta64()
        elif lengths.nunique() > 1:
            readings["length"] = lengths.to_numpy()
    stated["dates_only"] = role == "date" and not (times - times.astype("datetime64[D]")).any()
    return readings, stated


def _time_texts(table: pd.DataFrame, roles: dict[str, str], role: str) -> pd.Series:
    """The date and the time of day, joined from however many columns they are in."""
    cells = {key: table[name] for key, name in roles.items() if key in _TIME_ROLES}
    if {"year", "month", "day"} <= cells.keys() and "date" not in cells:
        cells["date"] = (
            cells["year"] + "-" + cells["month"].str.zfill(2) + "-" + cells["day"].str.zfill(2)
        )
    clock = cells.get(role) if role in ("time", "start", "end") else cells.get("hour")
    if "date" not in cells or clock is None:
        return cells.get("date", cells[role])
    if re.search(r"\d{4}-|\d[./]\d+[./]\d|\d{8}", clock.iloc[0]):
        return clock
    if role not in ("time", "start", "end") and "minute" in cells:
        clock = clock + ":" + cells["minute"].str.zfill(2)
    clock = clock.str.replace(r"^(\d\d?)$", r"\1:00", regex=True)
    clock = clock.str.replace(r"^(\d\d?)(\d\d)$", r"\1:\2", regex=True)
    day = cells["date"].str.removesuffix("T00:00:00")
    return day + " " + clock.str.replace(r"^(\d):", r"0\1:", regex=True)
