"""The ``qi`` accessor of sweeps and volumes."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from .._core.errors import InputError
from .._core.types import Volume
from .._io.trees import Sweeps, is_stacked, map_volume
from .attenuation import attenuation
from .average import average, average_in_stack
from .blockage import blockage
from .clean import clean, spokes
from .climatology import clutter_map
from .cloud_top import cloud_top
from .cloud_type import cloud_type
from .constant import constant
from .distance import distance
from .from_variable import from_variable
from .height import height
from .index import on_sweeps
from .melting_layer import melting_layer
from .polarimetric import polarimetric
from .similarity import similarity
from .time import time
from .total import total

Arguments = ParamSpec("Arguments")
Index = Callable[Concatenate[Any, Arguments], Any]  # of a sweep, or of a whole volume
OfVolume = TypeVar("OfVolume", bound=Callable[..., Volume])

INDICES: dict[str, Callable[..., xr.Dataset]] = {}


def _lift(index: Index[Arguments]) -> Callable[Concatenate["QualityAccessor", Arguments], Volume]:
    """A function of one sweep as a method of sweeps and volumes, with its signature and help."""
    INDICES[index.__name__] = index

    @functools.wraps(index)
    def method(
        self: "QualityAccessor", /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Volume:
        if index is average and is_stacked(self._data):
            return average_in_stack(self._data, *args, **kwargs)  # type: ignore[arg-type]

        def rated(found: Sweeps) -> Sweeps:
            return dict(
                zip(found, on_sweeps(index, [*found.values()], *args, **kwargs), strict=True)
            )

        return map_volume(rated, self._data)

    method.__annotations__ = {**index.__annotations__, "return": Volume}
    return method


class QualityAccessor:
    """Quality indices. Method ``x`` returns a new sweep or volume with ``qi_x`` added.

    They chain, as in ``volume.qi.distance().qi.similarity().qi.blockage("terrain.tif")``.
    """

    def __init__(self, data: xr.Dataset | xr.DataTree) -> None:
        self._data = data

    constant = _lift(constant)
    distance = _lift(distance)
    similarity = _lift(similarity)
    blockage = _lift(blockage)
    height = _lift(height)
    cloud_type = _lift(cloud_type)
    cloud_top = _lift(cloud_top)
    time = _lift(time)
    average = _lift(average)
    spokes = _lift(spokes)
    attenuation = _lift(attenuation)
    polarimetric = _lift(polarimetric)
    melting_layer = _lift(melting_layer)
    from_variable = _lift(from_variable)
    clean = _lift(clean)
    clutter_map = _lift(clutter_map)
    total = _lift(total)


def add_volume_method(function: OfVolume) -> OfVolume:
    """Make a function of a whole volume a method, unless a user's index has taken its name."""

    @functools.wraps(function)
    def method(self: QualityAccessor, /, *args: object, **kwargs: object) -> Volume:
        return function(self._data, *args, **kwargs)

    if function.__name__ not in INDICES:
        setattr(QualityAccessor, function.__name__, method)
    return function


def is_built_in(index: Callable[..., Any]) -> bool:
    return index.__module__.startswith("qpe_xr.")


def register_index(index: Index[Arguments]) -> Index[Arguments]:
    """Make a function of one sweep a ``qi`` method, and a key in batch configs.

    Parameters
    ----------
    index : function
        It takes a sweep and any arguments, and returns the sweep through ``add_index``. Its name
        becomes the name of the method.

    Returns
    -------
    function
        The same function, so that this works as a decorator.
    """
    known = INDICES.get(index.__name__)
    # Programs may have had an index of their own under that name before it was built in.
    if known and is_built_in(known) and known is not clutter_map:
        raise InputError(f"{index.__name__!r} is a built-in index; choose another name")
    setattr(QualityAccessor, index.__name__, _lift(index))
    return index
