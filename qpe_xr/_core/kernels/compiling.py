"""Kernels are compiled on first use, by one process, and kept on disk."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import filelock
import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from ..options import SAY_COMPILING, cache_directory
from ..provenance import VERSION
from ..settings import code_digest

_LONGEST_WAIT = 60  # seconds for another process, after which this one compiles for itself
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any], **extra: Any) -> Any:
    """Compile without the GIL, as dask supplies the threads. Division by zero gives NaN."""
    compiled: Any = numba.njit(**_OPTIONS, **extra)(function)
    if compiled is not function:  # unless numba is turned off
        compiled.compile = partial(_compile_alone, compiled, compiled.compile)
    return compiled


def loop(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array, but writes into those that it is given.

    It needs no counting of references, so it compiles and runs faster. A number such as 0.5 in its
    text has single precision; else it would turn the arithmetic around it to double precision.
    """
    return kernel(_in_single_precision(function), _nrt=False)


def inner_loop(function: Callable[..., Any], **extra: Any) -> Any:
    """As ``loop``, for a function that only kernels call."""
    options = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "fastmath": False, **extra}
    return numba.njit(**options)(_in_single_precision(function))


def inlined(function: Callable[..., Any]) -> Any:
    """An ``inner_loop`` for single values. It goes into each loop that calls it."""
    return inner_loop(function, forceinline=True, fastmath={"contract"})


def _in_single_precision(function: Callable[..., Any]) -> Callable[..., Any]:
    def narrowed(value: object) -> object:
        if type(value) is tuple:
            return tuple(map(narrowed, value))
        return np.float32(value) if type(value) is float else value

    code = function.__code__
    function.__code__ = code.replace(co_consts=tuple(map(narrowed, code.co_consts)))
    return function


def _keep_on_disk(compiled: Any) -> bool:
    """Numba tries the package's folder, and then the user's cache. Ours is the last resort.

    It notices a change of the kernel's own file only. So the name of the stored code holds the
    release, and a digest of the constants and helpers that were compiled into it.
    """
    function = compiled.py_func
    function.__qualname__ = f"{function.__name__}_{VERSION}_{code_digest(function)}"
    chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    try:
        with suppress(RuntimeError):
            compiled.enable_caching()
            return True
        with suppress(RuntimeError):
            numba.config.CACHE_DIR = str(cache_directory("kernels"))  # type: ignore[attr-defined]
            compiled.enable_caching()
            return True
    finally:
        function.__qualname__ = function.__name__
        numba.config.CACHE_DIR = chosen  # type: ignore[attr-defined]
    return False


def _compile_alone(compiled: Any, compile_or_load: Callable[[Any], Any], signature: Any) -> Any:
    """A worker that waits here then finds on disk what the other has compiled."""
    with global_compiler_lock, ExitStack() as stack:
        if compiled.stats.cache_path or _keep_on_disk(compiled):
            name = f"{compiled.__module__}.{compiled.__name__}.lock"
            with suppress(OSError, NotImplementedError):
                lock = filelock.FileLock(Path(compiled.stats.cache_path, name), _LONGEST_WAIT)
                stack.enter_context(lock)
        if os.environ.get(SAY_COMPILING):
            stack.enter_context(event.install_listener("numba:compile", _Notice()))
        stack.enter_context(_less_optimising())
        return compile_or_load(signature)


@contextmanager
def _less_optimising() -> Iterator[None]:
    """LLVM's level 2 compiles our loops sooner than its level 3, and they run as fast."""
    config: Any = numba.config
    chosen, config.OPT = config.OPT, min(config.OPT, type(config.OPT)(2))
    try:
        yield
    finally:
        config.OPT = chosen


class _Notice(event.Listener):
    def on_start(self, _: event.Event) -> None:
        _say_compiling()

    def on_end(self, _: event.Event) -> None:
        pass


@cache
def _say_compiling() -> None:
    print("Note: the first run compiles its code; later runs start faster", file=sys.__stderr__)
