"""Workers that are copies of one process, which imports the libraries while this one does."""

import multiprocessing
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .._core.heap import WORKER_ENVIRONMENT


@contextmanager
def workers_ahead(workers: int | None) -> Iterator[None]:
    """Only Linux can copy a process safely, and only a command may change how processes start."""
    if not workers or sys.platform != "linux":
        yield
        return
    from multiprocessing import forkserver

    multiprocessing.set_forkserver_preload(["distributed", "qpe_xr._rain"])
    added = {key: str(value) for key, value in WORKER_ENVIRONMENT.items() if key not in os.environ}
    os.environ.update(added)
    forkserver.ensure_running()
    for key in added:
        del os.environ[key]
    import dask

    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        yield
