"""Numbers as people type them."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ...._core.errors import InputError, warn

_BLANKS = {"", "na", "n/a", "n.a.", "nan", "null", "none", "missing", "m", "?", ".", "#n/a", "\\n"}
_TRACE = {"t", "ts", "spur", "tr", "trace"}
_SUFFIX = re.compile(r"\s*(mm|°)$")
_FLAGGED = re.compile(r"(?<=\d) ?[seatp*]$")  # suspect, estimated and the like
_BELOW_LIMIT = re.compile(r"<\s*0[.,]\d+")
_HEMISPHERE = re.compile(r"(.*\d)\s*°?\s*([nsew])")
_SEXAGESIMAL = re.compile(r"(-?)(\d+)°\s*([\d.,]+)'\s*(?:([\d.,]+)(?:\"|''))?\s*([nsew]?)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")


def parse_numbers(
    cells: pd.Series,
    decimal: str | None,
    missing: Collection[Any] = (),
    *,
    large: bool = False,
    is_rain: bool = False,
) -> np.ndarray:
    """NaN for blanks. Only where values may be ``large`` can 1,234 be over a thousand."""
    codes, distinct = pd.factorize(cells)
    texts = [_normalised(text) for text in distinct]
    if is_rain:
        if any(_FLAGGED.search(text) for text in texts):
            warn("some amounts carry a flag letter; they are used as they are")
        texts = ["0" if _BELOW_LIMIT.fullmatch(text) else _FLAGGED.sub("", text) for text in texts]
    blanks = _BLANKS | {_normalised(str(code)) for code in missing}
    mark = decimal or _decimal_mark(
        [text for text in texts if text not in blanks], cells.name, large
    )
    values = np.full(len(texts), np.nan)
    for number, text in enumerate(texts):
        if text in blanks or not text.strip("-/*"):
            continue
        try:
            values[number] = 0.0 if text in _TRACE else _parse(text, mark)
        except ValueError:
            line = cells.index[np.argmax(codes == number)]
            raise InputError(
                f"line {line}: {distinct[number]!r} in {str(cells.name).strip()!r} is not a "
                f"number; if it marks a missing value, pass missing=[{distinct[number]!r}]"
            ) from None
    return values[codes]


def _normalised(text: str) -> str:
    plain = (
        unicodedata.normalize("NFKC", text).casefold().translate(str.maketrans("−–—′’", "---''"))
    )
    return _SUFFIX.sub("", plain.strip())


def _decimal_mark(texts: list[str], column: Any, large: bool) -> str | None:
    """The mark of the whole column; None if each cell's own mark is its decimal one."""
    marked = [text for text in texts if re.search("[.,]", text)]
    sure = {re.findall("[.,]", text)[-1] for text in marked if not _GROUPED.fullmatch(text)}
    repeated = [text for text in marked if _GROUPED.fullmatch(text) and len(text.strip("+-")) > 7]
    sure |= {"." if "," in text else "," for text in repeated}
    if large and marked and not sure and "," in marked[0]:
        raise InputError(
            f"{marked[0]!r} in {column!r} may be a decimal or a thousand; pass decimal=',' or '.'"
        )
    return sure.pop() if large and len(sure) == 1 else None


def _parse(text: str, mark: str | None) -> float:
    if angle := _SEXAGESIMAL.fullmatch(text):
        parts = [_parse(part or "0", mark) for part in angle.groups()[1:4]]
        sign = -1 if angle[1] or angle[5] in ("s", "w") else 1
        return sign * (parts[0] + parts[1] / 60 + parts[2] / 3600)
    if angle := _HEMISPHERE.fullmatch(text):
        return _parse(angle[1], mark) * (-1 if angle[2] in "sw" else 1)
    text = re.sub(r"(?<=\d)[ '](?=\d{3}\b)", "", text)
    mark = mark or (re.findall("[.,]", text) or ["."])[-1]
    grouping = "," if mark == "." else "."
    number = float(re.sub(rf"(?<=\d)[{grouping}](?=\d{{3}}\b)", "", text).replace(mark, "."))
    if np.isinf(number) or "_" in text:
        raise ValueError(text)
    return number
