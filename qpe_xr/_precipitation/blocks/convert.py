"""qPrec's second block: a field to a rain distribution."""

from functools import partial

import numpy as np
import xarray as xr

from ..._core.lazy import metadata
from ..._core.provenance import with_steps
from ..._core.time import is_interval_data, with_time_bounds
from ..error_correlation import ErrorCorrelation
from ..rain import LEAST_STD, as_means_over, label_rain, with_coverage, with_origin
from ..source import Source, as_source
from .calibrate import curves_of
from .curves import Curves


def convert(
    field: xr.DataArray | xr.Dataset,
    calibration: xr.Dataset,
    quality: xr.DataArray | float | None = None,
) -> xr.Dataset:
    """Turn a field into a rain distribution, by looking each value up in a calibration.

    The deviation is scaled by the calibration's mean quality over the actual one (equation 4.4).
    Where the field is missing or its quality is 0, the rain is missing. The result is lazy if the
    field is.

    Parameters
    ----------
    field : DataArray or Dataset
        Any georeferenced field with ``units``, or a composite, whose quality then comes along.
    calibration : Dataset
        From ``calibrate``.
    quality : DataArray or float, optional
        The field's quality in [0, 1]. Default: its own, or 1.

    Returns
    -------
    Dataset
        ``p_rain``, ``rate_mean`` and ``rate_std`` (mm/h, given rain), the expected ``rain_rate``
        (mm/h) and ``quality``.

    References
    ----------
    Equation 4.4 of Méri et al. (2018), ``meri2018`` in references.bib.
    """
    source = as_source(field, quality)
    rain = converted(source, calibration)
    if "time_bnds" in field.coords and not is_interval_data(source.values):
        rain = with_time_bounds(rain, *np.moveaxis(metadata(field["time_bnds"]), -1, 0))
    adjust = {"name": "adjust", "use": "paper", "settings": {"check": False}}
    return with_origin(rain, {**source.origin, **with_steps(source.origin, adjust)})


def converted(source: Source, calibration: xr.Dataset) -> xr.Dataset:
    arrays = xr.apply_ufunc(
        partial(convert_values, curves_of(calibration, source)),
        source.values,
        source.quality,
        output_core_dims=[[]] * 4,
        dask="parallelized",
        output_dtypes=[np.float32] * 4,
    )
    attrs: dict[str, object] = {**ErrorCorrelation.of(calibration.attrs).attrs()}
    for key in ("interval", "pairs", "prior"):
        attrs[f"calibration_{key}"] = calibration.attrs.get(key)
    rain = label_rain([array.data for array in arrays], source.values, "convert", attrs)
    if source.coverage is not None:
        rain = with_coverage(rain, source.coverage.broadcast_like(source.values).data)
    if is_interval_data(source.values) and source.timeline:
        return as_means_over(rain, source.timeline.lengths)
    return rain


def convert_values(
    curves: Curves, values: np.ndarray, quality: np.ndarray
) -> tuple[np.ndarray, ...]:
    seen = (quality > 0) & ~np.isnan(values)
    values = np.where(seen, values, np.nan)
    p_rain, mean, std, usual = (curves.look_up(name, values) for name in Curves._fields[1:])
    scaled = std * usual / np.maximum(quality, np.float32(1e-6))
    return p_rain, mean, np.maximum(scaled, np.float32(LEAST_STD)), quality * seen
