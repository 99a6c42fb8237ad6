"""What earlier runs learnt and made. It can always be rebuilt, at the cost of doing them again."""

import json
import os
import sqlite3
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._core.provenance import FORMAT_VERSION

_TABLES = """
create table if not exists files (kind, path, version, facts, primary key (kind, path));
create table if not exists work (key primary key, signature, outputs, problems);
"""


def version_of(path: str | Path) -> str:
    """Changes when the file does; empty if there is no file."""
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return ""
    return f"{status.st_size}:{status.st_mtime_ns}"


class Ledger:
    """An SQLite file in the output directory. Unless ``writable``, changes stay in memory."""

    def __init__(self, directory: Path, writable: bool) -> None:
        self._directory, self._writable = directory, writable
        path = directory / ".state" / f"ledger-{FORMAT_VERSION}.sqlite"
        if writable:
            path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._open(path if writable or path.exists() else ":memory:")
        except sqlite3.DatabaseError:
            self._store.close()
            if writable:
                path.unlink()
            self._open(path if writable else ":memory:")

    def _open(self, path: Path | str) -> None:
        self._store = sqlite3.connect(path, timeout=60)
        if self._store.execute("pragma quick_check").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("damaged")
        self._store.executescript(_TABLES)
        self._work = {row[0]: row[1:] for row in self._store.execute("select * from work")}

    def __enter__(self) -> "Ledger":
        return self

    def __exit__(self, *exception: object) -> None:
        self._store.close()

    def files(self, kind: str) -> dict[str, tuple[str, str]]:
        """The version and facts of each file, by path."""
        rows = self._store.execute("select path, version, facts from files where kind = ?", [kind])
        return {path: (version, facts) for path, version, facts in rows}

    def note_files(self, kind: str, rows: Iterable[tuple[str, str, str]]) -> None:
        self._insert("files", [(kind, *row) for row in rows])

    def is_done(self, key: str, signature: str) -> bool:
        """Whether this work was done from the same inputs, and its outputs are as it left them."""
        if key not in self._work or self._work[key][0] != signature:
            return False
        outputs = json.loads(self._work[key][1]).items()
        return all(version_of(f"{self._directory}/{name}") == version for name, version in outputs)

    def problems(self, key: str) -> dict[str, str]:
        return json.loads(self._work[key][2])

    def note_work(self, done: Iterable[tuple[str, str, list[str], Mapping[str, str]]]) -> None:
        rows = []
        for key, signature, names, problems in done:
            outputs = {name: version_of(self._directory / name) for name in names}
            self._work[key] = signature, json.dumps(outputs), json.dumps(problems)
            rows.append((key, *self._work[key]))
        self._insert("work", rows)

    def _insert(self, table: str, rows: list[tuple[Any, ...]]) -> None:
        if self._writable:
            # SQLite cannot store a name that is not UTF-8; such a file is just read again.
            with self._store, suppress(UnicodeEncodeError):
                self._store.executemany(f"insert or replace into {table} values (?, ?, ?, ?)", rows)
