"""Where each gauge stood when it was read."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from ..._geometry.grid import crs_text
from ..._geometry.mesh import LONLAT, transformer
from .text import (
    TIME_ROLES,
    TOTAL,
    Spelling,
    find_columns,
    lacking,
    parse_numbers,
    parse_times,
    read_cells,
    settle_columns,
    with_hemisphere,
)

_PLACE = ["lon", "lat"]
_ROUNDING = 1e-3  # degrees by which two lists may differ
_MOVED = 1 / 111  # degrees of latitude: 1 km, which is another cell of a radar


def read_stations(source: bytes | pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """``id``, ``lon``, ``lat``, perhaps ``name``, and ``since`` if stations have moved."""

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
    table = table[((table != "").sum(axis=1) > 1) & ~table[roles["id"]].str.fullmatch(TOTAL)]
    stations = positions(table, roles, spelling).assign(id=table[roles["id"]])
    since = next((roles[role] for role in ("start", "date", "time") if role in roles), None)
    if since and stations["id"].duplicated().any():
        starts = table[since].replace("", "1801-01-01")
        stations["since"] = parse_times(starts, spelling.dayfirst, spelling.yearfirst)[0]
    return stations


def positions(table: pd.DataFrame, roles: dict[str, str], spelling: Spelling) -> pd.DataFrame:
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


def held_at(readings: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
    """The readings with their positions. A gauge's first position also holds before its time."""
    places, times = np.full((len(readings), 2), np.nan), readings["time"].to_numpy("M8[ns]")
    rows_of = readings.groupby("id").indices
    for gauge, own in history.dropna(subset=_PLACE).sort_values("since").groupby("id"):
        rows = rows_of.get(gauge, [])
        held = own["since"].to_numpy("M8[ns]").searchsorted(times[rows]) - 1
        places[rows] = own[_PLACE].to_numpy()[held.clip(0)]
    return readings.assign(lon=places[:, 0], lat=places[:, 1])


def locate(
    readings: pd.DataFrame, stations: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The readings that have a place; and ``lon``, ``lat`` and perhaps ``name`` of each gauge."""
    if stations is not None and "lon" in stations:
        readings = _as_listed(readings, stations)
    if "lon" not in readings:
        raise InputError("it has no lon and lat; pass a table of them with stations=")
    readings = _apart_after_moves(readings)
    columns = [name for name in (*_PLACE, "name") if name in readings]
    places = readings.groupby("id")[columns].first()
    unplaced = places.index[places[_PLACE].isna().any(axis=1)]
    if unplaced.size:
        text = f"there is no position for gauge {', '.join(unplaced[:5])}"
        if 2 * unplaced.size >= len(places):
            raise InputError(f"{text}; add it to stations=")
        warn(f"{text}, so {unplaced.size} of {len(places)} are left out; add them to stations=")
        readings, places = readings[~readings["id"].isin(unplaced)], places.drop(unplaced)
    at_zero = places.index[(places[_PLACE] == 0).all(axis=1)]
    if at_zero.size:
        warn(f"gauge {', '.join(at_zero[:5])} lies at 0° N, 0° E; give its true place in stations=")
    return readings, places


def _as_listed(readings: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """The list wins over the positions in the readings' own file."""
    ids, listed = pd.Series(readings["id"].unique()), pd.Series(stations["id"].unique())
    # Spreadsheets drop the leading zeros of ids.
    loose = listed.set_axis(listed.str.lstrip("0").str.casefold())
    loose = loose[~loose.index.duplicated(keep=False)]
    known_as = ids.where(ids.isin(listed), ids.str.lstrip("0").str.casefold().map(loose))
    pairs = pd.DataFrame({"own": ids, "id": known_as.astype(object)}).dropna()
    stations = stations.astype({"id": object}).merge(pairs, on="id")
    stations = stations.assign(id=stations["own"]).dropna(subset=_PLACE)
    if "since" not in stations:
        stations["since"] = pd.Timestamp(0)
    stations["since"] = stations["since"].fillna(pd.Timestamp(0))
    _require_one_place(_spread(stations.groupby(["id", "since"])).groupby("id").max() > _ROUNDING)
    placed = held_at(readings, stations)
    if "name" in stations:
        placed["name"] = placed["id"].map(stations.groupby("id")["name"].last())
    is_listed = placed["lon"].notna().to_numpy()
    for name in readings.columns.intersection([*_PLACE, "name"]):
        placed[name] = np.where(is_listed, placed[name], readings[name])
    return placed


def _apart_after_moves(readings: pd.DataFrame) -> pd.DataFrame:
    """A gauge keeps its id at its last place. Far from there it was another gauge."""
    spread = _spread(readings.groupby("id"))
    moved = spread.index[spread > _ROUNDING]
    if moved.empty:
        return readings
    ids, places = readings["id"].to_numpy(object).copy(), readings[_PLACE].to_numpy().copy()
    rows_of, times = readings.groupby("id").indices, readings["time"].to_numpy("M8[ns]")
    for gauge in moved:
        rows = rows_of[gauge][np.argsort(times[rows_of[gauge]], kind="stable")]
        own = pd.DataFrame(places[rows]).ffill().bfill().to_numpy()
        starts = np.flatnonzero(np.r_[True, np.abs(np.diff(own, axis=0)).max(1) > _ROUNDING])
        # Two gauges of one id, or a slip in one row, are no move.
        is_mixed = (times[rows][starts[1:]] == times[rows][starts[1:] - 1]).any()
        is_single = np.diff(np.r_[starts, rows.size]) == 1
        is_slip = is_single[1:-1].any() or (is_single.any() and rows.size < 2 * starts.size + 2)
        _require_one_place(pd.Series({gauge: is_mixed or is_slip}))
        name, place = gauge, own[-1]
        for stay in np.split(np.arange(rows.size), starts[1:])[::-1]:
            east, north = own[stay[-1]] - place
            if np.hypot(east * np.cos(np.radians(place[1])), north) > _MOVED:
                name = f"{gauge} until {times[rows[stay[-1]]].astype('M8[D]')}"
                place = own[stay[-1]]
                warn(f"gauge {gauge} has moved, so its earlier readings have the id {name!r}")
            ids[rows[stay]], places[rows[stay]] = name, place
    return readings.assign(id=ids, lon=places[:, 0], lat=places[:, 1])


def _spread(groups: "pd.api.typing.DataFrameGroupBy") -> pd.Series:
    return (groups[_PLACE].max() - groups[_PLACE].min()).max(axis=1)


def _require_one_place(has_several: pd.Series) -> None:
    for gauge in has_several.index[has_several]:
        raise InputError(
            f"gauge {gauge!r} has several positions; give each its own id, or one with stations="
        )
