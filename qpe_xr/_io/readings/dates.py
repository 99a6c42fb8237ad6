"""Dates as people type them, to UTC."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from dateutil import parser

from ..._core.errors import InputError, warn

_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)\b")
_COMPACT = re.compile(r"((?:19|20)\d{6})[T _]?(\d\d)?:?(\d\d)?:?(\d\d)?(?:\.0+)?(Z)?")
_ZONES = {"CET": 3600, "CEST": 7200, "MEZ": 3600, "MESZ": 7200, "EET": 7200, "EEST": 10800}
_EXCEL_EPOCH = datetime(1899, 12, 30)
_UNIX_EPOCH = datetime(1970, 1, 1)


def parse_times(cells: pd.Series, dayfirst: bool | None) -> tuple[np.ndarray, np.ndarray]:
    """The times, and which of them are in UTC because they state their zone."""
    codes, distinct = pd.factorize(cells)
    texts = [unicodedata.normalize("NFKC", text) for text in distinct]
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


def _day_comes_first(texts: Sequence[str]) -> bool:
    dates = [
        match
        for text in texts
        if (match := _NUMERIC_DATE.search(text)) and not re.match(r"\d{4}", text)
    ]
    if any(int(date[1]) > 12 for date in dates) or all(date[2] == "." for date in dates):
        return True
    if any(int(date[3]) > 12 for date in dates):
        return False
    for date in dates:
        if int(date[1]) != int(date[3]):
            raise InputError(
                f"{date[0]!r} may have its day or its month first; pass dayfirst=True or False"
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
            utc[order], unsettled = np.datetime64("NaT"), unsettled + order.size
        else:
            utc[order[order.size // 2 :]] = late[order[-1]].to_datetime64()
    if unsettled:
        warn(
            f"{unsettled} readings fall in the hour that the clocks repeat, and have no twin to "
            "tell which time they mean; they are taken as missing"
        )
    return utc
