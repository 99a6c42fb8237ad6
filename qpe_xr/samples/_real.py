"""Public sample files, checked by hash and cached. Only these calls download them."""

import hashlib
import os
import tomllib
from fnmatch import fnmatch
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from .._core.errors import InputError, suggestion
from .._core.options import cache_directory
from .._io.transport import download

_HOST = "https://raw.githubusercontent.com"


class _Entry(NamedTuple):
    address: str
    sha256: str
    credit: str


@cache
def _registry() -> dict[str, _Entry]:
    text = files("qpe_xr.samples").joinpath("registry.toml").read_text("utf-8")
    return {
        f"{group['folder']}/{name}": _Entry(
            f"{group['source']}/{group.get('published_as', {}).get(name, name)}",
            sha256,
            group["credit"],
        )
        for group in tomllib.loads(text)["group"]
        for name, sha256 in group["sha256"].items()
    }


def available(pattern: str = "*") -> list[str]:
    """List the public sample files.

    Parameters
    ----------
    pattern : str, default "*"
        A folder, or a pattern such as ``"sweden-2009/*.h5"``.

    Returns
    -------
    list of str
        Their names.
    """
    names = _registry()
    return sorted(n for n in names if fnmatch(n, pattern) or n.startswith(f"{pattern}/"))


def credit(name: str) -> str:
    """Tell who made a sample file.

    Parameters
    ----------
    name : str
        A name from ``available``.

    Returns
    -------
    str
        The credit to give.
    """
    return _entry(name).credit


def fetch(name: str) -> Path:
    """The path of a sample file, from ``QPE_XR_DATA`` if it is there, else downloaded once.

    ``QPE_XR_SAMPLES_URL`` names a mirror to download from.

    Parameters
    ----------
    name : str
        A name from ``available``.

    Returns
    -------
    Path
        The file on this computer.
    """
    entry = _entry(name)
    local = Path(os.environ["QPE_XR_DATA"], name) if os.environ.get("QPE_XR_DATA") else None
    if local and local.is_file():
        if hashlib.sha256(local.read_bytes()).hexdigest() != entry.sha256:
            raise InputError(f"{local}: is not the published file; remove it, or unset QPE_XR_DATA")
        return local
    host = os.environ.get("QPE_XR_SAMPLES_URL", _HOST).rstrip("/")
    return download(
        f"{host}/{quote(entry.address)}", cache_directory("samples") / name, entry.sha256
    )


def fetch_all(pattern: str) -> list[Path]:
    """Fetch several sample files, as ``fetch`` does one.

    Parameters
    ----------
    pattern : str
        A folder, or a pattern such as ``"sweden-2009/*.h5"``.

    Returns
    -------
    list of Path
        The files on this computer.
    """
    names = available(pattern)
    if not names:
        folders = sorted({name.split("/")[0] for name in _registry()})
        raise InputError(f"no sample matches {pattern!r}; {suggestion(pattern, folders)}")
    return [fetch(name) for name in names]


def _entry(name: str) -> _Entry:
    if name not in _registry():
        raise InputError(f"there is no sample {name!r}; see qx.samples.available()")
    return _registry()[name]
