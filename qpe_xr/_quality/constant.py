"""Paper 2.1: trust in the radar itself."""

from collections.abc import Mapping

import xarray as xr

from .._core import sweeps
from .._core.errors import InputError, require_number, suggestion
from .index import PREFIX, with_index


def constant(
    sweep: xr.Dataset, value: float | Mapping[str, float] = 1.0, name: str = "constant"
) -> xr.Dataset:
    """Add ``qi_constant``: one quality for the whole radar.

    Parameters
    ----------
    value : float or dict, default 1
        A number in [0, 1], or one for each radar name; the key ``"default"`` serves the rest.
    name : str, default "constant"
        Lets the constant stand in for an index whose input is missing, as ``name="cloud_type"``.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_constant``, from 0 (bad) to 1 (good).

    References
    ----------
    Section 2 of Méri et al. (2018), ``meri2018`` in references.bib.
    """
    if isinstance(value, Mapping):
        radar = sweeps.radar_name(sweep)
        if radar not in value and "default" not in value:
            raise InputError(
                f"value has no entry for radar {radar!r}, and no 'default'; "
                f"{suggestion(radar, map(str, value))}"
            )
        value = value[radar if radar in value else "default"]
    number = require_number("value", value, 0, 1)
    return with_index(sweep, name.removeprefix(PREFIX), number, "constant", value=number)
