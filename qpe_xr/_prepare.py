"""``qi.prepare``: the steps of a chain that work on one radar's sweeps."""

from functools import partial

import numpy as np
import xarray as xr

from ._chain import Bands, Chain, Given, as_chain, polar_steps, require_bands
from ._core import sweeps
from ._core.error_scale import error_of
from ._core.provenance import CHAIN, PREPARATION, variable_attrs
from ._core.types import Dem, Volume
from ._io.grids import terrain_if_any
from ._io.trees import Sweeps, map_volume
from ._precipitation.rates import with_own_rate_reflectivity
from ._quality.accessor import QualityAccessor as QualityAccessor
from ._quality.accessor import add_volume_method
from ._quality.climatology import Clutter, open_clutter_map
from ._quality.freezing_level import FreezingLevel
from ._quality.index import is_error
from ._quality.total import multiply, present_indices


@add_volume_method
def prepare(
    volume: Volume,
    dem: Dem | None = None,
    band: Bands = None,
    freezing_level: FreezingLevel | None = None,
    clutter: Clutter | None = None,
    *,
    chain: Chain | None = None,
) -> Volume:
    """Apply the recommended indices and corrections, as far as the data allow.

    It removes echo that is not precipitation, corrects blockage and attenuation, forecasts each
    bin's error, and adds the rain rate. No correction is applied twice.

    Parameters
    ----------
    dem : path, list or DataArray, optional
        Terrain: anything that ``qx.open_terrain`` takes. Default: the ``dem`` option. Without any,
        blockage is left out.
    band : str or dict, optional
        ``"X"``, ``"C"`` or ``"S"``, or a dict of those by radar name. Default: from the file's
        wavelength. Without any, attenuation and polarimetric rates are left out, with a warning.
    freezing_level : float, DataArray or Dataset, optional
        Metres above sea level, as in ``qx.rain_rate``. Default: from the volume's bright band.
    clutter : Dataset or path, optional
        From ``qx.clutter_map``. Its hot bins are filled, and its weak rays corrected.
    chain : Chain, optional
        Its steps up to ``rate`` are applied. Default: ``Chain.default()``.

    Returns
    -------
    DataTree or Dataset
        A copy with corrected reflectivity, ``RATE`` in mm/h, ``expected_error`` in dB, and
        ``echo_class``, which tells what was removed. Each cause of error is an index
        exp(−(error / 6 dB)²). ``attrs["preparation"]`` tells, as JSON, what was done and what was
        left out. It is lazy if the volume is.

    Examples
    --------
    >>> prepared = [volume.qi.prepare(network.terrain) for volume in volumes]
    >>> rate = qx.composite(prepared, grid, "surface", variable="RATE")
    """
    given = given_inputs(dem, band, freezing_level, clutter)
    result = map_volume(partial(_prepared, as_chain(chain), given), volume)
    nodes = result.leaves if isinstance(result, xr.DataTree) else [result]
    attrs = next(node.attrs for node in nodes if CHAIN in node.attrs)
    result.attrs = {**result.attrs, **{k: attrs[k] for k in (PREPARATION, CHAIN) if k in attrs}}
    return result


def given_inputs(
    dem: Dem | None, band: Bands, freezing_level: FreezingLevel | None, clutter: Clutter | None
) -> Given:
    """What any step of a chain may ask for, opened and checked."""
    return {
        "dem": terrain_if_any(dem),
        "band": require_bands(band),
        "freezing_level": freezing_level,
        "clutter": None if clutter is None else open_clutter_map(clutter),
    }


def _prepared(chain: Chain, given: Given, found: Sweeps) -> Sweeps:
    paths = sorted(found, key=lambda path: sweeps.sweep_order(found[path]))
    done = polar_steps(chain._polar(), [found[path] for path in paths], given)
    return {
        path: _with_total(with_own_rate_reflectivity(one))
        for path, one in zip(paths, done, strict=True)
    }


def _with_total(sweep: xr.Dataset) -> xr.Dataset:
    causes = [name for name in present_indices(sweep) if is_error(sweep, name)]
    if not causes:
        return sweep
    error = error_of(multiply(sweep, causes)).astype(np.float32)
    attrs = variable_attrs("expected error of the bin, as rain at the ground", "dB")
    variable = xr.Variable(sweeps.polar_dims(sweep), error, attrs)
    return sweeps.with_variables(sweep, {"expected_error": variable})
