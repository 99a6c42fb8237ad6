"""The ``qprec`` accessor of rain Datasets."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import xarray as xr

from .accumulate import accumulate, total
from .catchments import catchment_means
from .distribution import amount, exceedance, quantile, rate
from .ensemble import ensemble
from .extremes import highest_sums

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _method(
    function: Callable[Concatenate[xr.Dataset, Arguments], Result],
) -> Callable[Concatenate["RainAccessor", Arguments], Result]:
    """A function of a rain Dataset as a method, with its signature and help."""

    @functools.wraps(function)
    def method(
        self: "RainAccessor", /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        return function(self._rain, *args, **kwargs)

    return method


class RainAccessor:
    """Products of a rain distribution: qPrec's fourth block.

    They chain, as in ``rain.qprec.accumulate("24h", "6h").qprec.quantile([0.1, 0.9])``.
    """

    def __init__(self, rain: xr.Dataset) -> None:
        self._rain = rain

    rate = _method(rate)
    amount = _method(amount)
    exceedance = _method(exceedance)
    quantile = _method(quantile)
    accumulate = _method(accumulate)
    total = _method(total)
    highest_sums = _method(highest_sums)
    ensemble = _method(ensemble)
    catchment_means = _method(catchment_means)
