"""Workers that are copies of one process, which imports the libraries while this one does."""

import multiprocessing
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .._core.options import WORKER_ENVIRONMENT


@contextmanager
def workers_ahead(workers: int | None) -> Iterator[None]:
    """Only Linux can copy a process safely, and only a command may change how processes start."""
    if not workers or sys.platform != "linux":
        yield
        return
    from multiprocessing import forkserver

    multiprocessing.set_forkserver_preload(["distributed", "qpe_xr._rain"])
    # It must find the modules that this process finds, and none in the current folder.
    paths = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
    before = dict(os.environ)
    os.environ.update(
        {key: str(value) for key, value in WORKER_ENVIRONMENT.items()} | before | paths
    )
    try:
        forkserver.ensure_running()
    finally:
        os.environ.clear()
        os.environ.update(before)
    import dask

    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        yield
