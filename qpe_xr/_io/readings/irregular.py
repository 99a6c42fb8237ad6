"""Readings that are no sums over one interval: counters, tips, and intervals that change."""

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.time import EPOCH, MINUTE, ceil_time, duration_text

_TIP_INTERVAL = 5 * MINUTE  # for a tip log without interval=
_RUN = 4  # equal gaps in a row that show a gauge's interval
_MOST_VALUES = 50_000_000
_ALWAYS_ALLOWED, _MOST_PER_ROW = 2_000_000, 1000  # intervals; one wrong date must not fill memory
_DIP_LASTS = pd.Timedelta("24h")  # wind and the day's warmth pass; what stays lower has evaporated
_DROPOUT_ROWS, _DROPOUT_MM = 6, 5.0  # so many rows far under a count this high may be no reset


def rises(counts: pd.Series) -> pd.Series:
    """The rain that a counter on a time index shows. If it falls by half, it was reset."""
    values = counts.to_numpy(float).copy()
    for fall in np.flatnonzero(values[1:] < values[:-1] / 2) + 1:
        level, after = values[fall - 1], values[fall : fall + _DROPOUT_ROWS + 1]
        back = np.argmax(after >= level / 2)
        if level >= _DROPOUT_MM and 0.95 * level <= after[back] < 1.5 * level:
            values[fall : fall + back] = level
    is_reset = np.r_[False, values[1:] < values[:-1] / 2][: values.size]
    risen = np.full(values.size, np.nan)
    for run in np.split(np.arange(values.size), np.flatnonzero(is_reset)):
        own = pd.Series(values[run], counts.index[run])
        highest = np.fmax(own.rolling(_DIP_LASTS).max(), own.rolling(2).max())
        risen[run] = (own - highest.shift()).clip(lower=0)
    return pd.Series(np.where(is_reset, values, risen).round(6), counts.index)


def with_extra_rows_added(
    readings: pd.DataFrame, label: str | None, are_rates: bool, are_counts: bool
) -> pd.DataFrame:
    """Some loggers write further rows when it rains. Those belong to a regular row beside them."""
    ordered = readings.reset_index(drop=True).sort_values(["id", "time"], kind="stable")
    gaps = ordered.groupby("id")["time"].diff().dt.round("min")
    gaps = gaps.where(gaps > pd.Timedelta(0))
    is_dry = (ordered.groupby("id")["amount"].diff() if are_counts else ordered["amount"]) == 0
    seconds = gaps.dt.total_seconds()
    usual = seconds.where(is_dry).groupby(ordered["id"]).transform("median")
    usual = pd.to_timedelta(usual.fillna(seconds.groupby(ordered["id"]).transform("median")), "s")
    amounts, extra = readings["amount"].to_numpy(float).copy(), np.zeros(len(readings), bool)
    for _, whole in ordered[ordered["id"].isin(ordered["id"][gaps < usual])].groupby("id"):
        own = whole.drop_duplicates(["time", "amount"])
        times, rows = own["time"].dt.round("min").to_numpy("M8[ns]"), own.index.to_numpy()
        step = usual[rows[0]].to_timedelta64()
        phase = pd.Series((times - EPOCH) % step).mode()[0].to_timedelta64()
        ends = ceil_time(times, step, EPOCH + phase)
        between = (ends != times) & np.isin(ends, times) & np.isin(ends - step, times)
        # Many dry rows between the others are a faster rhythm.
        if (gaps[rows] == step).sum() < _RUN - 1 or is_dry[rows[between]].sum() >= _RUN:
            continue
        into = rows[times.searchsorted((ends - step if label == "start" else ends)[between])]
        if are_rates:
            shares = gaps[rows].shift(-1) if label == "start" else gaps[rows]
            touched = np.r_[rows[between], np.unique(into)]
            amounts[touched] *= shares[touched].to_numpy() / step
        if not are_counts:  # a counter's regular row holds it already
            np.add.at(amounts, into, np.nan_to_num(amounts[rows[between]]))
        extra[np.r_[rows[between], whole.index.difference(rows)]] = True
    if not extra.any():
        return readings
    warn(f"{extra.sum()} rows lie between the regular ones, and their rain is added to those")
    return readings.assign(amount=amounts.round(6))[~extra]


def looks_like_tips(readings: pd.DataFrame, cumulative: bool) -> bool:
    """A tip log has no dry readings, and its times follow no rhythm."""
    ordered = readings.dropna(subset="amount").sort_values(["id", "time"])
    gaps = ordered.groupby("id")["time"].diff().dropna().dt.total_seconds()
    amounts = ordered.groupby("id")["amount"].diff().dropna() if cumulative else ordered["amount"]
    if len(gaps) < 2 or (amounts == 0).mean() > (0.2 if cumulative else 0):
        return False
    rounded = ordered["time"].dt.round("5min")
    on_the_clock = (abs(ordered["time"] - rounded) < pd.Timedelta("10s")).all()
    return bool(
        not on_the_clock and (abs(gaps - gaps.median()) <= 0.1 * gaps.median()).mean() < 0.7
    )


def sum_tips(
    readings: pd.DataFrame, asked: np.timedelta64 | None, cumulative: bool
) -> tuple[pd.DataFrame, np.timedelta64]:
    """Between a gauge's first and last row, an interval without a tip is dry."""
    if asked is None:
        warn(f"this is a log of tips, summed to {duration_text(_TIP_INTERVAL)}; see interval=")
    length, tips = (
        asked or _TIP_INTERVAL,
        readings.dropna(subset="amount").sort_values(["id", "time"], kind="stable"),
    )
    if cumulative:
        counts = tips.set_index("time").groupby("id")["amount"]
        tips["amount"] = counts.transform(rises).fillna(0).to_numpy()
    tips["time"] = ceil_time(tips["time"].to_numpy("datetime64[ns]"), length)
    parts = []
    for gauge, own in tips.groupby("id"):
        sums = own.groupby("time")["amount"].sum()
        _require_size((sums.index[-1] - sums.index[0]) / length * tips["id"].nunique(), len(tips))
        sums = sums.asfreq(pd.Timedelta(length), fill_value=0).round(6)
        parts.append(pd.DataFrame({"id": gauge, "time": sums.index, "amount": sums.to_numpy()}))
    return pd.concat(parts), length


def changing_lengths(readings: pd.DataFrame, label: str | None) -> pd.Series | None:
    """Each row's interval, if some gauge keeps one rhythm for a while and then another."""
    ordered = readings.reset_index(drop=True).sort_values(
        ["id", "time"], ascending=label != "start"
    )
    gaps = ordered.groupby("id")["time"].diff().abs().dt.round("min")
    runs = gaps.groupby((gaps != gaps.shift()).cumsum()).transform("size")
    steady = gaps.where((runs >= _RUN) & (gaps > pd.Timedelta(0)))
    by_gauge = steady.groupby(ordered["id"])
    if by_gauge.nunique().max() < 2:
        return None
    lengths = by_gauge.bfill().fillna(by_gauge.ffill()).fillna(steady.min())
    return lengths.mask((gaps < lengths) & (gaps > pd.Timedelta(0)), gaps).sort_index()


def sum_lengths(
    readings: pd.DataFrame, asked: np.timedelta64 | None
) -> tuple[pd.DataFrame, np.timedelta64]:
    """Rows that end at ``time`` after ``length``, as sums over one interval that they fill."""
    rows = readings.dropna(subset="amount").drop_duplicates(["id", "time", "length", "amount"])
    if (rows["length"] <= pd.Timedelta(0)).any():
        raise InputError(f"line {rows['length'].idxmin()} ends before it starts")
    counts = rows.loc[rows["amount"] > 0, "length"].value_counts()
    counts = counts if len(counts) else rows["length"].value_counts().head(1)
    usual = counts.index[counts >= min(_RUN - 1, counts.max())].max()
    length = asked or usual.to_timedelta64()
    longest = (
        rows.loc[rows["length"] <= length].sort_values("length")["time"].tail(1).to_numpy("M8[ns]")
    )
    origin = longest[0] if longest.size and (rows["length"] == length).any() else EPOCH
    end = rows["time"].to_numpy("datetime64[ns]")
    start = end - rows["length"].to_numpy("timedelta64[ns]")
    last = ceil_time(end, length, origin)
    spans = (last - ceil_time(start + np.timedelta64(1, "ns"), length, origin)) // length + 1
    # No rain at all can be split over any intervals.
    fits = (spans == 1) | (rows["amount"].to_numpy() == 0)
    if not fits.all():
        text = (
            f"{(~fits).sum()} readings, of up to {duration_text((end - start)[~fits].max())}, "
            f"do not fit into intervals of {duration_text(length)}"
        )
        if asked is None:
            raise InputError(f"{text}; choose the length of the sums with interval=")
        warn(f"{text}, and are taken as missing")
    elif asked is None:
        warn(f"the readings' intervals differ, so all are summed to {duration_text(length)}")
    _require_size(spans[fits].sum(), len(rows))
    row = np.repeat(np.flatnonzero(fits), spans[fits])
    ends = last[row] - length * (np.arange(row.size) - np.searchsorted(row, row))
    seconds = (np.minimum(end[row], ends) - np.maximum(start[row], ends - length)) / length
    pieces = pd.DataFrame(
        {
            "id": rows["id"].to_numpy()[row],
            "time": ends,
            "amount": rows["amount"].to_numpy()[row],
            "share": seconds,
        }
    )
    sums = pieces.groupby(["id", "time"], as_index=False).sum()
    return sums.assign(amount=sums["amount"].round(6).where(abs(sums["share"] - 1) < 1e-3)), length


def _require_size(count: float, rows: int) -> None:
    if count > min(_MOST_VALUES, max(_ALWAYS_ALLOWED, _MOST_PER_ROW * rows)):
        raise InputError(f"its {rows:,} rows span {count:,.0f} intervals; check the dates")
