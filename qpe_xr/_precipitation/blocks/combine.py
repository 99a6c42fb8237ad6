"""qPrec's third block: many rain distributions to one."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

import numpy as np
import xarray as xr

from ..._core.errors import InputError, warn
from ..._core.lazy import metadata
from ..._core.time import duration_text, is_interval_data, step_of, with_time_bounds
from ..._geometry.locate import Locator
from ..error_correlation import ErrorCorrelation
from ..rain import LEAST_STD, VARIABLES, as_means_over, label_rain, require_rain, with_coverage
from ..source import pick_cells


def combine(sources: Iterable[xr.Dataset] | Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Combine converted sources by the paper's equations.

    P = Σ QIᵢ Pᵢ / Σ QIᵢ (4.1), the mean is weighted by 1/σᵢ² (4.2), σ² = 1 / Σ 1/σᵢ² (4.3) and the
    quality is 1 − Π(1 − QIᵢ) (3.3). Equation 4.3 takes errors as independent, which those of two
    radars are not; ``estimate`` allows for that.

    The result is on the first source's grid, where others are read in the nearest cell, and at the
    times of all. A source that is missing, or has quality 0, has no weight.

    Parameters
    ----------
    sources : list or dict
        Results of ``convert``.

    Returns
    -------
    Dataset
        ``p_rain``, ``rate_mean`` and ``rate_std`` (mm/h, given rain), the expected ``rain_rate``
        (mm/h) and ``quality``.

    References
    ----------
    Equations 4.1 to 4.3 of Méri et al. (2018), ``meri2018`` in references.bib.
    """
    if isinstance(sources, xr.Dataset):
        sources = [sources]
    given = list(sources.values() if isinstance(sources, Mapping) else sources)
    if not given:
        raise InputError("sources is empty; pass at least one result of qx.convert")
    rains = [require_rain(rain, f"source {n + 1}")[list(VARIABLES)] for n, rain in enumerate(given)]
    _warn_of_unlike_intervals(given)
    rains = [_on_grid_of(rains[0], rain) for rain in rains]
    indexes = rains[0].indexes
    same = all(
        key in r.indexes and r.indexes[key].equals(indexes[key]) for r in rains for key in indexes
    )
    aligned = xr.broadcast(*xr.align(*rains, join="override" if same else "outer"))
    like = aligned[0]["p_rain"]
    combined = xr.apply_ufunc(
        _combine,
        *(rain[name].variable.transpose(*like.dims) for rain in aligned for name in VARIABLES),
        output_core_dims=[[]] * 4,
        dask="parallelized",
        output_dtypes=[np.result_type(like.dtype, np.float32)] * 4,
    )
    attrs: dict[str, object] = {}
    attrs |= ErrorCorrelation(
        *np.max([ErrorCorrelation.widest(rain) for rain in given], axis=0)
    ).attrs()
    attrs["calibration_interval"] = given[0].attrs.get("calibration_interval")
    rain = label_rain([part.data for part in combined], like, "combine", attrs)
    if all("coverage" in one for one in given):
        shares = [_on_grid_of(given[0], one)["coverage"] for one in given]
        shares = list(xr.broadcast(*xr.align(*shares, join="override" if same else "outer")))
        rain = with_coverage(rain, reduce(np.fmax, [s.transpose(*like.dims).data for s in shares]))
    if "time_bnds" in given[0].coords and given[0]["time"].equals(rain["time"]):
        rain = with_time_bounds(rain, *np.moveaxis(metadata(given[0]["time_bnds"]), -1, 0))
        for name in ("rate_mean", "rate_std"):
            rain[name].attrs = given[0][name].attrs | rain[name].attrs
        if is_interval_data(rain["rate_mean"]):
            rain = as_means_over(rain, step_of(rain, rain["rate_mean"]))
    return rain


def _warn_of_unlike_intervals(given: Sequence[xr.Dataset]) -> None:
    means = [one for one in given if "time" in one.coords and is_interval_data(one["rate_mean"])]
    lengths = {step for one in means if (step := step_of(one, one["rate_mean"])) is not None}
    if len(lengths) > 1:
        named = " and ".join(sorted(map(duration_text, lengths)))
        warn(
            f"the sources are means over {named}, but are combined as if those that end together "
            "were of one interval; sum them to one length first, or use qx.estimate"
        )


def _on_grid_of(first: xr.Dataset, rain: xr.Dataset) -> xr.Dataset:
    dims = set(first.dims) - {"time"}
    if rain is first or len(dims) < 2:
        return rain
    if all(dim in rain.dims and rain[dim].variable.equals(first[dim].variable) for dim in dims):
        mappings = [one.get("spatial_ref", one).attrs.get("crs_wkt") for one in (first, rain)]
        if None in mappings or mappings[0] == mappings[1]:
            return rain
    target, own = Locator(first), Locator(rain)
    cells = own.cells(*target.lonlat())
    names = [name for name in (*VARIABLES, "coverage") if name in rain]
    moved = {name: pick_cells(rain[name], own.dims, cells, target.dims) for name in names}
    return xr.Dataset(moved).assign_coords({dim: first[dim].variable for dim in target.dims})


def _combine(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    stacked = np.stack(np.broadcast_arrays(*arrays)).astype(np.result_type(arrays[0], np.float32))
    p_rain, mean, std, quality = (stacked[k::4] for k in range(4))
    seen = (quality > 0) & ~np.isnan(p_rain + mean + std)
    quality = np.where(seen, quality, 0)
    precision = np.where(seen, np.maximum(std, LEAST_STD) ** -2, 0)
    total = np.where(seen.any(axis=0), precision.sum(axis=0), np.nan)
    with np.errstate(invalid="ignore"):
        return (
            np.where(seen, quality * p_rain, 0).sum(axis=0) / quality.sum(axis=0),
            np.where(seen, precision * mean, 0).sum(axis=0) / total,
            total**-0.5,
            1 - np.prod(1 - quality, axis=0),
        )
