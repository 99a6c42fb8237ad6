"""Dates as people type them, to UTC."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
from dateutil import parser

from ...._core.errors import InputError, warn

_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)\b")
_SHORT_DATE = re.compile(r"(?<![\d./:-])(\d\d?)([./-]) ?(\d\d?)\2 ?(\d\d?)(?![\d./:-])")
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # where year, month and day stand
_SHORTEST_MONTH = 28  # days
_COMPACT = re.compile(r"((?:19|20)\d{6})[T _]?(\d\d)?:?(\d\d)?:?(\d\d)?(?:\.0+)?(Z)?")
_ZONES = {"CET": 3600, "CEST": 7200, "MEZ": 3600, "MESZ": 7200, "EET": 7200, "EEST": 10800}
_EXCEL_EPOCH = datetime(1899, 12, 30)
_UNIX_EPOCH = datetime(1970, 1, 1)


def parse_times(
    cells: pd.Series, dayfirst: bool | None, yearfirst: bool | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The times, and which of them are in UTC because they state their zone."""
    codes, distinct = pd.factorize(cells)
    texts = [unicodedata.normalize("NFKC", text) for text in distinct]
    texts = _with_whole_years(texts, dayfirst, yearfirst)
    dayfirst = _day_comes_first(texts) if dayfirst is None else dayfirst
    times, zoned = np.empty(len(texts), "datetime64[ns]"), np.zeros(len(texts), bool)
    for number, text in enumerate(texts):
        try:
            moment = _parse(text, dayfirst)
            if not 1800 < moment.year < 2200:
                raise ValueError(text)
        except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
            raise InputError(
                f"line {cells.index[np.argmax(codes == number)]}: {text!r} is not a time; write it "
                "like 2021-08-23 09:50, and give a local zone with timezone="
            ) from None
        offset = moment.utcoffset()
        zoned[number] = offset is not None
        times[number] = moment.replace(tzinfo=None) - (offset or timedelta())
    return times[codes], zoned[codes]


def looks_like_time(text: str) -> bool:
    return bool(re.match(r"\d{4}[-/.]\d\d?[-/.]\d|(19|20)\d{6}", text) or _NUMERIC_DATE.match(text))


def _with_whole_years(texts: list[str], dayfirst: bool | None, yearfirst: bool | None) -> list[str]:
    """Dates such as 22-08-04 in ISO's form."""
    short = {found[0]: found for text in texts if (found := _SHORT_DATE.search(text))}
    allowed = {"dmy": dayfirst is not False, "mdy": not dayfirst, "ymd": not dayfirst}
    if yearfirst is not None:
        allowed = {k: yearfirst if k == "ymd" else v and not yearfirst for k, v in allowed.items()}
    readings = {}
    for order in (order for order in _ORDERS if allowed[order] and short):
        with suppress(ValueError):
            readings[order] = tuple(_short_date(one, order) for one in short.values())
    if not readings:
        return texts
    days = _settled(readings, has_clock=any(":" in text for text in texts))
    first = next(iter(short.values()))
    usual = "mdy" if dayfirst is False else "dmy" if first[2] == "." else None
    if days is None and usual in readings:
        days = readings[usual]
        if "ymd" in readings:
            warn(f"the date {first[0]} is taken as {days[0]}; yearfirst=True or False settles it")
    if days is None:
        ways = {"dmy": "dayfirst=True", "mdy": "dayfirst=False, yearfirst=False"}
        choices = (f"{ways.get(k, 'yearfirst=True')} for {v[0]}" for k, v in readings.items())
        raise InputError(f"{first[0]!r} can be read in several ways; pass {', or '.join(choices)}")
    whole = dict(zip(short, map(str, days), strict=True))
    return [_SHORT_DATE.sub(lambda found: whole[found[0]], text, count=1) for text in texts]


def _short_date(found: re.Match[str], order: str) -> date:
    year, month, day = (found.group(1, 3, 4)[place] for place in _ORDERS[order])
    if len(year) < 2:
        raise ValueError(year)
    latest = date.today().year + 1
    return date(latest - (latest - int(year)) % 100, int(month), int(day))


def _settled(readings: dict[str, tuple[date, ...]], has_clock: bool) -> tuple[date, ...] | None:
    """From row to row it is the day that changes, not the month or the year."""
    ways = set(readings.values())
    if len(ways) == 1:
        return ways.pop()
    may_be_monthly = not has_clock and any(all(one.day == 1 for one in way) for way in ways)
    if may_be_monthly or len(next(iter(ways))) < 2:
        return None
    for arranged in (np.array, np.sort):
        gaps = {way: np.diff(arranged([day.toordinal() for day in way])) for way in ways}
        daily = [way for way in ways if np.median(np.abs(gaps[way])) < _SHORTEST_MONTH]
        if len(daily) == 1:
            return daily[0]
    return None


def _day_comes_first(texts: Sequence[str]) -> bool:
    dates = [
        match
        for text in texts
        if (match := _NUMERIC_DATE.search(text)) and not re.match(r"\d{4}", text)
    ]
    if any(int(one[1]) > 12 for one in dates) or all(one[2] == "." for one in dates):
        return True
    if any(int(one[3]) > 12 for one in dates):
        return False
    for one in dates:
        if int(one[1]) != int(one[3]):
            raise InputError(
                f"{one[0]!r} may have its day or its month first; pass dayfirst=True or False"
            )
    return True


def _parse(text: str, dayfirst: bool) -> datetime:
    if compact := _COMPACT.fullmatch(text):
        hours, minutes, seconds = (int(part or 0) for part in compact.groups()[1:4])
        day = datetime.fromisoformat(f"{compact[1]}T00{compact[5] or ''}")
        return day + timedelta(hours=hours, minutes=minutes, seconds=seconds)
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return _EXCEL_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86400))
    if re.fullmatch(r"\d{9,10}(\.0*)?|\d{12,13}", text):
        seconds_since = float(text) / (1000 if float(text) > 1e11 else 1)
        return datetime.fromisoformat(f"{_UNIX_EPOCH + timedelta(seconds=seconds_since)}Z")
    text, midnights = re.subn(r"(?<=[ T])24(?=:00)", "00", text)
    try:
        return datetime.fromisoformat(text) + timedelta(days=midnights)
    except ValueError:
        pass
    # dateutil reads UTC+1 the POSIX way, as one hour behind.
    text = re.sub(r"(UTC|GMT)\s*(?=[+-])", "", text)
    text = re.sub(r"(?<=\s)(\d\d?)[.h](\d\d)$", r"\1:\2", text)
    dayfirst = dayfirst and not re.match(r"\d{4}", text)
    with warnings.catch_warnings():
        warnings.simplefilter("error", parser.UnknownTimezoneWarning)
        readings = {
            parser.parse(text, default=default, dayfirst=dayfirst, tzinfos=_ZONES)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        }
    if len(readings) > 1:  # the text lacks its year, month or day
        raise ValueError(text)
    return readings.pop() + timedelta(days=midnights)


def local_to_utc(times: np.ndarray, ids: np.ndarray, timezone: str) -> np.ndarray:
    """The hour that autumn repeats is told by the order of each gauge's rows; else it is NaT."""
    zone = re.sub(r"^(?:UTC|GMT)?([+-])(\d\d?)$", lambda m: f"{m[1]}{int(m[2]):02d}:00", timezone)
    local = pd.DatetimeIndex(times)
    try:
        early, late = (
            local.tz_localize(zone, np.full(times.size, summer), "shift_forward").tz_convert(None)
            for summer in (True, False)
        )
    except (KeyError, ValueError, TypeError):
        raise InputError(
            f"timezone={timezone!r} is unknown; use a name like 'Europe/Bratislava', or '+01:00'"
        ) from None
    utc = early.to_numpy().copy()
    repeated = np.flatnonzero(early != late)
    rows = pd.Series(repeated).groupby([ids[repeated], times[repeated]])
    unsettled = 0
    for (gauge, _), pair in rows:
        own = times[ids == gauge]
        order = pair.to_numpy()[:: 1 if own[0] <= own[-1] else -1]
        if order.size % 2:
            utc[order], unsettled = np.datetime64("NaT", "s"), unsettled + order.size
        else:
            utc[order[order.size // 2 :]] = late[order[-1]].to_datetime64()
    if unsettled:
        warn(
            f"{unsettled} readings fall in the hour that the clocks repeat, and have no twin to "
            "tell which time they mean; they are taken as missing"
        )
    return utc
