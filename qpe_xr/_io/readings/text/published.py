"""Applying an entry of ``layouts`` to a file."""

import calendar
import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ...._core.errors import InputError, warn
from ...._core.gauges import AMOUNT
from .layouts import HEADERLESS, LAYOUTS, MONTH_DAY, MONTH_LINE, Layout

_LINES_TRIED = 3  # DWD's list has two lines above its rows
_METAR_CLOCK = r"\b\d\d(\d\d)\d\dZ\b"


def with_header(text: str) -> str:
    """A file of fixed-width lines, or one without a header, as an ordinary table."""
    lines = [line for line in text.split("\n", 50)[:50] if line.strip()][:_LINES_TRIED]
    rows: Iterator[Sequence[str]]
    if any(re.match(MONTH_LINE, line) for line in lines):
        rows, header = _days(text), HEADERLESS[-1][1]
    else:
        found = [
            entry for entry in HEADERLESS if any(re.fullmatch(entry[0], line) for line in lines)
        ]
        if not found:
            return text
        matches = (re.fullmatch(found[0][0], line) for line in text.split("\n"))
        rows, header = (match.groups() for match in matches if match), found[0][1]
    table = io.StringIO()
    csv.writer(table, lineterminator="\n").writerows([header.split(), *rows])
    return table.getvalue()


def _days(text: str) -> Iterator[Sequence[str]]:
    for line in text.split("\n"):
        if (start := re.match(MONTH_LINE, line)) and start[3] == "PRCP":
            days = calendar.monthrange(int(start[2][:4]), int(start[2][4:]))[1]
            for day, (value, flag) in enumerate(
                re.findall(MONTH_DAY, line[start.end() :])[:days], 1
            ):
                yield start[1], f"{start[2]}{day:02d}", start[3], value, flag


def find_layout(
    names: Sequence[str], given: Mapping[str, str]
) -> tuple[Layout, dict[str, list[str]]] | None:
    """The layout of a header, and the columns that fit each role."""
    if sum(name[:1].isdigit() for name in names) > len(names) / 2:
        return None  # a row of readings, of which many are tried
    for layout in LAYOUTS:
        roles = {}
        for role, pattern in layout.columns.items():
            # A logger's columns have any name, but a service's own column has its own unit.
            chosen = given.get(role) if layout.units is None else None
            roles[role] = [
                n for n in names if (n == chosen if chosen else _fits(layout, pattern, n))
            ]
            if not roles[role] or given.get(role, roles[role][0]) not in roles[role]:
                break
        else:
            return layout, roles
    return None


def _fits(layout: Layout, pattern: str, name: str) -> bool:
    """A spreadsheet's user may have changed the case of a header, or its spaces."""
    if layout.exact_names:
        return re.fullmatch(pattern, name) is not None
    loose = pattern.replace("_", "[_ ]?").replace("HourlyP", "Hourly[_ ]?P")
    return any(re.fullmatch(loose, one, re.I) for one in (name, name.replace("_", " ")))


def warn_if_lower_case_layout(names: Sequence[str], given: Mapping[str, str]) -> None:
    """A table with no unit is read as mm, which may be wrong for a service's renamed columns."""
    found = find_layout([name.upper() for name in names], given)
    if found and found[0].exact_names:
        warn(
            f"the amounts are taken as mm, but in capitals the header would be that of "
            f"{found[0].name}, which also comes in other units; pass units= to settle it"
        )


def chosen_columns(layout: Layout, candidates: Mapping[str, list[str]]) -> dict[str, str]:
    amounts = list(dict.fromkeys(candidates[AMOUNT]))
    if len(amounts) > 1:
        amounts = [
            n for n in amounts if not re.search(r"(?i)rate|intens|cum|_(avg|max|min)$", n)
        ] or amounts
    if len(amounts) > 1:
        raise InputError(
            f"the columns {' and '.join(map(repr, amounts))} could each be the rain; choose with "
            f"columns={{{AMOUNT!r}: ...}}"
        )
    return {role: names[0] for role, names in candidates.items()} | {AMOUNT: amounts[0]}


def usable_rows(layout: Layout, table: pd.DataFrame, roles: Mapping[str, str]) -> pd.DataFrame:
    """The rows that hold readings, with failed readings blank and traces as 0."""
    table = table.loc[:, ~table.columns.duplicated()]
    if layout.good_kind:
        table = table[table[roles["kind"]] == layout.good_kind]
    if layout.clock == "standard" and len(table):  # corrected reports come at other minutes
        minutes = table[roles["time"]].str.extract(r":(\d\d)")[0]
        table = table[
            minutes == minutes.groupby(table[roles["id"]]).transform(lambda m: m.mode().max())
        ]
    amounts = table[roles[AMOUNT]]
    if layout.counter:  # rows of the logger's other channels and events
        table, amounts = table[amounts != ""], amounts[amounts != ""]
    if table.empty:
        raise InputError(f"it has the layout of {layout.name}, but no reading of rain")
    amounts = amounts.mask(amounts.isin(layout.trace), "0")
    if layout.bad_flag:
        amounts = amounts.mask(table[roles["flag"]].str.fullmatch(layout.bad_flag), "")
    return table.assign(**{roles[AMOUNT]: amounts})


def layout_units(layout: Layout, table: pd.DataFrame, roles: Mapping[str, str]) -> str | None:
    if layout.units_by is None:
        return layout.units
    cells = table[roles[layout.units_by[0]]]
    unit = next(u for pattern, u in layout.units_by[1].items() if cells.str.contains(pattern).any())
    if not unit:
        raise InputError(f"{layout.name} comes in mm and in inches; say which with units=")
    return unit


def stated_facts(layout: Layout, text: str) -> pd.DataFrame:
    """The stations that the text above the table describes, with a row for each position."""
    facts = pd.DataFrame(index=[0])
    for pattern in layout.facts:
        found = pd.DataFrame(match.groupdict() for match in re.finditer(pattern, text, re.I))
        if len(found):
            found = found if "lon" in found else found.tail(1)
            facts = facts.drop(columns=found.columns, errors="ignore").merge(found, how="cross")
    return facts


def shifts(layout: Layout, times: pd.Series) -> pd.Series:
    """From each stated time to the end of its interval, by the rule that held then."""
    shift = pd.Series(pd.Timedelta(layout.shift), times.index)
    if layout.before is None:
        return shift
    return shift.mask(times < pd.Timestamp(layout.before[0]), pd.Timedelta(layout.before[1]))


def single_intervals(amounts: pd.Series, counts: pd.Series) -> pd.Series:
    """Rain that was left in the gauge for several intervals is no reading of the last one."""
    is_longer = (pd.to_numeric(counts, errors="coerce") > 1) & (amounts > 0)
    if is_longer.any():
        warn(
            f"{is_longer.sum()} readings, of {amounts[is_longer].sum():g} mm in all, are sums over "
            f"several intervals ({counts.name}), and are taken as missing"
        )
    return amounts.mask(is_longer)


def fixed_zone(layout: Layout, column: str, timezone: str | None) -> str | None:
    """The zone of a logger's clock: the one given, or the one in the name of its time column."""
    if layout.clock == "standard":
        return None
    if timezone is None and layout.clock.startswith(("+", "-")):
        warn(f"{layout.name} keeps local time, which is taken as UTC{layout.clock}; see timezone=")
        return layout.clock
    if timezone is not None or layout.clock != "logger":
        return timezone
    if stated := re.search(r"(?i)(?:GMT|UTC)[ _]?([+-]\d\d):?(\d\d)", column):
        return f"{stated[1]}:{stated[2]}"
    if "(" not in column and not re.search(r"(?i)GMT.*\d", column):
        warn(f"a {layout.name} file states no time zone, so UTC is assumed; see timezone=")
    elif "UTC" not in column:
        raise InputError(f"{column!r} is local time; pass its zone, as timezone='-05:00'")
    return None


def standard_offsets(
    readings: pd.DataFrame, table: pd.DataFrame, timezone: str | None
) -> np.ndarray:
    """How far each row's local standard time is ahead of UTC."""
    hours = pd.Series(np.nan, readings.index)
    table = table.rename(columns=str.upper)
    if "REM" in table:  # the report itself, with its time in UTC
        ahead = readings["time"].dt.hour - table["REM"].str.extract(_METAR_CLOCK)[0].astype(float)
        hours = ((ahead + 11) % 24 - 11).groupby(readings["id"]).transform("median").round()
    if timezone is not None:
        seasons = pd.DatetimeIndex(["2020-01-15", "2020-07-15"]).tz_localize(timezone)
        hours[:] = min(day.utcoffset() for day in seasons).total_seconds() / 3600
    elif hours.isna().any():
        if "lon" not in readings:
            raise InputError(
                "its times are local standard time; pass the zone, as timezone='-05:00'"
            )
        warn("the zone of its local standard time is guessed from the longitude; pass timezone=")
        hours = hours.fillna((readings["lon"] / 15).round())
    return pd.to_timedelta(hours, "h").to_numpy()
