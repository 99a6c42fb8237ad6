"""Text files in whichever encoding an editor saved them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from ..._core.errors import InputError
from ..._core.provenance import FORMAT_VERSION

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed."""
    stated = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    head = content[:2000]
    if stated is None and head.count(0) > len(head) / 3:
        stated = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(stated or "utf-8"), False
    except (UnicodeDecodeError, LookupError) as error:
        if stated:
            raise InputError(f"it is not text in {stated} ({error}); check encoding=") from None
    try:
        return content.decode("cp1252"), True
    except UnicodeDecodeError:
        return content.decode("latin-1"), True


def read_toml(path: Path) -> dict[str, Any]:
    """A config or a chain, in whatever way an editor has saved it."""
    text, guessed = decode_text(path.read_bytes())
    if guessed and not all(line.split("#")[0].isascii() for line in text.splitlines()):
        raise InputError("it has accents outside comments and is not UTF-8; save it as UTF-8")
    try:
        tables = tomllib.loads("\n".join(text.splitlines()))
    except tomllib.TOMLDecodeError as error:
        hint = "; write paths with /, or in 'single quotes'" if "\\" in text else ""
        raise InputError(f"it is not valid TOML: {error}{hint}") from None
    require_version(tables.get("version"))
    return tables


def require_version(version: object) -> None:
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"version = {version} is from a later release; upgrade qpe-xr")
