"""Settings that hold for a whole process."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any

import platformdirs

from .errors import require_number

# For workers that are yet to start: keep freed memory, and use one thread each.
HEAP_ENVIRONMENT = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}
_THREADS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
WORKER_ENVIRONMENT = HEAP_ENVIRONMENT | dict.fromkeys(_THREADS, 1)
SAY_COMPILING = "_QPE_XR_SAY_COMPILING"  # in the environment, so that workers inherit it
_UNSET: Any = object()
_chosen: dict[str, Any] = {}
_of_task: ContextVar[Mapping[str, Any] | None] = ContextVar("options", default=None)
_ENVIRONMENT = {"dem": "QPE_XR_DEM", "cache_dir": "QPE_XR_CACHE"}
if TYPE_CHECKING:
    from .types import Dem

_DEFAULTS = {"cache_size": 16e9, "memory_cache_size": 6e8, "earth_radius_factor": 4 / 3}


class set_options:
    """Set options from now on or, as a context manager, for a block. ``None`` resets one.

    Parameters
    ----------
    dem : path, list or DataArray, optional
        The terrain model for calls that name none. Default: ``QPE_XR_DEM``.
    cache_dir : path, optional
        Where geometry and downloads are kept. Default: ``QPE_XR_CACHE``, else the user's cache.
    cache_size : float, default 16e9
        Bytes of geometry that are kept on disk.
    memory_cache_size : float, default 6e8
        Bytes of geometry that are kept in each process.
    earth_radius_factor : float, default 4/3
        The effective over the true radius of the Earth, for beam paths.
    """

    def __init__(
        self,
        *,
        dem: "Dem | None" = _UNSET,
        cache_dir: str | os.PathLike[str] | None = _UNSET,
        cache_size: float | None = _UNSET,
        memory_cache_size: float | None = _UNSET,
        earth_radius_factor: float | None = _UNSET,
    ) -> None:
        given = {
            "dem": dem,
            "cache_dir": cache_dir,
            "cache_size": cache_size,
            "memory_cache_size": memory_cache_size,
            "earth_radius_factor": earth_radius_factor,
        }
        changes = {name: value for name, value in given.items() if value is not _UNSET}
        for name in _DEFAULTS:
            if changes.get(name) is not None:
                require_number(name, changes[name], 0.5 if name == "earth_radius_factor" else 0)
        self._previous = {name: _chosen.get(name) for name in changes}
        _chosen.update(changes)

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        _chosen.update(self._previous)


@contextmanager
def task_options(options: Mapping[str, Any]) -> Iterator[None]:
    """Use another process's options in this thread alone."""
    token = _of_task.set(options)
    try:
        yield
    finally:
        _of_task.reset(token)


def get_option(name: str) -> Any:
    if (own := _of_task.get()) and own.get(name) is not None:
        return own[name]
    if _chosen.get(name) is not None:
        return _chosen[name]
    if name in _ENVIRONMENT:
        return os.environ.get(_ENVIRONMENT[name]) or None
    return _DEFAULTS[name]


def current_options() -> dict[str, Any]:
    """What another process must set to compute alike."""
    return {name: get_option(name) for name in ("dem", "cache_dir", *_DEFAULTS)}


def cache_directory(purpose: str) -> Path:
    return Path(get_option("cache_dir") or platformdirs.user_cache_dir("qpe_xr")) / purpose
