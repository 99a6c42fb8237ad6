"""Gathering the steps of a series into longer periods. A step or period ends at its time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .errors import InputError
from .lazy import is_lazy
from .times import EPOCH, ceil_time, duration_text, time_text

_MOST_PERIODS = 5_000_000
_BLOCK_VALUES = 4_000_000

Reducer = Callable[..., Sequence[np.ndarray]]


def period_ends(
    times: np.ndarray, step: np.timedelta64, length: np.timedelta64, origin: np.datetime64 = EPOCH
) -> np.ndarray:
    """The ends of all periods from the first step's to the last's."""
    middles = times.min() - min(step, length) / 2, times.max() - min(step, length) / 2
    first, last = (ceil_time(middle, length, origin) for middle in middles)
    if (last - first) / length > _MOST_PERIODS:
        raise InputError(
            f"the times run from {time_text(first)} to {time_text(last)}, which is over "
            f"{_MOST_PERIODS:,} steps of {duration_text(length)}; check the dates"
        )
    return np.arange(first, last + length, length).astype("datetime64[ns]")


@dataclass(frozen=True, eq=False)
class Periods:
    """Period ``p`` holds ``steps[starts[p]:starts[p + 1]]``, each for a ``share`` of its length."""

    ends: np.ndarray
    steps: np.ndarray
    shares: np.ndarray
    times: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(
        cls, times: np.ndarray, step: np.timedelta64, ends: np.ndarray, length: np.timedelta64
    ) -> "Periods":
        order = np.argsort(times, kind="stable")
        stop = times[order].astype("datetime64[ns]")
        for repeated in stop[1:][stop[1:] == stop[:-1]]:
            raise InputError(f"the time {time_text(repeated)} occurs twice; drop one")
        # A step that comes early covers only the time since the one before.
        begin = np.maximum(stop - step, np.r_[stop[:1] - step, stop[:-1]])
        first = np.minimum(np.searchsorted(stop, ends - length, side="right"), stop.size - 1)
        # An empty period keeps one step, with no share.
        counts = np.maximum(np.searchsorted(begin, ends, side="left") - first, 1)
        starts = np.r_[0, np.cumsum(counts)]
        members = np.arange(starts[-1]) + np.repeat(first - starts[:-1], counts)
        end = np.repeat(ends, counts)
        overlap = np.minimum(stop[members], end) - np.maximum(begin[members], end - length)
        return cls(ends, order[members], np.maximum(overlap / length, 0), stop[members], starts)

    @property
    def coverage(self) -> np.ndarray:
        return np.add.reduceat(self.shares, self.starts[:-1])

    def reduce(self, reducer: Reducer, arrays: Sequence[Any], outputs: int) -> list[Any]:
        """Call ``reducer(shares, times, *arrays)`` for each period. Time is the first axis."""
        if not any(map(is_lazy, arrays)):
            stacked = self._reduce(reducer, 0, self.ends.size, self.steps, arrays)
            return list(stacked.swapaxes(0, 1))
        import dask.array as da

        together = max(1, _BLOCK_VALUES * self.ends.size // (self.steps.size * arrays[0][0].size))
        borders = np.r_[np.arange(0, self.ends.size, together), self.ends.size]
        chunks = dict.fromkeys(range(1, arrays[0].ndim), "auto")
        taken = [da.asarray(array)[self.steps] for array in arrays]
        first = taken[0].rechunk({0: tuple(np.diff(self.starts[borders]).tolist()), **chunks})
        stacked = da.map_blocks(
            partial(self._reduce_block, reducer, borders),
            *(array.rechunk(first.chunks) for array in taken),
            new_axis=1,
            chunks=(tuple(np.diff(borders).tolist()), (outputs,), *first.chunks[1:]),
            meta=np.empty((0,) * (first.ndim + 1), self._dtype(arrays)),
        )
        return [stacked[:, number] for number in range(outputs)]

    def _reduce_block(
        self, reducer: Reducer, borders: np.ndarray, *arrays: np.ndarray, block_id: Any = None
    ) -> np.ndarray:
        first, last = borders[block_id[0] : block_id[0] + 2]
        rows = np.arange(self.steps.size) - self.starts[first]
        return self._reduce(reducer, first, last, rows, arrays)

    def _reduce(
        self, reducer: Reducer, first: int, last: int, rows: np.ndarray, arrays: Sequence[Any]
    ) -> np.ndarray:
        with np.errstate(invalid="ignore", divide="ignore"):
            results = [
                reducer(self.shares[a:b], self.times[a:b], *(array[rows[a:b]] for array in arrays))
                for a, b in pairwise(self.starts[first : last + 1])
            ]
        return np.array(results, self._dtype(arrays))

    @staticmethod
    def _dtype(arrays: Sequence[Any]) -> np.dtype:
        return np.result_type(arrays[0].dtype, np.float32)
