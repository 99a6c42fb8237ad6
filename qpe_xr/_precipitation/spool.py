"""Maps on disk, so that a long series takes no memory, and its scans are read only once."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from isal import isal_zlib

from .._core.arrays import Floats
from .._core.types import PathLike
from .source import Source


class Spool:
    """A file without a name. It lasts while anything can read it, and no run leaves it behind."""

    def __init__(self, directory: PathLike | None) -> None:
        self._file = tempfile.TemporaryFile(dir=directory)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def put(self, maps: np.ndarray) -> Callable[[], Floats]:
        """Store an array, and give the call that reads it back."""
        packed = isal_zlib.compress(maps.astype(np.float32).tobytes(), 1)
        with self._lock:
            start = self._file.seek(0, 2)
            self._file.write(packed)
        return partial(self._read, start, len(packed), maps.shape)

    def keep(self, means: Source) -> Source:
        """The same means, read lazily from the spool."""
        stacked = da.stack(means.maps(), axis=1).rechunk({1: -1, 2: -1, 3: -1})
        blocks = (dask.compute(block)[0] for block in stacked.to_delayed().ravel())
        reads = [self.put(maps[None]) for block in blocks for maps in block]
        kept = lazy_steps(reads, stacked.shape[1:])
        like = means.values.transpose("time", *means.locator.dims)
        values, quality, coverage = (like.copy(data=kept[:, n]) for n in range(3))
        return replace(means, values=values, quality=quality, coverage=coverage)

    def _read(self, start: int, size: int, shape: tuple[int, ...]) -> Floats:
        with self._lock:
            self._file.seek(start)
            packed = self._file.read(size)
        return np.frombuffer(isal_zlib.decompress(packed), np.float32).reshape(shape)


def lazy_steps(reads: Sequence[Callable[[], Floats]], shape: tuple[int, ...]) -> da.Array:
    """One array of all steps. Each call gives one step, on (1, *shape)."""
    name = f"spool-{uuid4().hex}"
    graph = {(name, step, *[0] * len(shape)): (read,) for step, read in enumerate(reads)}
    return da.Array(graph, name, ((1,) * len(reads), *((n,) for n in shape)), "f4")
