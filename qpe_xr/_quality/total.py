"""Equation 3.1: a bin's quality is the product of its indices."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError, suggestion
from .._core.lazy import is_lazy
from .index import PREFIX, with_index

Names = str | Iterable[str] | None
_WHOLE = np.ones((1, 1), np.float32)


def total(sweep: xr.Dataset, of: Names = None) -> xr.Dataset:
    """Multiply quality indices, as in equation 3.1. A reported malfunction always counts.

    Parameters
    ----------
    of : str or list of str, optional
        The names of the indices. Default: all that are present.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_total``, from 0 (bad) to 1 (good).

    References
    ----------
    Equation 3.1 of Méri et al. (2018), ``meri2018`` in references.bib.
    """
    names = chosen_indices(sweep, of)
    if not names and of is None:
        raise InputError("the sweep has no quality index yet; add one, as with .qi.distance()")
    return with_index(sweep, "total", multiply(sweep, names).copy(), "total", of=" ".join(names))


def present_indices(sweep: xr.Dataset) -> list[str]:
    names = (str(name) for name in sweep.variables)
    found = {name.removeprefix(PREFIX) for name in names if name.startswith(PREFIX)}
    return sorted(found - {"total"})


def chosen_indices(sweep: xr.Dataset, of: Names) -> list[str]:
    """Index names, with or without their prefix, checked and in a fixed order."""
    present = present_indices(sweep)
    if of is None:
        return present
    names = {name.removeprefix(PREFIX) for name in ([of] if isinstance(of, str) else of)}
    if "total" in names:
        raise InputError("'total' is a product of indices already; name its factors instead")
    unknown = sorted(names - set(present))
    if unknown:
        name = unknown[0]
        raise InputError(f"the sweep has no index {name!r}; {suggestion(name, present)}")
    return sorted(names | ({"malfunction"} & set(present)))


def multiply(sweep: xr.Dataset, names: Sequence[str]) -> Any:
    """The product of indices, as rays by gates. It may be the array of one of them."""
    shape = tuple(sweep.sizes[dim] for dim in sweeps.polar_dims(sweep))
    factors = [compact(sweeps.polar_values(sweep, sweep.variables[PREFIX + n])) for n in names]
    factors = [one for one in factors if one.size > 1 or is_lazy(one) or one.item() != 1]
    product, *others = [one.astype(np.float32, copy=False) for one in factors] or [_WHOLE]
    for number, factor in enumerate(others):
        if number and product.shape == shape and not is_lazy(product) and not is_lazy(factor):
            product *= factor
        else:
            product = product * factor
    return product if product.shape == shape else np.broadcast_to(product, shape)


def compact(array: np.ndarray) -> Any:
    """Undo broadcasting, so that a factor by range or ray alone costs little."""
    if is_lazy(array):
        return array
    return array[tuple(slice(None) if stride else slice(1) for stride in array.strides)]
