"""Where tasks run: on a local dask cluster, on any other, or in this process."""

import logging
import multiprocessing
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain, islice
from typing import Any, Protocol, TypeAlias
from uuid import uuid4

import dask
from dask.system import CPU_COUNT

from ..._core.errors import InputError, require_number
from ..._core.options import WORKER_ENVIRONMENT
from .heap import freed_memory_kept

_TASKS_AHEAD = 2  # for each thread; so the graph stays small however long the archive is
_WORKER_BYTES = 1_500_000_000
_WORTH_WORKERS = 20.0  # seconds of work that are left; workers take several to start
_TRIAL_SECONDS = 1.0


class _AsNeeded(int):
    """No workers at first, and some once the work has shown itself to be long."""


AS_NEEDED = _AsNeeded(0)


class _HasScheduler(Protocol):
    """A dask cluster or Client."""

    @property
    def dashboard_link(self) -> str: ...


Scheduler: TypeAlias = str | _HasScheduler
_LOCAL_SETTINGS = {
    "distributed.nanny.pre-spawn-environ": WORKER_ENVIRONMENT,
    "distributed.scheduler.allowed-failures": 0,  # ``map`` tries such tasks again itself
    # Tasks take seconds, so dask's own frequent checks would only take time from them.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.work-stealing-interval": "500ms",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


class Cluster(ExitStack):
    """Starts, or connects, when it is first given work."""

    def __init__(self, workers: int | None, scheduler: Scheduler | None) -> None:
        super().__init__()
        if workers is not None and scheduler is not None:
            raise InputError("give workers for a local cluster or a scheduler, but not both")
        if workers is not None:
            require_number("workers", workers, 0, 1024)
        self._workers, self._scheduler, self._client = workers, scheduler, None

    @property
    def threads(self) -> int:
        if self._workers is AS_NEEDED:
            return CPU_COUNT
        return 1 if self._workers == 0 else max(sum(self._connect().nthreads().values()), 1)

    @property
    def local_workers(self) -> int:
        """Those on this machine that were asked for, or that the work has shown to be worth it."""
        return min(self._workers or 0, CPU_COUNT)

    def map(
        self,
        function: Callable[[Any], Any],
        items: Iterable[Any],
        split: Callable[[Any], Iterable[Any]],
        crashed: Callable[[Any], Any],
    ) -> Iterator[Any]:
        """Results in the order that they come.

        An item whose worker dies is ``split`` into parts, and each is tried alone at the end. For
        a part that kills its worker again, ``crashed`` gives the result.
        """
        if self._workers is AS_NEEDED:
            items = deque(items)
            with freed_memory_kept():
                yield from self._until_workers_pay(function, items)
        if self._workers == 0:
            with freed_memory_kept():
                yield from map(function, items)
            return
        suspects: list[Any] = []
        yield from self._map(function, iter(items), suspects)
        for part in (part for item in suspects for part in split(item)):
            guilty: list[Any] = []
            yield from self._map(function, iter([part]), guilty)
            yield from map(crashed, guilty)

    def _until_workers_pay(self, function: Callable[[Any], Any], left: deque[Any]) -> Iterator[Any]:
        import psutil

        if left:
            yield function(left.popleft())  # it pays for imports and geometry, so it is not timed
        began, idle, done = time.monotonic(), psutil.cpu_times().idle, 0
        while left:
            yield function(left.popleft())
            done, seconds = done + 1, time.monotonic() - began
            if seconds > _TRIAL_SECONDS and seconds / done * len(left) > _WORTH_WORKERS:
                cores = 1 + round((psutil.cpu_times().idle - idle) / seconds)
                cores = min(cores, CPU_COUNT, psutil.virtual_memory().available // _WORKER_BYTES)
                if cores > 1 and not multiprocessing.current_process().daemon:
                    self._workers = min(cores, len(left))
                    return

    def _map(
        self, function: Callable[[Any], Any], items: Iterator[Any], died: list[Any]
    ) -> Iterator[Any]:
        first = list(islice(items, 1))
        if not first:
            return
        from distributed import KilledWorker, as_completed

        client, items = self._connect(), chain(first, items)
        running, submitted = as_completed(loop=client.loop), {}
        try:
            while True:
                for item in islice(items, max(_TASKS_AHEAD * self.threads - running.count(), 0)):
                    # In a partial, dask does not search the item for futures.
                    future = client.submit(partial(function, item), key=f"qpe-xr-{uuid4().hex}")
                    submitted[future.key] = item
                    running.add(future)
                if running.is_empty():
                    return
                future = next(running)
                item = submitted.pop(future.key)
                try:
                    yield future.result()
                except KilledWorker:
                    died.append(item)
        finally:
            client.cancel(list(running.futures))

    def _connect(self) -> Any:
        from distributed import Client, LocalCluster
        from distributed.system import MEMORY_LIMIT

        if self._client is not None:
            return self._client
        target = self._scheduler
        if isinstance(target, Client):
            return target
        if target is None:
            self.enter_context(dask.config.set(_LOCAL_SETTINGS))
            self.enter_context(_without_main_script())
            local = LocalCluster(
                n_workers=self._workers or max(min(CPU_COUNT, MEMORY_LIMIT // _WORKER_BYTES), 1),
                threads_per_worker=1,
                memory_limit=0,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            target = self.enter_context(local)
        try:
            self._client = self.enter_context(Client(target, timeout=20, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach the scheduler at {target} ({error})") from None
        return self._client


@contextmanager
def _without_main_script() -> Iterator[None]:
    """New workers would import the user's script, and run it again unless it has a main guard."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {key: main[key] for key in ("__file__", "__spec__") if key in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)
