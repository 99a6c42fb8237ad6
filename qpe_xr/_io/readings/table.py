"""Long and wide tables of readings to one row for each reading."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core.errors import InputError, warn
from ..._core.gauges import AMOUNT
from .stations import held_at, positions
from .text import (
    TIME_ROLES,
    TOTAL,
    Layout,
    Spelling,
    commented_unit,
    find_columns,
    lacking,
    looks_like_time,
    named_interval,
    parse_numbers,
    parse_times,
    read_cells,
    rows_of_rain,
    settle_columns,
    stated_position,
    stated_unit,
    stated_zone,
    unit_in_column,
    with_hemisphere,
    with_times,
)
from .text import published as services

_PLACE_ROLES = ("lon", "lat", "x", "y")
_PUBLISHED_SCORE = 10_000  # a known layout beats any other row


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
    readings = positions(table, roles, spelling)
    readings["id"] = _ids(table, roles, readings, stem)
    place = {} if "lon" in readings or readings["id"].nunique() > 1 else stated_position(preamble)
    readings = readings.assign(**place)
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
    readings.attrs["is_placed_above"] = bool(place)
    return readings


def read_events(source: bytes | pd.DataFrame, **stated: Any) -> pd.DataFrame:
    """``time``, ``lon`` and ``lat`` of each row. ``stated`` are fields of ``Spelling``."""
    spelling = Spelling(**stated)

    def header(names: Sequence[str]) -> int:
        roles = find_columns(names, spelling.columns)
        return len(roles) * bool(roles.keys() & TIME_ROLES)

    if isinstance(source, pd.DataFrame):
        source = source.to_csv(index=any(source.index.names)).encode()
    table = read_cells(source, header, spelling.encoding, spelling.sheet, may_be_empty=True)
    preamble, names, table.attrs = table.attrs["preamble"], list(table.columns), {}
    roles = settle_columns(names, spelling.columns)
    for role in {"lon", "lat"} - roles.keys():
        raise lacking(role, names, spelling.columns)
    table = table[~table.iloc[:, 0].str.match(TOTAL) & ((table != "").sum(axis=1) > 1)]
    events = pd.DataFrame({"id": "", "time": pd.NaT}, table.index)
    for role, most in (("lon", 360), ("lat", 90)):
        degrees = parse_numbers(table[roles[role]], None, spelling.missing)
        degrees = with_hemisphere(degrees, roles[role])
        events[role] = np.where(np.abs(degrees) <= most, degrees, np.nan)
    is_dated = table[next(roles[role] for role in TIME_ROLES if role in roles)].str.contains(r"\d")
    if is_dated.any():
        zone = stated_zone(table, roles, preamble)
        dated, _ = with_times(events[is_dated], table[is_dated], roles, spelling, zone)
        events["time"] = dated["time"]
    return events[["time", "lon", "lat"]]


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
    readings, facts = positions(table, roles, spelling), services.stated_facts(layout, preamble)
    readings["id"] = (
        table[roles["id"]] if "id" in roles else facts["id"][0] if "id" in facts else stem
    )
    missing = [*spelling.missing, *layout.missing]
    readings["amount"] = parse_numbers(
        table[roles[AMOUNT]], spelling.decimal, missing, is_rain=True
    )

    readings, interval = _published_times(readings, table, roles, layout, spelling)
    if ranks := [name for name in table if layout.rank and re.fullmatch(layout.rank, name)]:
        readings["rank"] = pd.to_numeric(table[ranks[-1]], errors="coerce")
    if "count" in roles:
        readings["amount"] = services.single_intervals(readings["amount"], table[roles["count"]])
    readings = _with_facts(readings, facts)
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


def _published_times(
    readings: pd.DataFrame,
    table: pd.DataFrame,
    roles: dict[str, str],
    layout: Layout,
    spelling: Spelling,
) -> tuple[pd.DataFrame, np.timedelta64 | None]:
    """The readings with the end of each in UTC, and their interval if it is known."""
    dayfirst = layout.dayfirst if spelling.dayfirst is None else spelling.dayfirst
    if dayfirst is None and layout.counter and table[roles["time"]].str.contains("[AP]M$").any():
        dayfirst = False  # the American way to write dates
    zone = services.fixed_zone(layout, roles.get("time", ""), spelling.timezone)
    read_at = spelling.read_at
    if read_at is not None:
        layout = layout._replace(shift=f"{24 * layout.dated_by_start}h", before=None, remark=None)
    elif layout.read_at:
        read_at = pd.Timedelta(layout.read_at).to_timedelta64()
    own = replace(spelling, dayfirst=dayfirst, timezone=zone, read_at=read_at)
    readings, stated = with_times(readings, table, roles, own)
    stamps = readings["time"]
    readings["time"] = stamps + services.shifts(layout, stamps)
    if layout.clock == "standard":
        readings["time"] -= services.standard_offsets(readings, table, spelling.timezone)
    if layout.remark:
        warn(layout.remark)
    if not layout.interval:
        return readings, stated.get("interval")
    interval = pd.Timedelta(layout.interval)
    if "first" in roles:  # the first and the last interval of a row, which may be one
        first = pd.Series(parse_times(table[roles["first"]], dayfirst)[0], readings.index)
        lengths = stamps.dt.ceil(interval) - first.dt.ceil(interval) + interval
        lengths = lengths.mask(readings["amount"] > 0, interval)
        readings["time"] = readings["time"].dt.ceil(interval)
        readings = readings.assign(length=lengths) if lengths.nunique() > 1 else readings
    return readings, interval.to_timedelta64()


def _with_facts(readings: pd.DataFrame, facts: pd.DataFrame) -> pd.DataFrame:
    """With the names and positions that the text above the table gives."""
    if "id" not in facts or facts["id"].nunique() == 1 == readings["id"].nunique():
        facts = facts.drop(columns="id", errors="ignore")
        facts = facts.merge(readings[["id"]].drop_duplicates(), how="cross")
    if "name" in facts:
        readings = readings.assign(name=readings["id"].map(facts.groupby("id")["name"].last()))
    if "lon" not in facts or "lat" not in facts:
        return readings
    places = {key: facts[key].str.replace(",", ".").astype(float) for key in ("lon", "lat")}
    since = parse_times(facts["since"], None)[0] if "since" in facts else pd.Timestamp(0)
    return held_at(readings, facts.assign(**places, since=since))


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
    gauges = [name for name in gauges if name not in remarks and not re.fullmatch(TOTAL, name)]
    if any(_is_label(rows[name]) for name in gauges):
        raise lacking(AMOUNT, list(table.columns), spelling.columns)
    long = rows.melt(list(timing.values()), gauges, " id", " amount", ignore_index=False)
    for role, names in facts.items():
        long[f" {role}"] = long[" id"].map(table.loc[labels == names[0], gauges].iloc[0]).to_numpy()
    return long, {**timing, "id": " id", AMOUNT: " amount", **{role: f" {role}" for role in facts}}


def _is_prose(cells: pd.Series) -> bool:
    return bool(cells.str.contains(r"[^\W\d]{4}").any() and not cells.str.match(r"[-.\d]").any())


def _is_label(cells: pd.Series) -> bool:
    """Codes of stations show that the other columns are no gauges."""
    return bool(cells.str.match(r"(?i)(?!n/?a|nan|nul|tr)[a-z]\w").all())


def _without_notes(table: pd.DataFrame, roles: dict[str, str]) -> tuple[pd.DataFrame, str]:
    """Drop a row of units under the header, and totals and notes under the last reading."""
    when = table[next(roles[role] for role in ("date", "year", *TIME_ROLES) if role in roles)]
    dated = table.index[when.str.contains(r"\d{2}") & (when.str.count("[A-Za-z]{4,}") <= 2)]
    if dated.empty:
        raise InputError(f"its column {when.name!r} holds no times; choose one with columns=")
    before, after = table.index < dated.min(), table.index > dated.max()
    outside, amounts = table[before | after], table[roles[AMOUNT]]
    is_total = outside.apply(lambda column: column.str.match(TOTAL)).any(axis=1)
    lines = outside.index[amounts[before | after].str.match("[-.,]*\\d[\\d.,]*$") & ~is_total]
    if len(lines):
        line = lines[0]
        raise InputError(f"line {line} has an amount but no time")
    return table[~(before | after)], " ".join(amounts[before].unique())
