"""What earlier runs learnt of files. It only saves time, and is rebuilt if it is lost."""

import os
import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from ..._core.provenance import FORMAT_VERSION

_TABLE = "create table if not exists notes (kind, path, version, facts, primary key (kind, path))"


class Ledger:
    """An SQLite file in the output directory. Unless ``writable``, nothing is noted."""

    def __init__(self, directory: Path, writable: bool) -> None:
        self._writable = writable
        path = directory.absolute() / ".state" / f"ledger-{FORMAT_VERSION}.sqlite"
        if writable:
            path.parent.mkdir(parents=True, exist_ok=True)
        # Path.as_uri makes a host of a Windows share, which SQLite refuses.
        address = f"file://{'/' * bool(path.drive and path.drive[1] == ':')}"
        address += quote(os.fsencode(path.as_posix()), "/:")
        try:
            self._open(f"{address}?mode={'rwc' if writable else 'ro'}")
        except sqlite3.DatabaseError:
            if writable:
                path.unlink()
            self._open(address if writable else "file::memory:")

    def _open(self, address: str) -> None:
        self._store = sqlite3.connect(address, timeout=60, uri=True)
        try:
            if self._store.execute("pragma quick_check").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("damaged")
            self._store.execute("pragma synchronous = off")  # a damaged ledger is rebuilt
            self._store.execute(_TABLE)
        except sqlite3.DatabaseError:
            self._store.close()
            raise

    def __enter__(self) -> "Ledger":
        return self

    def __exit__(self, *exception: object) -> None:
        self._store.close()

    def files(self, kind: str) -> dict[str, tuple[str, str]]:
        """The version and facts of each file, by path."""
        rows = self._store.execute("select path, version, facts from notes where kind = ?", [kind])
        return {path: (version, facts) for path, version, facts in rows}

    def note_files(self, kind: str, rows: Iterable[tuple[str, str, str]]) -> None:
        if not self._writable:
            return
        with self._store:
            for row in rows:
                # SQLite cannot store a name that is not UTF-8; such a file is just read again.
                with suppress(UnicodeEncodeError):
                    self._store.execute(
                        "insert or replace into notes values (?, ?, ?, ?)", (kind, *row)
                    )
