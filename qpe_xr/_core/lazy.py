"""Helpers for dask arrays, which import dask only when there is one."""

import math
from collections import ChainMap
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

_STRIP_CELLS = 32_768


def is_lazy(array: object) -> bool:
    return type(array) is not np.ndarray and getattr(array, "dask", None) is not None


def metadata(variable: Any) -> np.ndarray:
    """The values of a small coordinate. ``.chunk()`` makes those lazy too, but they are needed now.

    They are read in this thread, unless they live on a cluster.
    """
    if type(stored := getattr(variable, "_data", None)) is np.ndarray:  # the usual case, quickly
        return stored
    if isinstance(index := getattr(stored, "array", None), pd.Index) and index.dtype.kind == "f":
        return np.asarray(index.values, variable.dtype)
    if is_lazy(variable.data):
        with suppress(TypeError, ValueError, KeyError):
            return np.asarray(variable.data.compute(scheduler="synchronous"))
    return variable.values


def blocks_in_turn(array: Any, numbers: Sequence[int]) -> Iterator[np.ndarray]:
    """These blocks of an array that is cut only along its first axis, computed in this thread.

    Each hands on what the next needs of its work. In one graph, dask might hold far more.
    """
    import dask
    from dask.local import get_sync
    from dask.optimization import cull

    (array,), handed = dask.optimize(array), dict[Any, Any]()
    graph = dict(array.__dask_graph__())
    keys = [(array.name, number, *[0] * (array.ndim - 1)) for number in numbers]
    for key, following in pairwise([*keys, *keys[-1:]]):
        now, then = (cull(graph, [one])[1] for one in (key, following))
        shared = list({need for task in then.keys() - now for need in then[task]} & now.keys())
        own = cull(ChainMap(handed, graph), [key, *shared])[0]
        block, *values = get_sync(own, [key, *shared])
        handed = {one: (partial(_same, value),) for one, value in zip(shared, values, strict=True)}
        yield block


def _same(value: object) -> object:
    return value


def time_windows(
    arrays: Sequence[Any],
    windows: Sequence[Sequence[slice]],
    functions: Sequence[Callable[..., np.ndarray]],
    layout: tuple[int, tuple[tuple[int, ...], ...], np.dtype],
) -> Any:
    """Apply function ``n`` to window ``n`` of each array's first axis, lazily.

    Each function works cell by cell, and gives an array on (1, output, ...). ``layout`` holds the
    number of outputs, the chunks of the last axes and the type. The graph grows only as the number
    of windows does.
    """
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    outputs, space, dtype = layout
    arrays = [da.asarray(array) for array in arrays]
    arrays = [a.rechunk((*a.chunks[: a.ndim - len(space)], *space)) for a in arrays]
    name = f"periods-{uuid4().hex}"
    graph: dict[Any, Any] = {}
    edges = [np.cumsum([0, *array.chunks[0]]) for array in arrays]
    for number, function in enumerate(functions):
        cuts, chunks = [], []
        for own, borders in zip(windows, edges, strict=True):
            first = int(np.searchsorted(borders, own[number].start, "right")) - 1
            chunks.append(range(first, int(np.searchsorted(borders, own[number].stop))))
            cuts.append(
                [
                    (own[number].start - borders[c], own[number].stop - borders[c])
                    for c in chunks[-1]
                ]
            )
        for place in np.ndindex(*map(len, space)):
            keys = [
                [(a.name, c, *[0] * (a.ndim - len(space) - 1), *place) for c in some]
                for a, some in zip(arrays, chunks, strict=True)
            ]
            graph[(name, number, 0, *place)] = (
                partial(_on_windows, function, cuts, len(space)),
                *keys,
            )
    whole = HighLevelGraph.from_collections(name, graph, dependencies=arrays)
    return da.Array(whole, name, ((1,) * len(functions), (outputs,), *space), dtype)


def _on_windows(
    function: Callable[..., np.ndarray],
    cuts: Sequence[Sequence[tuple[int, int]]],
    axes: int,
    *chunks: Sequence[np.ndarray],
) -> np.ndarray:
    """Strip by strip, so that neither the joined window nor the work on it takes much memory."""
    pieces = [
        [one[max(a, 0) : b] for one, (a, b) in zip(some, cut, strict=True)]
        for some, cut in zip(chunks, cuts, strict=True)
    ]
    space = pieces[0][0].shape[len(pieces[0][0].shape) - axes :]
    if len(parts := strips(space)) == 1:
        return function(*map(np.concatenate, pieces))
    result = None
    for strip in parts:
        part = function(*(np.concatenate([one[strip] for one in some]) for some in pieces))
        result = np.empty((*part.shape[:2], *space), part.dtype) if result is None else result
        result[strip] = part
    assert result is not None
    return result


def strips(space: tuple[int, ...]) -> list[Any]:
    """Keys that cut arrays with these last axes into parts that stay in the processor's cache."""
    rows, rest = (
        max(1, _STRIP_CELLS // max(math.prod(space[1:]), 1)),
        [slice(None)] * len(space[1:]),
    )
    if not space or space[0] <= rows:
        return [...]
    return [(..., slice(first, first + rows), *rest) for first in range(0, space[0], rows)]
