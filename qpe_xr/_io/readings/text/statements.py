"""What a table states beside its readings: in comments, in column names, or in other columns."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...._core.errors import InputError, warn
from ...._core.gauges import AMOUNT
from ...._core.units import amount_factor, rate_factor
from .columns import is_local_time

_ZONE_COLUMN = r"(?i)tz|tz.?(cd|name)|time.?zone|zeitzone|(utc|gmt).?offset"
_UNIT_COLUMN = r"(?i)units?|uom|einheit|unit.?(code|name|of.?measure(ment)?)"
_KIND_COLUMN = r"(?i)(param(eter)?|variable|element|quantity|data.?type|messgr\w+).?(id|name|code)?"
_USGS_RAIN = "_00045(?:_|$)"  # its code for precipitation, which is in inches
_ANY_VALUE = r"(?i)(value|amount|wert)\b.*"
_RAIN = r"(?i).*(rain|precip|prcp|niederschlag|neerslag|pluie|pioggia).*|rr\w?|r1|rsk?"
_ABOUT_TIMES = r"(?i)\b(times?|timestamps?|time.?zone|tz|dates|zeit(en|zone|bezug)?|clock)\b"
_A_MOMENT = r"\d{4}-\d\d-\d\d|\d[./]\d+[./]\d\d|(?<![+\-\d])\d\d?:\d\d"  # as in "exported at ..."
_ZONE_NAME = (
    r"\b(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific)/[\w/-]+"
)
_OFFSET = r"(?i)(?:\b(?:UTC|GMT)\s*|^)([+-])\s*(\d\d?)(?::?(\d\d))?(?![\d.])"


def _named(table: pd.DataFrame, roles: Mapping[str, str], pattern: str) -> pd.Series | None:
    names = [n for n in table.columns if re.fullmatch(pattern, n) and n not in roles.values()]
    return table[names[0]] if len(names) == 1 else None


def rows_of_rain(table: pd.DataFrame, roles: Mapping[str, str]) -> pd.DataFrame:
    """A column called ``value`` may hold many quantities, which another column names."""
    kinds = _named(table, roles, _KIND_COLUMN)
    if kinds is None or not re.fullmatch(_ANY_VALUE, roles[AMOUNT]):
        return table
    named = [kind for kind in kinds.unique() if kind]
    rain = [kind for kind in named if re.fullmatch(_RAIN, kind)]
    if len(rain) == 1:
        return table[kinds == rain[0]]
    if len(named) > 1:
        raise InputError(
            f"its column {kinds.name!r} names several quantities ({', '.join(named[:5])}); pass a "
            "DataFrame with only the rows of rain"
        )
    if named:
        warn(f"the gauge file's {kinds.name!r} is {named[0]!r}, which is taken to be rain")
    return table


def unit_in_column(table: pd.DataFrame, roles: Mapping[str, str]) -> str | None:
    if "agency_cd" in table and table.columns.str.contains(_USGS_RAIN).any():
        return "in"
    cells = _named(table, roles, _UNIT_COLUMN)
    units = [] if cells is None else [unit for unit in cells.unique() if unit]
    meanings = {(amount_factor(unit), rate_factor(unit)) for unit in units}
    if not any(map(any, meanings)) and not re.fullmatch(_ANY_VALUE, roles[AMOUNT]):
        return None  # it may name the instrument
    if len(meanings) > 1:
        raise InputError(f"its rows are in {' and '.join(units[:5])}; open each unit by itself")
    return units[0] if units else None


def stated_zone(table: pd.DataFrame, roles: Mapping[str, str], preamble: str) -> str | None:
    """The zone of the times, ``"local"`` if that is all that is known, or None for UTC."""
    cells = _named(table, roles, _ZONE_COLUMN)
    if cells is None:
        lines = [line for line in preamble.split("\n")[:-1] if re.search(_ABOUT_TIMES, line)]
        zones = {_zone(line) for line in lines if not re.search(_A_MOMENT, line)} - {None}
    else:
        texts = [re.sub(r"^(?=\d)", "+", text) for text in cells.unique() if text]
        zones = {_zone(text) or ("UTC" if text == "Z" else "local") for text in texts}
    if len(zones) > 1:
        return "local"
    return next(iter(zones - {"UTC"}), None)


def _zone(text: str) -> str | None:
    if offset := re.search(_OFFSET, text):
        return f"{offset[1]}{int(offset[2]):02d}:{offset[3] or '00'}"
    if name := re.search(_ZONE_NAME, text):
        return name[0]
    if re.search(r"\b(UTC|GMT)\b", text):
        return "UTC"
    text = re.sub(r"(?i)\blocal\s+(?!time|standard|clock)(?=\w)", "", text)  # "a local network"
    return "local" if is_local_time(text) else None


def stated_position(preamble: str) -> dict[str, float]:
    """``lon`` and ``lat``, if the lines above the table give one of each."""
    found = {}
    for role, word in {"lon": "lon(?:g|gitude)?", "lat": "lat(?:itude)?"}.items():
        pattern = rf"(?i)\b{word}\b[\s:=;,\"]*(-?\d{{1,3}}[.,]\d+)(?![\d.'])\s*°?\s*([NSEW]\b)?"
        values = set(re.findall(pattern, preamble.rpartition("\n")[0]))
        if len(values) != 1:
            return {}
        number, side = values.pop()
        degrees = float(number.replace(",", "."))
        found[role] = -abs(degrees) if side.upper() in ("S", "W") else degrees
    return found


def with_hemisphere(degrees: np.ndarray, name: str) -> np.ndarray:
    """A column such as ``lon (°W)`` counts the other way, unless its numbers have signs."""
    is_reversed = re.search(r"(?i)[(\[](°|deg(rees)?)?[\s_]*([WS]|west|south)[)\]]", name)
    return -degrees if is_reversed and not (degrees < 0).any() else degrees


def named_interval(name: str) -> np.timedelta64 | None:
    """The length in a name such as ``rain_24h``."""
    if found := re.search(r"(?i)(?<![\d.,/])(\d{1,4})\s?(h|hr|min)(?![a-z\d])", name):
        return np.timedelta64(int(found[1]), "m" if found[2].lower() == "min" else "h")
    return None
