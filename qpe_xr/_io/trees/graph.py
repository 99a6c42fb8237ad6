"""Dask graphs over the chunks of stacks. A task gets its scans as NumPy arrays."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar
from uuid import uuid4

import numpy as np
import xarray as xr

from ..._core.errors import each_warning_once
from ..._core.options import current_options, task_options
from .stack import Block, Stack

if TYPE_CHECKING:
    import dask.array

Key = TypeVar("Key", bound=Hashable)


class Place(NamedTuple):
    """Where a scan lies in a list of stacks."""

    stack: int
    number: int


def lazy_arrays(
    stacks: Sequence[Stack],
    function: Callable[..., Mapping[Key, np.ndarray]],
    tasks: Sequence[tuple[object, Sequence[Place], int]],
    shapes: Mapping[Key, tuple[tuple[int, ...], np.dtype]],
) -> "dict[Key, dask.array.Array]":
    """Arrays whose chunks along the first axis are made by ``function``.

    A task holds the first argument of ``function``, the scans that it needs, and the length of its
    chunk. The second argument is the block and the number in it of each of those scans.
    """
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    name = f"scans-{uuid4().hex}"
    job = partial(_run, function, current_options())
    graph: dict[Any, object] = {f"job-{name}": (partial(tuple, [job]),)}
    inputs = [_add_blocks(graph, f"block-{name}", number, one) for number, one in enumerate(stacks)]
    edges = [stack.edges for stack in stacks]
    for number, (argument, scans, _) in enumerate(tasks):
        chunks = [int(np.searchsorted(edges[one.stack], one.number, "right")) - 1 for one in scans]
        pairs = list(zip(scans, chunks, strict=True))
        offsets = [int(one.number - edges[one.stack][chunk]) for one, chunk in pairs]
        blocks = [(f"block-{name}", one.stack, chunk) for one, chunk in pairs]
        graph[name, number] = (partial(_call, argument, offsets), f"job-{name}", *blocks)
    sources: list[Any] = [array for some in inputs for array in some]
    shared = HighLevelGraph.from_collections(name, graph, sources)
    arrays, lengths = {}, tuple(length for *_, length in tasks)
    for key, (shape, dtype) in shapes.items():
        own = f"pick-{uuid4().hex}"
        picks: dict[Any, object] = {
            (own, number, *[0] * len(shape)): (partial(_pick, key), (name, number))
            for number in range(len(tasks))
        }
        whole = HighLevelGraph({**shared.layers, own: picks}, {**shared.dependencies, own: {name}})
        arrays[key] = da.Array(whole, own, (lengths, *((size,) for size in shape)), dtype)
    return arrays


def _add_blocks(
    graph: dict[Hashable, object], name: str, number: int, stack: Stack
) -> "list[dask.array.Array]":
    """Add a task that gives each chunk of a stack as a ``Block``. Returns what those depend on."""
    lazy = {
        key: variable.data.rechunk((stack.chunks, *variable.shape[1:]))
        for key, variable in stack.variables.items()
        if variable.chunks
    }
    for chunk, (first, end) in enumerate(pairwise(stack.edges)):
        scans = slice(first, end)
        held = {key: v[scans] for key, v in stack.variables.items() if key not in lazy}
        keys = [(array.name, chunk, *[0] * (array.ndim - 1)) for array in lazy.values()]
        frame = Block(stack.frames, stack.times[scans], {})
        graph[name, number, chunk] = (partial(_block, frame, held, list(lazy)), *keys)
    return list(lazy.values())


def _block(
    frame: Block,
    held: Mapping[tuple[str, Hashable], xr.Variable],
    keys: Sequence[tuple[str, Hashable]],
    *chunks: np.ndarray,
) -> Block:
    arrays = {key: variable.copy(deep=False).values for key, variable in held.items()}
    return frame._replace(arrays=arrays | dict(zip(keys, chunks, strict=True)))


def _call(
    argument: object, offsets: Sequence[int], job: tuple[Callable[..., object]], *blocks: Block
) -> object:
    return job[0](argument, list(zip(blocks, offsets, strict=True)))


def _run(function: Callable[..., object], options: Mapping[str, object], *given: object) -> object:
    with task_options(options), each_warning_once(anew=False):
        return function(*given)


def _pick(key: Key, arrays: Mapping[Key, np.ndarray]) -> np.ndarray:
    return arrays[key]
