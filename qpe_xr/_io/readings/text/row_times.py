"""The time of each row of a table, from whichever columns hold it."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...._core.errors import InputError
from ...._core.time import SECOND
from .cells import Spelling
from .columns import is_local_time
from .dates import local_to_utc, parse_times

TIME_ROLES = ("end", "time", "start", "date", "year", "month", "day", "hour", "minute")


def with_times(
    readings: pd.DataFrame,
    table: pd.DataFrame,
    roles: dict[str, str],
    spelling: Spelling,
    own_zone: str | None = None,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """``own_zone`` is from ``stated_zone``; the user's wins over it."""
    ids = readings["id"].to_numpy()
    zone = spelling.timezone or (None if own_zone == "local" else own_zone)
    are_dates: list[bool] = []

    def in_utc(role: str) -> np.ndarray:
        texts = _time_texts(table, roles, role)
        times, zoned = parse_times(texts, spelling.dayfirst, spelling.yearfirst)
        are_dates.append(not (zoned.any() or (times - times.astype("datetime64[D]")).any()))
        if spelling.read_at is not None:
            if not are_dates[-1]:
                raise InputError("read_at= is for dates without times, but the file states its own")
            times += spelling.read_at
        name = roles.get(role, "")
        if spelling.timezone is None and re.search(r"(?i)(?<![a-z])(utc|gmt)(?!\s*[+-])", name):
            return times
        if zone is not None:
            times[~zoned] = local_to_utc(times[~zoned], ids[~zoned], zone)
        elif (own_zone or is_local_time(name)) and not zoned.all():
            raise InputError(f"{name!r} is local time; pass timezone='Europe/...'")
        return times

    role = next(role for role in TIME_ROLES if role in roles)
    if {"time", "start", "end"} <= roles.keys():  # start and end then tell when the station ran
        role = "time"
    times = in_utc(role)
    stated: dict[str, Any] = {"label": role if role in ("start", "end") else None}
    readings = readings.assign(time=times)
    if role == "end" and "start" in roles:
        # An interval may be written from its first to its last second.
        spans = times - in_utc("start")
        lengths = pd.Series(spans).dt.ceil("min" if spans.max() > 59 * SECOND else "s")
        if lengths.nunique() == 1 and lengths.min() > pd.Timedelta(0):
            stated["interval"] = lengths.min().to_timedelta64()
        elif lengths.nunique() > 1:
            readings["length"] = lengths.to_numpy()
    stated["dates_only"] = all(are_dates) and spelling.read_at is None
    return readings, stated


def _time_texts(table: pd.DataFrame, roles: dict[str, str], role: str) -> pd.Series:
    """The date and the time of day, joined from however many columns they are in."""
    cells = {key: table[name] for key, name in roles.items() if key in TIME_ROLES}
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
    day = cells["date"].str.replace(r"[T ]00:00:00$", "", regex=True)
    return day + " " + clock.str.replace(r"^(\d):", r"0\1:", regex=True)
