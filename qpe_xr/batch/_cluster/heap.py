"""Keeping freed memory for the next sweep.

The GNU C library hands large freed blocks back to the system, and pays to fault in the next ones.
That can take a tenth of a run's time.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

from ..._core.options import HEAP_ENVIRONMENT

_KEPT_BYTES = HEAP_ENVIRONMENT["MALLOC_TRIM_THRESHOLD_"]
_LARGEST_BLOCK = HEAP_ENVIRONMENT["MALLOC_MMAP_THRESHOLD_"]
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # parameters of mallopt(3)


@contextmanager
def freed_memory_kept() -> Iterator[None]:
    """For this process, unless it has another C library or its user has chosen the limits."""
    if platform.libc_ver()[0] != "glibc" or HEAP_ENVIRONMENT.keys() & os.environ.keys():
        yield
        return
    library = ctypes.CDLL(None)
    library.mallopt(_MMAP_THRESHOLD, _LARGEST_BLOCK)
    library.mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
    try:
        yield
    finally:
        # These are the limits that the library reaches by itself in work on large arrays.
        library.mallopt(_TRIM_THRESHOLD, 2 * _LARGEST_BLOCK)
        library.malloc_trim(0)
