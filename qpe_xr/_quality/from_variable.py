"""Your own index, or a quality layer of the file."""

from functools import partial

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError, require_number, suggestion
from .._core.kernels import map_whole
from .index import PREFIX, falling, remove_echo, with_index

_ROUNDING = 0.01  # 255 counts of 0.00392 or 0.0039 miss 1 a little


def from_variable(
    sweep: xr.Dataset,
    variable: str | xr.DataArray,
    name: str | None = None,
    worst: float | None = None,
    best: float | None = None,
    missing: float = 1.0,
    remove_below: float | None = None,
) -> xr.Dataset:
    """Add ``qi_<name>`` from any variable on the sweep's dimensions.

    Parameters
    ----------
    variable : str or DataArray
        Its name, the ``how/task`` of an ODIM quality layer, or a DataArray.
    name : str, optional
        Default: the variable's.
    worst : float, optional
        The value that means 0. Without ``worst`` and ``best``, the variable must lie in [0, 1].
    best : float, optional
        The value that means 1.
    missing : float, default 1
        The quality where the variable has no value.
    remove_below : float, optional
        Echo under this quality becomes no echo.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_<name>``, from 0 (bad) to 1 (good).
    """
    source = _find(sweep, variable)
    name = str(name or source.name or "custom").removeprefix(PREFIX)
    if name == "total":
        raise InputError("name='total' is reserved for the product of the indices")
    if (worst is None) != (best is None) or (worst is not None and worst == best):
        raise InputError("give both worst and best, and make them differ")
    ends = None
    if worst is not None:
        ends = require_number("best", best), require_number("worst", worst)
    rescale = partial(_rescale, name, ends, require_number("missing", missing, 0, 1))
    quality = map_whole(rescale, sweeps.polar_values(sweep, source.variable))
    parameters = {"variable": source.name, "worst": worst, "best": best, "missing": missing}
    title = source.attrs.get("long_name", name)
    return remove_echo(with_index(sweep, name, quality, title, **parameters), name, remove_below)


def _find(sweep: xr.Dataset, variable: str | xr.DataArray) -> xr.DataArray:
    if isinstance(variable, xr.DataArray):
        try:
            return xr.align(sweep, variable, join="exact")[1]
        except ValueError:
            pass
        try:
            return variable.sel({dim: sweep[dim].values for dim in variable.dims})
        except (KeyError, ValueError):
            raise InputError("variable does not have the sweep's azimuths and ranges") from None
    for name, array in sweep.data_vars.items():
        if variable in (name, array.attrs.get("long_name")):
            return array
    held = [str(name) for name, array in sweep.data_vars.items() if array.ndim]
    raise InputError(f"the sweep has no variable {variable!r}; {suggestion(str(variable), held)}")


def _rescale(
    name: str, ends: tuple[float, float] | None, missing: float, values: np.ndarray
) -> np.ndarray:
    values = values.astype(np.float32)
    if ends is None and ((values < -_ROUNDING) | (values > 1 + _ROUNDING)).any():
        raise InputError(
            f"{name} runs from {np.nanmin(values):g} to {np.nanmax(values):g}, not within [0, 1]; "
            "say what the values mean with worst= and best="
        )
    scaled = np.clip(values, 0, 1) if ends is None else falling(values, *ends)
    return np.where(np.isnan(values), np.float32(missing), scaled)
