"""A text table or a spreadsheet as cells of text, under the row that names its columns."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from ...._core.errors import EmptyError, InputError
from ...transport import decode_text
from .published import with_header

Header = Callable[[Sequence[str]], int]  # how many of a row's cells are known column names

_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SEPARATORS = (";", "\t", ",", "|", " ")
_TITLE_ROWS = 200  # KNMI lists all its stations and columns
_SPARE_CELLS = 1_000_000
_UNKNOWN_NAMES = (
    "found no row of known column names; name them with columns={'id': ..., 'time': ..., "
    "'rainfall_amount': ..., 'lon': ..., 'lat': ...}"
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")


def read_cells(
    content: bytes,
    header: Header,
    encoding: str | None = None,
    sheet: str | int | None = None,
    may_be_empty: bool = False,
) -> pd.DataFrame:
    """Indexed by line number. ``attrs['guessed']`` tells whether the code page was a guess.

    ``attrs['preamble']`` is the text down to that row.
    """
    guessed = False
    if content.startswith(_SPREADSHEETS):
        rows = _sheet_rows(content, header, sheet)
    else:
        text, guessed = decode_text(content, encoding)
        rows = _text_rows(text, header)
    preamble = rows.attrs.pop("preamble")
    names, rows = rows.iloc[0], rows.iloc[1:]
    filled = rows != ""
    remark = rows.iloc[:, 0].str.startswith("#") & (filled.sum(axis=1) < (names != "").sum())
    rows = rows[filled.any(axis=1) & ~remark & (rows != names).any(axis=1)]
    table = rows.set_axis(names.tolist(), axis=1).loc[:, (filled.any() | (names != "")).tolist()]
    if table.empty and not may_be_empty:
        raise EmptyError("it has column names but no rows")
    table.attrs = {"guessed": guessed, "preamble": preamble}
    return table


def _text_rows(text: str, header: Header) -> pd.DataFrame:
    text = (
        _INVISIBLE.sub("", text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )
    text = re.sub(r"(?<=[A-Za-z])\0(?=[ ,\"])", "", text, count=20)  # HOBOware ends names so
    if "\0" in text.rstrip("\0"):
        raise InputError("it is not a table of text, a spreadsheet or NetCDF")
    lines = with_header(text.rstrip("\0")).split("\n")
    candidates = [
        (header(_trimmed(next(_split([_uncommented(line)], separator), []))), -number, -rank)
        for number, line in enumerate(lines[:_TITLE_ROWS])
        for rank, separator in enumerate(_SEPARATORS)
        if separator in line.strip("# ") and (separator != " " or not re.search("[;,\t|]", line))
    ]
    ranked = sorted((one for one in candidates if one[0] > 0), reverse=True)
    heads = (one for one in ranked if _heads_the_rows(lines, -one[1], _SEPARATORS[-one[2]]))
    _, number, rank = next(heads, (0, 1, 0))
    if number > 0:
        raise _no_header(lines)
    body, separator = [_uncommented(lines[-number]), *lines[1 - number :]], _SEPARATORS[-rank]
    if separator == " ":  # a date and its time are one cell, unless each has a column
        first, *rest = (len(row) for row in islice(_split(body, " "), 20) if row)
        if rest and max(rest) == first + 1:
            body = [re.sub(r"(?<=\d) (?=\d\d?:\d\d)", "T", line, count=1) for line in body]
    if len(body) * max(line.count(separator) for line in body) > 20 * len(text) + _SPARE_CELLS:
        raise InputError("one of its lines has far more cells than the others")
    columns = zip_longest(*_split(body, separator), fillvalue="")
    rows = pd.DataFrame(dict(enumerate(columns)), dtype=object)
    rows = rows.apply(_trimmed_column).set_axis(np.arange(len(rows)) + 1 - number)
    width = len(next(_split(body[:1], separator)))
    has_details = (rows.iloc[1:2, width:] == "Details").any(axis=None)  # HOBOware's, at the side
    for line in rows.index[(rows.iloc[:, width:] != "").any(axis=1)]:
        if not has_details and not rows.loc[line].iloc[0].startswith("#"):
            remedy = "a decimal comma in a comma-separated file needs quotes"
            remedy = remedy if separator == "," else f"put quotes around text with {separator!r}"
            raise InputError(f"line {line} has more cells than the header's {width}; {remedy}")
    rows = rows.iloc[:, :width]
    rows.attrs["preamble"] = "\n".join(lines[: 1 - number])
    return rows


def _heads_the_rows(lines: Sequence[str], number: int, separator: str) -> bool:
    """A line of a long preamble may hold known words too. Then the rows are not like it."""
    own, *later = _split(
        [_uncommented(lines[number]), *lines[number + 1 :][:_TITLE_ROWS]], separator
    )
    rows = [row for row in later if any(row) and not row[0].startswith("#")]
    if len(rows) > 20 and sum(len(row) > 1 for row in rows) < len(rows) / 2:
        return False
    return not any(_are_names(row) and len(row) == len(rows[-1]) > len(own) for row in rows[:-1])


def _are_names(row: Sequence[str]) -> bool:
    return sum(map(bool, row)) > 1 and not any(re.match(r"[-+.]?\d", cell) for cell in row)


def _no_header(lines: Sequence[str]) -> InputError:
    some = [_uncommented(line) for line in lines[:_TITLE_ROWS] if line.strip()] or [""]
    separator = max(_SEPARATORS[:-1], key=some[-1].count)
    rows = list(_split(some, separator if separator in some[-1] else " "))
    named = [row for row in rows if _are_names(row) and len(row) == len(rows[-1])]
    if not named:
        return InputError(
            "it has no row of column names over its values; add one, as "
            "id,time,rainfall_amount, or pass a DataFrame"
        )
    return InputError(f"{_UNKNOWN_NAMES}. It has {', '.join(named[-1][:15])}")


def _uncommented(line: str) -> str:
    """A header may be a comment; but HOBO calls its first column "#"."""
    return line if re.match("#[,;\t]", line) else line.lstrip("# ")


def _split(lines: Sequence[str], separator: str) -> Iterator[list[str]]:
    source = (line.strip() for line in lines) if separator == " " else lines
    return csv.reader(source, delimiter=separator, skipinitialspace=True)


def _trimmed(cells: Sequence[Any]) -> list[str]:
    """Without padding, and without the marks that keep a spreadsheet from reading numbers."""
    return [re.sub(r"""^="(.*)"$|^'(.*?)'?$""", r"\1\2", _as_text(cell).strip()) for cell in cells]


def _trimmed_column(column: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(column)
    return pd.Series(np.array([*_trimmed(distinct), ""], object)[codes], column.index, object)


def _as_text(cell: object) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat()
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _sheet_rows(content: bytes, header: Header, sheet: str | int | None) -> pd.DataFrame:
    options: dict[str, Any] = {"header": None, "dtype": object, "keep_default_na": False}
    with pd.ExcelFile(io.BytesIO(content)) as book:
        names = book.sheet_names
        if sheet is not None and sheet not in (*names, *range(len(names))):
            raise InputError(f"it has no sheet={sheet!r}, only {', '.join(map(str, names))}")
        sheets = {
            name: pd.read_excel(book, name, **options)
            for name in (names if sheet is None else [sheet])
        }
    found = {}
    for name, cells in sheets.items():
        rows = cells.apply(_trimmed_column).set_axis(np.arange(len(cells)) + 1)
        scores = [header(row) for row in rows.head(_TITLE_ROWS).to_numpy().tolist()]
        if any(scores):
            first = int(np.argmax(scores))
            found[name] = max(scores), rows.iloc[first:]
            found[name][1].attrs["preamble"] = "\n".join(
                map(";".join, rows.head(first + 1).to_numpy())
            )
    best = max((score for score, _ in found.values()), default=0)
    if best <= 0:
        raise InputError(_UNKNOWN_NAMES)
    equals = [str(name) for name, (score, _) in found.items() if score == best]
    if len(equals) > 1:
        raise InputError(
            f"the sheets {', '.join(equals)} all hold such a table; choose with sheet="
        )
    return next(rows for score, rows in found.values() if score == best)


@dataclass(frozen=True, kw_only=True)
class Spelling:
    """How a table is written, as far as the user has said."""

    columns: Mapping[str, str]
    encoding: str | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    missing: Collection[Any] = ()
    dayfirst: bool | None = None
    yearfirst: bool | None = None
    read_at: np.timedelta64 | None = None
    timezone: str | None = None
    crs: Any = None
    units: str | None = None
    cumulative: bool | None = None
