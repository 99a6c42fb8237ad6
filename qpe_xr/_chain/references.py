"""The works that the methods rest on, from the package's references.bib."""

import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files


@cache
def _entries() -> dict[str, dict[str, str]]:
    text = files("qpe_xr").joinpath("references.bib").read_text("utf-8")
    return {
        key: dict(re.findall(r"(\w+) = \{(.*)\}", body))
        for key, body in re.findall(r"@\w+\{(\w+),\n(.*?)\n\}", text, re.S)
    }


def cited(keys: Iterable[str]) -> str:
    """As in a sentence: authors and year, or the name of a library."""
    return "; ".join(_entries()[key]["shorthand"] for key in keys)


def reference(key: str) -> str:
    """As in a list of references."""
    entry = _entries()[key]
    authors = entry["author"].strip("{}").replace(" and ", "; ")
    parts = [authors + (f" ({entry['year']})" if "year" in entry else ""), entry["title"]]
    parts.append(
        ", ".join(
            entry[k]
            for k in ("journal", "booktitle", "institution", "volume", "pages")
            if k in entry
        )
    )
    parts += [
        f"https://doi.org/{entry['doi']}" if "doi" in entry else entry.get("url", ""),
        entry.get("note", ""),
    ]
    return ". ".join(part.rstrip(".") for part in parts if part) + "."
