"""Writing a file so that readers see all of it or none."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

PARTIAL_SUFFIX = ".partial"


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside ``path``, and move it there if the block succeeds."""
    target = Path(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{target}: cannot create its directory ({error.strerror})") from error
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:12]}{PARTIAL_SUFFIX}")
    try:
        yield scratch
        if scratch.is_dir() and target.is_dir():
            _swap_directories(scratch, target)
        elif target.is_dir():
            raise InputError(f"{target}: is a directory; name a file to write")
        else:
            scratch.replace(target)
    finally:
        if scratch.is_dir():
            shutil.rmtree(scratch)
        else:
            scratch.unlink(missing_ok=True)


def _swap_directories(new: Path, target: Path) -> None:
    old = new.with_suffix(".old")
    target.rename(old)
    new.rename(target)
    shutil.rmtree(old)
