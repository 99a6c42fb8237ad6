"""Keeping freed memory for the next sweep.

The GNU C library hands large freed blocks back to the system, and pays to fault in the next ones.
That can take a quarter of a run's time.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_KEPT_BYTES, _LARGEST_BLOCK = 2**28, 2**25
# For processes that are yet to start.
HEAP_ENVIRONMENT = {"MALLOC_TRIM_THRESHOLD_": _KEPT_BYTES, "MALLOC_MMAP_THRESHOLD_": _LARGEST_BLOCK}
WORKER_ENVIRONMENT = {
    **HEAP_ENVIRONMENT,
    **dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), 1),
}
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
