"""Following the rain between two scans, so that sums show tracks and not stripes.

With the shift d from the scan before (A) to this one (B), the rain at a share f of the way is
(1 − f) A(x − f d) + f B(x + (1 − f) d). Each scan becomes the mean of that over the time for which
it stands, scaled to keep its own total.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from ..._core.arrays import Floats
from ..._core.errors import InputError
from ..._core.kernels import inner_loop, loop, plain
from ..._core.lazy import is_lazy
from ..._core.reflectivity import dbz_to_rate, rate_to_dbz
from ..._core.time import EPOCH, SECOND, Timeline
from ..._geometry.locate import Locator
from ..rain import VARIABLES, given_rain, moments
from ..source import Source

FASTEST, TILE = 45.0, 64e3  # m/s; metres over which the motion is taken as uniform
_MATCHED_CELL = 4e3  # metres; the motion is found on cells of about this size
_LONGEST_GAP = 1800.0  # seconds, after which a shower is no longer the same
_MOST_SUBSTEPS = 30
_BLOCK = 8  # cells along each side of a square that moves as one


def source_along_motion(source: Source, fastest: float = FASTEST, tile: float = TILE) -> Source:
    """Scans of rain or reflectivity. Means over intervals have no stripes, and stay as they are."""
    timeline = source.timeline
    if timeline is None or timeline.delays is None or timeline.labels.size < 2:
        return source
    values, is_dbz = source.values.transpose("time", *source.locator.dims), source.units == "dBZ"
    rates = (dbz_to_rate(values.data) if is_dbz else values.data)[:, None]
    moved = _series(rates, timeline, source.locator.cell_size, fastest, tile)[:, 0]
    moved = (rate_to_dbz(moved) if is_dbz else moved).astype(np.float32)
    return replace(source, values=values.copy(data=moved))


def rain_along_motion(rain: xr.Dataset, timeline: Timeline) -> xr.Dataset:
    if rain["p_rain"].ndim < 3:
        raise InputError("motion=True needs maps of rain, not points")
    locator = Locator(rain)
    dims = ("time", *locator.dims)
    p_rain, *wet = (rain[name].transpose(*dims).data for name in VARIABLES[:3])
    mean, variance = moments(p_rain, *wet)
    layers = np.stack([mean, np.sqrt(variance), p_rain], axis=1).astype(np.float32)
    moved = _series(layers, timeline, locator.cell_size, FASTEST, TILE)
    parts = moved[:, 2], *given_rain(moved[:, 2], moved[:, 0], moved[:, 1] ** 2)
    return rain.assign({name: (dims, part) for name, part in zip(VARIABLES, parts, strict=False)})


def _series(layers: Any, timeline: Timeline, cell: float, fastest: float, tile: float) -> Any:
    """On (time, layer, y, x), where the first layer is the rain. Lazy if they are."""
    assert timeline.step is not None
    measured = timeline.labels if timeline.delays is None else timeline.labels + timeline.delays
    order = np.argsort(measured)
    earlier = np.empty_like(order)
    earlier[order] = np.r_[order[:1], order[:-1]]
    seconds = (measured - measured[earlier]) / SECOND
    follows = (seconds > 0) & (seconds <= min(1.5 * (timeline.step / SECOND), _LONGEST_GAP))
    edges = np.array(timeline.spans(timeline.step, EPOCH))
    shares = (edges - measured[earlier]) / SECOND / np.where(follows, seconds, np.nan)
    jobs = [
        partial(between, (first, last), fastest * gap / cell, tile / cell, cell) if ok else None
        for first, last, gap, ok in zip(*shares, seconds, follows, strict=True)
    ]
    if not is_lazy(layers):
        return np.stack(
            [
                j(layers[e], now) if j else now
                for j, e, now in zip(jobs, earlier, layers, strict=True)
            ]
        )
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    layers = layers.rechunk((1, -1, -1, -1))
    name = f"motion-{tokenize(layers.name, shares, seconds, fastest, tile)}"
    keys = [(layers.name, step, 0, 0, 0) for step in range(len(jobs))]
    graph: Any = {
        (name, n, 0, 0, 0): (partial(_of_blocks, job), keys[earlier[n] if job else n], keys[n])
        for n, job in enumerate(jobs)
    }
    return da.Array(
        HighLevelGraph.from_collections(name, graph, [layers]), name, layers.chunks, "f4"
    )


def _of_blocks(job: Any, before: Floats, after: Floats) -> Floats:
    return job(before[0], after[0])[None] if job else after


def between(
    shares: tuple[float, float],
    reach: float,
    tile: float,
    cell: float,
    before: Floats,
    after: Floats,
) -> Floats:
    """The mean from one share of the way to another. ``reach`` and ``tile`` are in cells."""
    is_seen = ~np.isnan(after[0])
    total = after[0].sum(where=is_seen, dtype=float)
    if not total > 0:
        return after
    coarseness = max(round(_MATCHED_CELL / cell), 1)
    shift = displacement(before[0], after[0], reach, tile, coarseness)
    moved = np.array(
        [_moved(plain(a), plain(b), shift, *shares) for a, b in zip(before, after, strict=True)]
    )
    moved[:2] *= total / max(moved[0].sum(where=is_seen, dtype=float), 1e-30)
    return moved


def displacement(
    before: Floats, after: Floats, reach: float, tile: float, coarseness: int
) -> Floats:
    """Rows and columns by which each block has moved, from the best match of overlapping tiles.

    Tiles without a clear match take the motion of those around them.
    """
    first, second = (_root_of_means(plain(scan), coarseness) for scan in (before, after))
    size, most = max(round(tile / coarseness / 3), 2), int(np.ceil(reach / coarseness)) + 1
    sums = _over_nine_squares(_mismatch(first, second, size, most))
    squares, energy, counts = (part.reshape(-1, part.shape[-1]) for part in sums)
    offsets = np.indices((2 * most + 1,) * 2).reshape(2, -1) - most
    # Along a straight band all shifts match alike, so prefer the shortest.
    cost = (squares + 1e-6) / (energy + 1e-6) * (1 + 1e-3 * np.hypot(*offsets))
    cost[counts < counts.max(axis=1, keepdims=True) / 2] = 1
    inner, tiles = np.flatnonzero(abs(offsets).max(axis=0) < most), np.arange(len(cost))
    best = inner[cost[:, inner].argmin(axis=1)]
    least, usual = cost[tiles, best], cost.mean(axis=1)
    weight = np.sqrt(np.maximum(energy[tiles, best], 0)) * np.clip(1 - least / usual, 0, 1) ** 4
    votes = [weight]
    for axis, stride in enumerate((2 * most + 1, 1)):  # the lowest point of a parabola
        low, high = cost[tiles, best - stride], cost[tiles, best + stride]
        between_cells = (low - high) / np.maximum(2 * (low + high - 2 * least), 1e-9)
        votes.append(weight * coarseness * (offsets[axis, best] + between_cells.clip(-0.5, 0.5)))
    tally = np.reshape(votes, (3, *sums.shape[1:3]))
    overall = tally.mean(axis=(1, 2), keepdims=True)
    tally = scipy.ndimage.gaussian_filter(tally, (0, 1, 1), mode="nearest") + 0.05 * overall
    blocks = np.indices(-(-np.array(after.shape) // _BLOCK))
    at = (blocks + 0.5) * _BLOCK / (size * coarseness) - 0.5
    means = tally[1:] / np.maximum(tally[0], 1e-12)
    return np.stack(
        [scipy.ndimage.map_coordinates(one, at, "f4", order=1, mode="nearest") for one in means]
    )


def _over_nine_squares(sums: Floats) -> Floats:
    """The mean over 3 × 3 squares, on the second and third axis."""
    rows = sums / np.float32(9)
    for _ in range(2):
        around = rows.copy(order="K")
        around[:, 1:] += rows[:, :-1]
        around[:, :-1] += rows[:, 1:]
        rows = around.swapaxes(1, 2)
    return rows


def _root_of_means(rates: Floats, size: int) -> Floats:
    """Over squares of ``size`` cells. The root keeps one core from deciding all."""
    padded = np.pad(rates, [(0, -side % size) for side in rates.shape], constant_values=np.nan)
    parts = np.fmax(padded, np.zeros_like(padded[0])), np.isfinite(padded).view(np.uint8)
    rows = (one.reshape(-1, size, one.shape[1]).sum(axis=1, dtype="f4") for one in parts)
    sums, counts = (one.reshape(len(one), -1, size) @ np.ones(size, "f4") for one in rows)
    with np.errstate(invalid="ignore"):
        return np.sqrt(sums / counts)


def _mismatch(first: Floats, second: Floats, size: int, most: int) -> Floats:
    """Σ (a − b)², Σ (a² + b²) and the count, on (3, row, column, shift), in squares of ``size``."""
    width = 2 * most + 1
    sums = np.zeros((-(-second.shape[0] // size), -(-second.shape[1] // size), 3, width**2), "f4")
    around = np.pad(first, most, constant_values=np.nan)[::-1, ::-1].copy()
    _add_mismatch(around, second, size, width, np.empty(width**2, "f4"), sums)
    return sums.transpose(2, 0, 1, 3)


@loop
def _add_mismatch(
    around: Floats, second: Floats, size: int, width: int, old: Floats, sums: Floats
) -> None:
    """``around`` is the first scan with a border, turned by half a turn as the shifts are."""
    rows, columns = second.shape
    for row in range(rows):
        for column in range(columns):
            b = second[row, column]
            if b != b:
                continue
            for down in range(width):
                source = around[rows - 1 - row + down, columns - 1 - column :]
                line = old[down * width :]
                for right in range(width):
                    line[right] = source[right]
            own = sums[row // size, column // size]
            for shift in range(width * width):
                a = old[shift]
                own[0, shift] += (a - b) * (a - b) if a == a else 0.0
                own[1, shift] += a * a + b * b if a == a else 0.0
                own[2, shift] += 1.0 if a == a else 0.0


def _moved(before: Floats, after: Floats, shift: Floats, first: float, last: float) -> Floats:
    """The mean in the module's formula, with shifts by whole cells, of the scans that saw it."""
    moved, room = after.copy(), np.empty((2, _BLOCK, _BLOCK), np.float32)
    _move(before, after, shift, float(first), float(last), *room, moved)
    return moved


@loop
def _move(
    before: Floats, after: Floats, shift: Floats, first: float, last: float,
    sums: Floats, weights: Floats, moved: Floats,
) -> None:  # fmt: skip
    rows, columns = after.shape
    for top in range(0, rows, _BLOCK):
        for left in range(0, columns, _BLOCK):
            high, wide, seen = min(_BLOCK, rows - top), min(_BLOCK, columns - left), 0
            for i in range(high):
                own = after[top + i, left:]
                for j in range(wide):
                    sums[i, j], weights[i, j], seen = 0.0, 0.0, seen + (own[j] == own[j])
            down, right = (
                shift[0, top // _BLOCK, left // _BLOCK],
                shift[1, top // _BLOCK, left // _BLOCK],
            )
            far = np.float64(max(abs(down), abs(right), 1e-3))
            # Hops of one cell, unless they are too many.
            hops = min(far, _MOST_SUBSTEPS / max(last - first, 1e-3))
            for origin in range(2 if seen else 0):  # the share of the way at which it was scanned
                scan, start, end = (after if origin else before), first - origin, last - origin
                for hop in range(round(start * hops), round(end * hops) + 1):
                    begins, ends = max((hop - 0.5) / hops, start), min((hop + 0.5) / hops, end)
                    later = min(max(origin + (begins + ends) / 2, 0.0), 1.0)
                    weight = np.float32((ends - begins) * (later if origin else 1 - later))
                    row, column = top - round(down * hop / hops), left - round(right * hop / hops)
                    _add_block(scan, row, column, weight, sums[:high], weights, wide)
            for i in range(high if seen else 0):
                line = moved[top + i, left:]
                for j in range(wide):
                    if weights[i, j] > 0.0 and line[j] == line[j]:
                        line[j] = sums[i, j] / weights[i, j]


@inner_loop
def _add_block(
    scan: Floats, row: int, column: int, weight: np.float32,
    sums: Floats, weights: Floats, wide: int,
) -> None:  # fmt: skip
    """Add the block of a scan that starts at this row and column, as far as it is on the map."""
    for i in range(max(-row, 0), min(len(sums), scan.shape[0] - row)):
        for j in range(max(-column, 0), min(wide, scan.shape[1] - column)):
            value = scan[np.uint64(row + i), np.uint64(column + j)]
            place = np.uint64(i), np.uint64(j)
            sums[place] += weight * value if value == value else 0.0
            weights[place] += weight if value == value else 0.0
