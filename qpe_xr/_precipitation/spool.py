"""Maps on disk, so that a long series takes no memory, and its scans are read only once."""

import os
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask import threaded
from dask.local import get_sync
from numcodecs import lz4

from .._core.arrays import Floats
from .._core.lazy import blocks_in_turn
from .._core.types import PathLike
from .source import Source


class Spool:
    """A file without a name. It lasts while anything can read it, and no run leaves it behind."""

    def __init__(self, directory: PathLike | None) -> None:
        self.threads = 1  # for the work on its maps; as many as there were workers to make them
        self._file = tempfile.TemporaryFile(dir=directory, buffering=0)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def put(self, value: object) -> "Stored":
        return self.put_packed(packed(value))

    def put_packed(self, content: bytes) -> "Stored":
        with self._lock:
            start, rest = self._file.seek(0, os.SEEK_END), memoryview(content)
            while rest:
                rest = rest[self._file.write(rest) :]
        return Stored(self, start, len(content))

    def read(self, start: int, size: int) -> bytes:
        if hasattr(os, "pread"):  # forked processes share the position, and this needs none
            return os.pread(self._file.fileno(), size, start)
        with self._lock:
            self._file.seek(start)
            return self._file.read(size)

    def scheduler(self) -> Callable[..., Any]:
        """Of dask. A scheduler's name would make dask import ``distributed``, which takes long."""
        return get_sync if self.threads == 1 else partial(threaded.get, num_workers=self.threads)

    def keep(self, means: Source) -> Source:
        """The same means, read lazily from the spool."""
        stacked = da.stack(means.maps(), axis=1).rechunk({1: -1, 2: -1, 3: -1}, method="tasks")

        def stored(numbers: np.ndarray) -> list[Stored]:
            blocks = blocks_in_turn(stacked, numbers.tolist())
            return [self.put(maps[None].astype("f4")) for block in blocks for maps in block]

        runs = np.array_split(np.arange(stacked.numblocks[0]), self.threads)
        with ThreadPoolExecutor(self.threads) as pool:
            each = pool.map if self.threads > 1 else map
            reads = [read for own in each(stored, runs) for read in own]
        kept = lazy_steps(reads, stacked.shape[1:])
        like = means.values.transpose("time", *means.locator.dims)
        values, quality, coverage = (like.copy(data=kept[:, n]) for n in range(3))
        return replace(means, values=values, quality=quality, coverage=coverage)


class Stored:
    """Calling it reads the value back. For another process, it takes its bytes along."""

    def __init__(self, spool: Spool, start: int, size: int) -> None:
        self._content = partial(spool.read, start, size)

    def __call__(self) -> Any:
        return _unpacked(self._content())

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_unpacked, self._content())

    def __dask_tokenize__(self) -> str:
        return uuid4().hex


def packed(value: object) -> bytes:
    return lz4.compress(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))


def _unpacked(content: bytes) -> Any:
    return pickle.loads(lz4.decompress(content))


def lazy_steps(reads: Sequence[Callable[[], Floats]], shape: tuple[int, ...]) -> da.Array:
    """One array of all steps. Each call gives one step, on (1, *shape)."""
    name = f"spool-{uuid4().hex}"
    graph = {(name, step, *[0] * len(shape)): (read,) for step, read in enumerate(reads)}
    return da.Array(graph, name, ((1,) * len(reads), *((n,) for n in shape)), "f4")
