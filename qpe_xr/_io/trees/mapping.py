"""Work on one scan, done for each scan of a stack."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from ..._core import sweeps
from ..._core.arrays import Times
from ..._core.errors import InputError, each_warning_once
from ..._core.types import Volume
from .gate import checked_sweeps_of
from .graph import Place, lazy_arrays
from .stack import ROW, Block, Stack, Sweeps, is_stacked, stacks_of

History: TypeAlias = Callable[[Times, int], Sequence[int]]  # the scans that one scan looks back to


def map_volume(function: Callable[[Sweeps], Sweeps], volume: Volume) -> Any:
    """A copy of a volume or a stack, with the sweeps that ``function`` makes of each scan's."""
    if is_stacked(volume):
        return map_scans(partial(_without_history, function), volume, lambda times, number: ())
    return sweeps.with_sweeps(volume, function(checked_sweeps_of(volume)))


def _without_history(
    function: Callable[[Sweeps], Sweeps], found: Sweeps, past: Sequence[Sweeps]
) -> Sweeps:
    return function(found)


def map_scans(
    function: Callable[[Sweeps, Sequence[Sweeps]], Sweeps], volume: Volume, history: History
) -> Any:
    """As ``map_volume`` for a stack. ``function`` also gets the scans that ``history`` names."""
    with each_warning_once(anew=False):
        mapped = [_mapped(function, stack, history) for stack in stacks_of(volume)]
    return sweeps.with_sweeps(volume, {path: s for found in mapped for path, s in found.items()})


def _mapped(
    function: Callable[[Sweeps, Sequence[Sweeps]], Sweeps], stack: Stack, history: History
) -> Sweeps:
    variables, attrs = _changes(function, stack, history)
    tasks = []
    for first, end in pairwise(stack.edges):
        windows = {n: list(history(stack.times, n)) for n in range(first, end)}
        needed = sorted({*windows, *(n for window in windows.values() for n in window)})
        tasks.append(((needed, windows), [Place(0, n) for n in needed], int(end - first)))
    shapes = {key: (variable.shape, variable.dtype) for key, variable in variables.items()}
    arrays = lazy_arrays([stack], partial(_map_block, function, shapes), tasks, shapes)
    if not stack.is_lazy:
        import dask

        (arrays,) = dask.compute(arrays, scheduler="synchronous")
    result = {}
    for path, given in stack.given.items():
        rows: Any = slice(None)
        if not given[stack.dim].variable.equals(stack.sweeps[path][stack.dim].variable):
            rows = stack.sweeps[path].indexes[stack.dim].get_indexer(given[stack.dim].values)
        new = {
            name: xr.Variable((stack.dim, *like.dims), arrays[own, name][rows], like.attrs)
            for (own, name), like in variables.items()
            if own == path
        }
        result[path] = sweeps.with_variables(given, new)
        result[path].attrs = {k: v for k, v in given.attrs.items() if k != "nominal_time"}
        result[path].attrs |= attrs.get(path, {})
    return result


def _changes(
    function: Callable[[Sweeps, Sequence[Sweeps]], Sweeps], stack: Stack, history: History
) -> tuple[dict[tuple[str, Hashable], xr.Variable], dict[str, dict[Hashable, object]]]:
    """The variables and attributes that ``function`` adds or changes, from a few trial scans."""
    variables: dict[tuple[str, Hashable], xr.Variable] = {}
    attrs: dict[str, dict[Hashable, object]] = {}
    for number in _trials(stack):
        before = _lazy_scan(stack, number)
        past = [_lazy_scan(stack, n) for n in history(stack.times, number)]
        for path, after in function(before, [found for found in past if found]).items():
            old = before[path]
            attrs[path] = {k: v for k, v in after.attrs.items() if old.attrs.get(k) is not v}
            for name, new in after.data_vars.variables.items():
                known = old.variables.get(name)
                if "range" in new.dims and (known is None or known._data is not new._data):
                    shape = tuple(stack.sweeps[path].sizes[dim] for dim in new.dims)
                    blank = np.broadcast_to(np.zeros((), np.result_type(new.dtype, "f4")), shape)
                    like = variables.setdefault(
                        (path, name), xr.Variable(new.dims, blank, new.attrs)
                    )
                    like.attrs = {
                        k: v for k, v in like.attrs.items() if _lasts(v, new.attrs.get(k))
                    }
    return variables, attrs


def _lazy_scan(stack: Stack, number: int) -> Sweeps:
    """A trial on it computes nothing, and cannot take a short cut that suits only its values."""
    import dask.array as da

    block = stack.block(number)
    lazy = {key: da.asarray(array) for key, array in block.arrays.items() if array.ndim == 3}
    return block._replace(arrays={**block.arrays, **lazy}).scan(0)


def _lasts(value: object, later: object) -> bool:
    """An attribute such as a scan's own time is not true of the stack."""
    return not isinstance(value, str | int | np.integer) or value == later


def _trials(stack: Stack) -> list[int]:
    """The first scan that has each sweep, and the last that has any."""
    unseen, trials = set(stack.sweeps), []
    for number in range(stack.times.size):
        if not unseen:
            break
        if unseen & (paths := set(stack.outline(number))):
            trials.append(number)
            unseen -= paths
    if not trials:
        raise InputError(f"every scan along {stack.dim} is absent; check the selection")
    last = next(n for n in reversed(range(stack.times.size)) if stack.outline(n))
    return sorted({*trials, last})


def _map_block(
    function: Callable[[Sweeps, Sequence[Sweeps]], Sweeps],
    shapes: Mapping[tuple[str, Hashable], tuple[tuple[int, ...], np.dtype]],
    plan: tuple[Sequence[int], Mapping[int, Sequence[int]]],
    places: Sequence[tuple[Block, int]],
) -> dict[tuple[str, Hashable], np.ndarray]:
    needed, windows = plan
    scans = {n: block.scan(at) for n, (block, at) in zip(needed, places, strict=True)}
    arrays = {
        k: np.full((len(windows), *shape), np.nan, kind) for k, (shape, kind) in shapes.items()
    }
    for at, (number, window) in enumerate(windows.items()):
        done = scans[number] and function(scans[number], [scans[n] for n in window if scans[n]])
        for (path, name), array in arrays.items():
            if path in done and name in done[path].variables:
                variable, rows = done[path].variables[name], done[path].variables[ROW]
                place = [
                    rows.values if (dim,) == rows.dims else slice(None) for dim in variable.dims
                ]
                array[at][tuple(place)] = variable.values
    return arrays
