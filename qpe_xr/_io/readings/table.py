"""Long and wide tables of readings, and tables of stations, to one row for each reading."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core.errors import InputError, warn
from ..._core.gauges import AMOUNT
from ..._geometry.grid import crs_text
from ..._geometry.mesh import LONLAT, transformer
from . import published as services
from .cells import Spelling, read_cells
from .columns import commented_unit, find_columns, lacking, settle_columns, stated_unit
from .dates import looks_like_time, parse_times
from .layouts import Layout
from .numbers import parse_numbers
from .row_times import TIME_ROLES, with_times
from .statements import named_interval, rows_of_rain, stated_zone, unit_in_column, with_hemisphere

_PLACE_ROLES = ("lon", "lat", "x", "y")
_PUBLISHED_SCORE = 10_000  # a known layout beats any other row
_TOTAL = r"(?i)(grand )?(totals?|sum|summe|mean|average|gesamt)\b"


def read_readings(content: bytes, spelling: Spelling, stem: str = "gauge") -> pd.DataFrame:
    """``id``, ``time``, ``amount`` and any of ``lon``, ``lat``, ``name``, indexed by line.

    ``attrs`` hold the ``units``, ``label`` and ``interval`` that the table states. A column
    ``length`` tells each row's interval where they differ. ``stem`` names a table's only gauge.
    """

    def header(names: Sequence[str]) -> int:
        if services.find_layout(names, spelling.columns):
            return _PUBLISHED_SCORE
        roles = find_columns(names, spelling.columns)
        dated = bool(roles.keys() & TIME_ROLES) or (
            "id" in roles and any(map(looks_like_time, names))
        )
        return (len(roles) + sum(map(bool, names))) * (dated and sum(map(bool, names)) > 1)

    table = read_cells(content, _or_unnamed_times(header), spelling.encoding, spelling.sheet)
    guessed, preamble, names = table.attrs["guessed"], table.attrs["preamble"], list(table.columns)
    table.attrs = {}
    if published := services.find_layout(names, spelling.columns):
        return _read_published(table, preamble, *published, spelling, stem)
    for role, name in spelling.columns.items():
        if role in (AMOUNT, *TIME_ROLES) and name not in names:
            raise lacking(role, names, spelling.columns)
    roles = settle_columns(names, spelling.columns)
    table, roles, spelling = _unfolded(table, roles, spelling)
    table, unit_row = _without_notes(table, roles)
    table = rows_of_rain(table, roles)
    readings = _positions(table, roles, spelling)
    readings["id"] = _ids(table, roles, readings, stem)
    if guessed and not all(name.isascii() for name in readings["id"].unique()):
        warn("the gauge file is not UTF-8, so its ids are read as Windows-1252; pass encoding=")
    amounts = table[roles[AMOUNT]]
    readings["amount"] = parse_numbers(
        amounts, spelling.decimal, spelling.missing, large=bool(spelling.cumulative), is_rain=True
    )
    zone = stated_zone(table, roles, preamble)
    readings, stated = with_times(readings, table, roles, spelling, zone)
    units = (
        spelling.units or unit_in_column(table, roles) or stated_unit(f"{roles[AMOUNT]} {unit_row}")
    )
    units = units or commented_unit(preamble, roles[AMOUNT])
    if units is None:
        services.warn_if_lower_case_layout(names, spelling.columns)
    readings.attrs = {**stated, "units": units, "named_interval": named_interval(roles[AMOUNT])}
    return readings


def _unfolded(
    table: pd.DataFrame, roles: dict[str, str], spelling: Spelling
) -> tuple[pd.DataFrame, dict[str, str], Spelling]:
    """A wide table as a long one. The names of its columns may state the unit."""
    if not roles.keys() & TIME_ROLES:
        return *_unfold_times(table, roles, spelling), spelling
    if AMOUNT in roles:
        return table, roles, spelling
    gauges = [name for name in table if re.search(r"[(\[]", name) and name not in roles.values()]
    units = set(map(stated_unit, gauges)) - {None}
    if len(units) > 1 and spelling.units is None:
        raise InputError("its columns differ in their units; open each kind by itself")
    spelling = replace(spelling, units=spelling.units or next(iter(units), None))
    return *_unfold_gauges(table, roles, spelling), spelling


def _ids(table: pd.DataFrame, roles: dict[str, str], places: pd.DataFrame, stem: str) -> ArrayLike:
    if "id" not in roles:
        points = zip(places.get("lon", ()), places.get("lat", ()), strict=True)
        return [f"{y:.4f}N_{x:.4f}E" for x, y in points] or stem
    for line in table.index[table[roles["id"]] == ""]:
        raise InputError(f"line {line} names no gauge; fill in its {roles['id']!r}")
    return table[roles["id"]]


def _read_published(
    table: pd.DataFrame,
    preamble: str,
    layout: Layout,
    candidates: dict[str, list[str]],
    spelling: Spelling,
    stem: str,
) -> pd.DataFrame:
    roles = services.chosen_columns(layout, candidates)
    others = find_columns(list(table.columns), spelling.columns)
    roles |= {role: others[role][0] for role in ("lon", "lat", "name") if role in others}
    table, unit_row = _without_notes(services.usable_rows(layout, table, roles), roles)
    readings, facts = _positions(table, roles, spelling), services.stated_facts(layout, preamble)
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
        else services.fixed_zone(layout, roles.get("time", ""), spelling.timezone)
    )
    readings, stated = with_times(
        readings, table, roles, replace(spelling, dayfirst=dayfirst, timezone=zone)
    )
    readings["time"] += pd.Timedelta(layout.shift)
    if layout.clock == "standard":
        readings["time"] -= services.standard_offsets(readings, table, spelling.timezone)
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
        spelling.units
        or services.layout_units(layout, table, roles)
        or stated_unit(f"{named} {unit_row}")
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
        return placed * (2 - bool(roles.keys() & TIME_ROLES))

    if isinstance(source, pd.DataFrame):
        source = source.to_csv(index=source.index.name is not None).encode()
    table = read_cells(source, header, spelling.encoding)
    table.attrs = {}
    roles = settle_columns(list(table.columns), spelling.columns)
    if "id" not in roles:
        raise lacking("id", list(table.columns), spelling.columns)
    table = table[((table != "").sum(axis=1) > 1) & ~table[roles["id"]].str.fullmatch(_TOTAL)]
    return _positions(table, roles, spelling).assign(id=table[roles["id"]])


def _or_unnamed_times(header: Callable[[Sequence[str]], int]) -> Any:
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
    timing = {role: name for role, name in roles.items() if role in TIME_ROLES}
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
    when = table[next(roles[role] for role in ("date", "year", *TIME_ROLES) if role in roles)]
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
