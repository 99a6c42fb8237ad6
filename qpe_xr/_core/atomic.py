"""Writing a file so that readers see all of it or none."""

import errno
import glob
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

PARTIAL_SUFFIX = ".partial"


class FileInUse(PermissionError):
    """Windows cannot replace a file that a program holds open."""


def output_path(path: str | os.PathLike[str]) -> Path:
    """With ``~`` expanded. A URL is refused, as it would name a local folder."""
    if re.match(r"[A-Za-z][\w+.-]+::?(\w+:)?[/\\]", os.fspath(path)):
        raise InputError(f"{path}: cannot write to a URL; write to a disk, and copy it from there")
    return Path(path).expanduser()


def remove_partials(target: Path, ending: str = "") -> None:
    """What a killed writer has left beside ``target``, whose name may go on as ``ending``."""
    for left in target.parent.glob(f".{glob.escape(target.name)}{ending}.*{PARTIAL_SUFFIX}"):
        shutil.rmtree(left) if left.is_dir() else left.unlink()


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside ``path``, and move it there if the block succeeds."""
    target = output_path(path)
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
            _replace(scratch, target)
    finally:
        if scratch.is_dir():
            shutil.rmtree(scratch)
        else:
            scratch.unlink(missing_ok=True)


def _replace(new: Path, target: Path) -> None:
    try:
        new.replace(target)
    except PermissionError as error:
        if not target.exists():
            raise
        cause = "cannot be replaced; if a notebook or another program holds it open, close it"
        raise FileInUse(errno.EACCES, cause, str(target)) from error


def _swap_directories(new: Path, target: Path) -> None:
    old = new.with_suffix(".old")
    target.rename(old)
    new.rename(target)
    shutil.rmtree(old)
