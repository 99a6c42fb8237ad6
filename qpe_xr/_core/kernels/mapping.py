"""Running kernels on NumPy or dask arrays alike."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Floats, Integers, MaybeLazy
from ..lazy import is_lazy


def map_whole(
    function: Callable[..., Any],
    *arrays: "MaybeLazy | np.floating",
    dtype: DTypeLike = np.float32,
    layers: int = 0,
) -> Any:
    """Apply ``function`` to whole arrays, lazily if any is. The result has the first's shape.

    With ``layers``, it gives that many such results. Kernels see a whole sweep at once,
    so results cannot depend on chunks.
    """
    if not any(is_lazy(array) for array in arrays):
        return function(*(np.asarray(array) for array in arrays))
    import dask.array as da
    from dask.delayed import delayed

    stack = (layers,) if layers else ()
    whole = partial(_stacked, function, dtype) if layers else function
    result = da.from_delayed(delayed(whole)(*arrays), stack + arrays[0].shape, dtype=dtype)
    chunks = next(
        (a.chunksize for a in arrays if isinstance(a, da.Array) and a.ndim), arrays[0].shape
    )
    return result.rechunk(stack + chunks)


def _stacked(function: Callable[..., Any], dtype: DTypeLike, *arrays: object) -> np.ndarray:
    return np.array(function(*arrays), dtype)


def map_sweeps(
    function: Callable[..., Sequence[Sequence[np.ndarray]]],
    sweeps: Sequence[Mapping[str, MaybeLazy]],
    layers: int,
) -> Sequence[Sequence[MaybeLazy]]:
    """Apply ``function`` to the named arrays of all sweeps at once, lazily if any is.

    For each sweep it gives ``layers`` arrays in the shape of its first; lazy ones are float32.
    """
    if not any(is_lazy(array) for arrays in sweeps for array in arrays.values()):
        return function(sweeps)
    import dask.array as da
    from dask.delayed import delayed

    result = delayed(partial(_as_floats, function))([dict(arrays) for arrays in sweeps])
    firsts = [da.asarray(next(iter(arrays.values()))) for arrays in sweeps]
    return [
        [
            da.from_delayed(result[number][layer], like.shape, np.float32).rechunk(like.chunks)
            for layer in range(layers)
        ]
        for number, like in enumerate(firsts)
    ]


def _as_floats(function: Callable[..., Any], sweeps: object) -> list[list[Floats]]:
    return [[layer.astype(np.float32, copy=False) for layer in own] for own in function(sweeps)]


def plain(array: np.ndarray) -> Floats:
    """Single precision, in rows, and read-only. Each other kind would be compiled anew."""
    view = np.ascontiguousarray(array, np.float32).view()
    view.flags.writeable = False
    return view


def turned(values: np.ndarray, rows: Integers | None = None) -> Floats:
    """A copy of ``values[rows].T``, so that a loop can take many rays side by side.

    A row of -1 is missing.
    """
    rows = np.arange(len(values)) if rows is None else rows
    found = np.ascontiguousarray(values[rows].T, np.float32)
    found[:, rows < 0] = np.nan
    return found
