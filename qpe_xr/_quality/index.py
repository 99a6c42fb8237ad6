"""What all indices share: adding one to a sweep, and removing the echo that it condemns."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._core import sweeps
from .._core.error_scale import SCALE_ATTRIBUTE
from .._core.errors import InputError, require_number, warn
from .._core.lazy import is_lazy
from .._core.provenance import variable_attrs
from .._core.reflectivity import UNDETECT, reflectivity_name
from .on_demand import Maker, on_demand

PREFIX = "qi_"
_ROUNDING = 1e-5
Function = TypeVar("Function", bound=Callable[..., object])


def whole_volume(function: Function) -> Function:
    """Mark a step or an index as one that takes all sweeps of a volume at once.

    Parameters
    ----------
    function : function
        It takes a list of sweeps, lowest first, and returns such a list.

    Returns
    -------
    function
        The same function, so that this works as a decorator.
    """
    function.__dict__["takes_volume"] = True
    return function


def takes_volume(function: object) -> bool:
    return getattr(function, "takes_volume", False)


def on_sweeps(
    function: Callable[..., Any], found: Sequence[xr.Dataset], /, *args: object, **kwargs: object
) -> list[xr.Dataset]:
    """Call a function of one sweep, or of a ``whole_volume``. The sweeps keep their order."""
    if not takes_volume(function):
        return [function(sweep, *args, **kwargs) for sweep in found]
    rising = sorted(range(len(found)), key=lambda number: sweeps.sweep_order(found[number]))
    done = function([found[number] for number in rising], *args, **kwargs)
    if not isinstance(done, list | tuple) or len(done) != len(found):
        raise InputError(f"a function of a whole volume must return a list of {len(found)} sweeps")
    return [done[place] for place in np.argsort(rising)]


def add_index(
    sweep: xr.Dataset, name: str, values: ArrayLike, title: str, /, **parameters: object
) -> xr.Dataset:
    """Add a quality index of your own to one sweep.

    Parameters
    ----------
    sweep : Dataset
        One sweep.
    name : str
        The name of the index, without ``qi_``.
    values : array
        Qualities in [0, 1]: anything that broadcasts to rays by gates.
    title : str
        A few words for the ``long_name``.
    **parameters
        Arguments that made the index. They are kept as attributes.

    Returns
    -------
    Dataset
        A copy of the sweep with ``qi_<name>``.
    """
    if not is_lazy(values):
        given = np.asarray(values, np.float32)
        if ((given < -_ROUNDING) | (given > 1 + _ROUNDING)).any():
            warn(
                f"the index {name!r} runs from {np.nanmin(given):g} to {np.nanmax(given):g}, but a "
                "quality must lie in [0, 1]; rescale it"
            )
    return with_index(sweep, name, values, title, **parameters)


def with_index(
    sweep: xr.Dataset, name: str, values: ArrayLike | Maker, title: str, /, **parameters: object
) -> xr.Dataset:
    """``add_index`` for values that are known to lie in [0, 1]."""
    dims = sweeps.polar_dims(sweep)
    dbz = sweep.variables[reflectivity_name(sweep)]
    template = sweeps.polar_values(sweep, dbz)
    array: Any = values
    if callable(array):
        array = on_demand(array, template.shape, np.float32)
    else:
        array = array.astype(np.float32) if is_lazy(array) else np.asarray(array, np.float32)
    if is_lazy(template):
        import dask.array as da

        array = da.broadcast_to(da.asarray(array), template.shape).rechunk(template.chunks)
    elif array.shape != template.shape:
        array = np.broadcast_to(array, template.shape)
    attrs = variable_attrs(f"quality index: {title}", "1", **parameters)
    index = xr.Variable(dims, array, attrs, fastpath=True)
    ordered = index if dbz.dims == dims else index.transpose(*dbz.dims)
    return sweeps.with_variables(sweep, {PREFIX + name: ordered})


def is_error(sweep: xr.Dataset, name: str) -> bool:
    """Whether the sweep has this index, as a forecast of an error. Any other is a mere weight."""
    index = sweep.variables.get(PREFIX + name)
    return index is not None and SCALE_ATTRIBUTE in index.attrs


def for_echo(sweep: xr.Dataset, values: ArrayLike) -> Any:
    """``values`` at bins with echo, and 1 elsewhere."""
    return np.where(sweeps.reflectivity(sweep) > UNDETECT, values, np.float32(1))


def remove_echo(sweep: xr.Dataset, name: str, below: float | None) -> xr.Dataset:
    """Turn echo whose index ``name`` is under ``below`` into no echo. ``None`` removes nothing."""
    if below is None:
        return sweep
    limit = np.float32(require_number("remove_below", below, 0, 1))
    dbz = sweeps.reflectivity(sweep)
    quality = sweeps.polar_values(sweep, sweep.variables[PREFIX + name])
    cleaned = np.where((dbz > UNDETECT) & (quality < limit), np.float32(UNDETECT), dbz)
    return sweeps.with_reflectivity(sweep, cleaned, **{f"{name}_removed_below": below})


def falling(values: Any, start: float, end: float) -> Any:
    """1 up to ``start``, 0 from ``end``, and linear between."""
    return np.minimum(np.maximum(1 - (values - start) / (end - start), 0), 1)
