"""Interval means on disk, so that the passes of an estimate need not read the scans again."""

import tempfile
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from isal import isal_zlib

from .._precipitation.source import Source


class Spool:
    """A file without a name, beside the output. Not even a killed run leaves it behind."""

    def __init__(self, directory: Path) -> None:
        self._directory, self._lock = directory, threading.Lock()

    def __enter__(self) -> "Spool":
        self._file = tempfile.TemporaryFile(dir=self._directory)
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def keep(self, means: Source) -> Source:
        """The same means, read lazily from the spool."""
        stacked = da.stack(means.maps(), axis=1).rechunk({1: -1, 2: -1, 3: -1})
        name, reads = f"spool-{uuid4().hex}", []
        for block in stacked.to_delayed().ravel():
            for maps in dask.compute(block)[0].astype(np.float32):
                packed = isal_zlib.compress(maps.tobytes(), 1)
                reads.append(partial(self._read, self._file.tell(), len(packed), maps.shape))
                self._file.write(packed)
        graph: Any = {(name, step, 0, 0, 0): (read,) for step, read in enumerate(reads)}
        kept = da.Array(graph, name, ((1,) * len(reads), *((n,) for n in stacked.shape[1:])), "f4")
        like = means.values.transpose("time", *means.locator.dims)
        values, quality, coverage = (like.copy(data=kept[:, n]) for n in range(3))
        return replace(means, values=values, quality=quality, coverage=coverage)

    def _read(self, start: int, size: int, shape: tuple[int, ...]) -> np.ndarray:
        with self._lock:
            self._file.seek(start)
            packed = self._file.read(size)
        return np.frombuffer(isal_zlib.decompress(packed), np.float32).reshape(1, *shape)
