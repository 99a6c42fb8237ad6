"""Gathering the values of a series into periods. All sums, pairs and coverage go through here."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..errors import InputError, warn
from ..lazy import is_lazy, strips, time_windows
from .timeline import SLOWEST_CADENCE, Timeline, first_boundary
from .values import duration_text, time_text, usual_length

_CADENCE_WINDOW = 3 * SLOWEST_CADENCE  # either side of a scan, in which its radar's rhythm shows
_BLOCK_VALUES = 1_000_000  # small maps are taken in longer blocks
_HARMLESS_CUT = 0.02  # share of an interval; clocks that are off by less draw no warning


class Reduction(Protocol):
    """A reduction block by block, so that a long period need not be in memory at once.

    Each cell's result depends on that cell alone.
    """

    summaries: int
    outputs: int
    block_steps: int  # maps of each array that one task holds

    def summarise(self, shares: np.ndarray, times: np.ndarray, *arrays: np.ndarray) -> Any:
        """Reduce a block of steps, each of which stands for a share of the period."""

    def merge(self, summaries: np.ndarray, times: Sequence[np.ndarray]) -> Any:
        """One summary from those of blocks that follow each other, and have these times."""

    def finish(self, summary: np.ndarray, times: np.ndarray) -> Any:
        """The outputs, from the summary of a whole period."""


class _Block(NamedTuple):
    """Some steps of one period, and the steps around them that show each cell's cadence."""

    steps: slice
    shares: np.ndarray  # on (cadence, step)
    times: np.ndarray
    around: slice
    positions: np.ndarray  # of the steps around, counted in steps from the first
    reach: int


@dataclass(frozen=True, eq=False)
class Periods:
    """Period ``p`` holds the steps ``first[p]`` to ``last[p]``, in order of time."""

    ends: np.ndarray
    lengths: np.ndarray
    order: np.ndarray
    times: np.ndarray
    step: np.timedelta64
    starts: np.ndarray  # on (cadence, step)
    stops: np.ndarray
    first: np.ndarray
    last: np.ndarray

    @classmethod
    def of(
        cls, timeline: Timeline, ends: np.ndarray, length: np.timedelta64 | np.ndarray
    ) -> "Periods":
        """``length`` may be one for each period."""
        lengths, length = np.broadcast_to(length, ends.shape), usual_length(length)
        order = np.argsort(timeline.labels, kind="stable")
        times = timeline.labels[order]
        repeated = times[1:][times[1:] == times[:-1]]
        if repeated.size:
            raise InputError(f"the time {time_text(repeated[0])} occurs twice; drop one")
        cadences, origin = timeline.cadences(length), first_boundary(ends[0], length)
        spans = np.array([timeline.spans(cadence, origin) for cadence in cadences])
        starts, stops = spans[:, 0, order], spans[:, 1, order]
        latest = np.maximum.accumulate(stops.max(axis=0))
        earliest = np.minimum.accumulate(starts.min(axis=0)[::-1])[::-1]
        first = np.minimum(np.searchsorted(latest, ends - lengths, "right"), times.size - 1)
        # An empty period keeps one step, with no share.
        last = np.maximum(np.searchsorted(earliest, ends, "left"), first + 1)
        return cls(ends, lengths, order, times, cadences[0], starts, stops, first, last)

    def shares(self, period: int) -> np.ndarray:
        """The share of the period that each of its steps stands for, on (cadence, step)."""
        steps, end = slice(self.first[period], self.last[period]), self.ends[period]
        length = self.lengths[period]
        begin = np.maximum(self.starts[:, steps], end - length)
        return np.maximum((np.minimum(self.stops[:, steps], end) - begin) / length, 0)

    def members(self, period: int) -> np.ndarray:
        """The numbers of the series' values that count in a period, at the series' own step."""
        return self.order[self.first[period] + np.flatnonzero(self.shares(period)[0])]

    @property
    def coverage(self) -> np.ndarray:
        """The share of each period that the series spans, whatever its values are."""
        return np.array([self.shares(period)[0].sum() for period in range(self.ends.size)])

    @property
    def is_reached(self) -> np.ndarray:
        """Whether any value counts in each period, at any cadence."""
        return np.array([self.shares(period).any() for period in range(self.ends.size)])

    def warn_of_cuts(self, name: str, remedy: str) -> None:
        """A sum cannot tell on which side of a boundary the rain of a cut interval fell."""
        boundaries = np.r_[self.ends[:1] - self.lengths[:1], self.ends]
        holding = np.minimum(np.searchsorted(self.stops[0], boundaries), self.times.size - 1)
        start, stop = self.starts[0, holding], self.stops[0, holding]
        cut = np.minimum(boundaries - start, stop - boundaries) / self.step > _HARMLESS_CUT
        if cut.any():
            end, boundary = (time_text(times[cut][0])[11:16] for times in (stop, boundaries))
            warn(
                f"periods of {duration_text(usual_length(self.lengths))} that end at {boundary} "
                f"UTC cut the intervals of {name} ({duration_text(self.step)}, ending at {end}); "
                f"rain is split as if it fell evenly. {remedy}"
            )

    def reduce(self, reduction: Reduction, arrays: Sequence[Any], seen: Any = None) -> list[Any]:
        """The outputs on (period, ...), lazy if an array is. Time is the first axis.

        ``seen`` tells where each step has data, and is needed for scans of mixed cadence.
        """
        mixed = len(self.starts) > 1 and seen is not None
        arrays = [*arrays, seen] if mixed else list(arrays)
        if (self.order != np.arange(self.order.size)).any():
            arrays = [array[self.order] for array in arrays]
        cells = max(int(np.prod(arrays[0].shape[1:])), 1)
        size = max(reduction.block_steps, _BLOCK_VALUES // cells)
        periods = [self._blocks(period, size) for period in range(self.ends.size)]
        dtype = np.result_type(arrays[0].dtype, np.float32)
        if any(map(is_lazy, arrays)):
            stacked = _reduce_lazily(reduction, periods, arrays, mixed, dtype)
        else:
            stacked = np.empty((len(periods), reduction.outputs, *arrays[0].shape[1:]), dtype)
            for (number, blocks), strip in product(enumerate(periods), strips(stacked.shape[2:])):
                summary = _summary_of(reduction, blocks, [a[strip] for a in arrays], mixed, dtype)
                stacked[number][strip] = _finish(reduction, _times_of(blocks), summary)[0]
        return [stacked[:, number] for number in range(reduction.outputs)]

    def _blocks(self, period: int, size: int) -> list[_Block]:
        shares, first, last = self.shares(period), self.first[period], self.last[period]
        blocks = []
        for start in range(first, last, size):
            steps = slice(start, min(start + size, last))
            times, own = self.times[steps], shares[:, start - first :][:, :size]
            around = slice(
                np.searchsorted(self.times, times[0] - _CADENCE_WINDOW, "left"),
                np.searchsorted(self.times, times[-1] + _CADENCE_WINDOW, "right"),
            )
            positions = np.rint((self.times[around] - self.times[around.start]) / self.step)
            reach = int(_CADENCE_WINDOW // self.step)
            blocks.append(_Block(steps, own, times, around, positions.astype(int), reach))
        return blocks


def _cut(arrays: Sequence[Any], block: _Block, mixed: bool) -> list[np.ndarray]:
    last = block.around if mixed else block.steps
    return [*(array[block.steps] for array in arrays[:-1]), arrays[-1][last]]


def _summarise(
    reduction: Reduction, block: _Block, mixed: bool, dtype: np.dtype, *arrays: np.ndarray
) -> np.ndarray:
    shares = block.shares[0].reshape(-1, *[1] * (arrays[0].ndim - 1)).astype(dtype)
    if mixed:
        arrays, shares = arrays[:-1], _shares_by_cell(block, arrays[-1], shares)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.array([reduction.summarise(shares, block.times, *arrays)], dtype)


def _times_of(blocks: Sequence[_Block]) -> np.ndarray:
    return np.concatenate([block.times for block in blocks])


def _summary_of(
    reduction: Reduction,
    blocks: Sequence[_Block],
    arrays: Sequence[Any],
    mixed: bool,
    dtype: np.dtype,
) -> np.ndarray:
    """Merged in pairs, in the order that the lazy reduction takes, so that both round alike."""
    if len(blocks) == 1:
        return _summarise(reduction, blocks[0], mixed, dtype, *_cut(arrays, blocks[0], mixed))
    middle = 1 << (len(blocks) - 1).bit_length() - 1  # the last power of two
    halves = blocks[:middle], blocks[middle:]
    summaries = [_summary_of(reduction, half, arrays, mixed, dtype) for half in halves]
    return _merge(reduction, [_times_of(half) for half in halves], np.concatenate(summaries))


def _merge(reduction: Reduction, times: Sequence[np.ndarray], summaries: np.ndarray) -> np.ndarray:
    if len(times) == 1:
        return summaries
    return np.array([reduction.merge(summaries, times)], summaries.dtype)


def _finish(reduction: Reduction, times: np.ndarray, summary: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.array([reduction.finish(summary[0], times)], summary.dtype)


def _shares_by_cell(block: _Block, seen: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A cell's cadence is the shortest time between two of its scans within 45 minutes.

    So a slow radar covers its own area all the time, while a scan that is lost stays a gap.
    """
    flat = seen.reshape(len(seen), -1)
    regular = block.positions[-1] == len(seen) - 1
    cells = np.flatnonzero(flat.any(axis=0) & ~(flat.all(axis=0) & regular))
    if cells.size == 0:
        return shares
    scanned = np.zeros((block.positions[-1] + 1, cells.size), bool)
    scanned[block.positions] = flat[:, cells]
    by_cell = np.repeat(shares.reshape(-1, 1), flat.shape[1], axis=1)
    own = block.positions[block.steps.start - block.around.start :][: len(shares)]
    for gap in range(len(block.shares), 0, -1):
        pairs = scanned[gap:] & scanned[:-gap]
        for row, position in enumerate(own):
            near = pairs[max(position - block.reach, 0) : position + block.reach - gap + 1]
            by_cell[row, cells[near.any(axis=0)]] = block.shares[gap - 1, row]
    return by_cell.reshape(len(shares), *seen.shape[1:])


def _reduce_lazily(
    reduction: Reduction,
    periods: Sequence[Sequence[_Block]],
    arrays: Sequence[Any],
    mixed: bool,
    dtype: np.dtype,
) -> Any:
    blocks = [block for period in periods for block in period]
    space = next(array for array in arrays if is_lazy(array)).chunks[1:]
    windows = [[block.steps for block in blocks]] * len(arrays)
    if mixed:
        windows[-1] = [block.around for block in blocks]
    summaries = time_windows(
        arrays,
        windows,
        [partial(_summarise, reduction, block, mixed, dtype) for block in blocks],
        (reduction.summaries, space, dtype),
    )
    layout, times = (reduction.summaries, space, dtype), [[b.times for b in p] for p in periods]
    while any(len(period) > 1 for period in times):
        paired = [[period[n : n + 2] for n in range(0, len(period), 2)] for period in times]
        pairs = [pair for period in paired for pair in period]
        merges = [partial(_merge, reduction, pair) for pair in pairs]
        summaries = time_windows([summaries], [_runs(pairs)], merges, layout)
        times = [[np.concatenate(pair) for pair in period] for period in paired]
    finishes = [partial(_finish, reduction, period[0]) for period in times]
    return time_windows([summaries], [_runs(times)], finishes, (reduction.outputs, space, dtype))


def _runs(groups: Sequence[Sequence[Any]]) -> list[slice]:
    """Where each group lies, when all are laid end to end."""
    return [slice(*pair) for pair in pairwise(np.cumsum([0, *map(len, groups)]).tolist())]
