"""Paper 5.2: a coarser product, such as a satellite's, against the radar averaged onto its grid."""

from functools import partial

import numpy as np
import xarray as xr

from .._core.errors import InputError, require_number
from .._core.provenance import dataset_attrs, variable_attrs
from .._geometry.locate import Locator
from .._precipitation.checks import first_guess
from .._precipitation.products import rate
from .._precipitation.source import RATE_UNITS, Source, as_source


def compare_coarse(
    product: xr.DataArray | xr.Dataset,
    reference: xr.DataArray | xr.Dataset,
    min_coverage: float = 0.75,
    min_quality: float = 0.0,
) -> xr.Dataset:
    """Compare a coarse rain product, such as a satellite's, with a finer reference.

    Parameters
    ----------
    product : DataArray or Dataset
        The coarse rain.
    reference : DataArray or Dataset
        A composite, which is converted by Marshall–Palmer, or any rain.
    min_coverage : float, default 0.75
        A coarse cell is missing if the reference covers less than this share of it.
    min_quality : float, default 0
        Only cells of the reference with a higher quality count.

    Returns
    -------
    Dataset
        ``product``, ``reference`` and their ``deviation`` in mm/h, on the product's grid and times.
        ``attrs`` hold the ``bias`` and ``rmse``, unless the input is lazy.
    """
    require_number("min_coverage", min_coverage, 0, 1)
    require_number("min_quality", min_quality, 0, 1)
    coarse, fine = _rain_source(product, "product"), _rain_source(reference, "reference")
    if "time" in coarse.values.dims and fine.step is not None:
        fine = fine.over(coarse.values["time"].values, coarse.step or fine.step)
    owners = coarse.locator.cells(*fine.locator.lonlat()).ravel()
    if (owners < 0).all():
        raise InputError("the product and the reference do not overlap; check their crs")
    rates = first_guess(fine, fine.values).where(fine.quality > min_quality)
    fine_dims = [f"fine_{dim}" for dim in fine.locator.dims]
    rates = rates.reset_coords(drop=True).rename(
        dict(zip(fine.locator.dims, fine_dims, strict=True))
    )
    needed = min_coverage * _cells_in_each(owners, coarse.locator, fine.locator)
    sizes = dict(zip(coarse.locator.dims, coarse.locator.shape, strict=True))
    mean = xr.apply_ufunc(
        partial(_block_means, owners, needed),
        rates.chunk(dict.fromkeys(fine_dims, -1)) if rates.chunks else rates,
        input_core_dims=[fine_dims],
        output_core_dims=[coarse.locator.dims],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[np.float32],
        dask_gufunc_kwargs={"output_sizes": sizes},
    )
    theirs = first_guess(coarse, coarse.values)
    arrays = {"product": theirs, "reference": mean, "deviation": theirs - mean}
    compared = xr.Dataset(
        {
            k: a.drop_attrs(deep=False).assign_attrs(variable_attrs(k, RATE_UNITS))
            for k, a in arrays.items()
        },
        attrs=dataset_attrs("A coarse product against a finer reference"),
    )
    if not compared.chunks:
        deviation = compared["deviation"]
        compared.attrs |= {
            "bias": float(deviation.mean()),
            "rmse": float((deviation**2).mean() ** 0.5),
        }
    return compared


def _rain_source(field: xr.DataArray | xr.Dataset, name: str) -> Source:
    if isinstance(field, xr.Dataset) and "p_rain" in field:
        return as_source(rate(field), field["quality"], name)
    source = as_source(field, name=name)
    if not source.is_rain:
        raise InputError(f"{name} must be in dBZ, mm or mm h-1, not {source.units!r}")
    return source


def _cells_in_each(owners: np.ndarray, coarse: Locator, fine: Locator) -> np.ndarray:
    """How many fine cells a coarse one holds; at the reference's edge, how many it would."""
    counts = np.bincount(owners + 1, minlength=np.prod(coarse.shape) + 1)[1:]
    grid = owners.reshape(fine.shape)
    rim = np.unique(np.r_[grid[[0, -1]].ravel(), grid[:, [0, -1]].ravel()])
    rim = rim[rim >= 0]
    inner = np.delete(counts, rim)
    whole = np.median(inner[inner > 0]) if inner.any() else counts.max()
    counts[rim] = np.maximum(counts[rim], whole)
    return counts.reshape(coarse.shape)


def _block_means(owners: np.ndarray, needed: np.ndarray, rates: np.ndarray) -> np.ndarray:
    seen = (owners >= 0) & ~np.isnan(rates.ravel())
    total, count = (
        np.bincount(owners[seen], weights, needed.size).reshape(needed.shape)
        for weights in (rates.ravel()[seen], None)
    )
    return total / np.where((count > 0) & (count >= needed), count, np.nan)
