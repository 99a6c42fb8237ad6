"""Paper 5.3: ratios of estimated to measured sums, as quality indices are added one by one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._core.errors import InputError, require_choice
from .._core.gauges import as_gauges, sum_gauges
from .._core.provenance import dataset_attrs, variable_attrs
from .._core.types import Duration, Volume
from .._geometry.grid import Raster
from .._precipitation.blocks import calibrate, convert
from .._precipitation.products import accumulate, amount
from .._precipitation.source import as_source
from .._products.composite import composite
from .._quality.accessor import INDICES
from ._scores import at_gauges

GOOD_RATIOS = (0.8, 1.2)
_PAPER_STAGES: Mapping[str, Mapping[str, Any]] = {
    "distance": {},
    "blockage": {"correct": True},
    "similarity": {},
}


def sum_ratios(
    rain: xr.Dataset,
    gauges: xr.Dataset,
    period: Duration = "24h",
    offset: Duration = "0h",
    min_amount: float = 1.0,
) -> xr.Dataset:
    """Divide estimated by measured sums at each gauge.

    Parameters
    ----------
    rain : Dataset
        From ``estimate``, ``convert`` or ``cross_validate``.
    gauges : Dataset
        Readings in mm, from ``open_gauges``.
    period : str or timedelta, default "24h"
        The length of a sum, such as ``"24h"``.
    offset : str or timedelta, default "0h"
        Periods end this long after midnight UTC: ``"6h"`` gives the climatological day.
    min_amount : float, default 1
        Only periods in which the gauge has this many mm or more count.

    Returns
    -------
    Dataset
        Each gauge's mean ``ratio``, and the ``share`` of gauges from 0.8 to 1.2.
    """
    sums = at_gauges(accumulate(rain, period, offset), sum_gauges(gauges, period, offset))
    ratios = amount(sums) / sums["observed"].where(sums["observed"] >= max(min_amount, 1e-9))
    count = ratios.count("time")
    if not count.any():
        raise InputError(f"no gauge has a whole {period} sum of {min_amount} mm or more")
    ratio = ratios.sum("time") / count.where(count > 0)
    share = ((ratio >= GOOD_RATIOS[0]) & (ratio <= GOOD_RATIOS[1])).sum() / ratio.count()
    described = {
        "ratio": (ratio, "mean ratio of estimated to measured sums"),
        "share": (share, "share of gauges with a ratio within 0.8 to 1.2"),
    }
    variables = {k: (a.dims, a.values, variable_attrs(t, "1")) for k, (a, t) in described.items()}
    return xr.Dataset(variables, ratio.coords, dataset_attrs("Ratios of sums", period=period))


def ablation(
    series: Iterable[Sequence[Volume]],
    grid: Raster,
    gauges: xr.Dataset,
    indices: Mapping[str, Mapping[str, Any]] = _PAPER_STAGES,
    *,
    period: Duration = "24h",
    offset: Duration = "0h",
    make: Callable[..., xr.Dataset] | None = None,
) -> xr.Dataset:
    """``sum_ratios`` along ``stage``: with no index, then as each is added.

    Each stage is composited, calibrated and converted afresh, as in the paper.

    Parameters
    ----------
    series : list
        For each time, the volumes of all radars. A generator keeps only one time in memory.
    grid : Dataset or DataArray
        From ``make_grid`` or ``grid_covering``, or any georeferenced raster.
    gauges : Dataset
        Readings in mm, from ``open_gauges``.
    indices : dict, optional
        Accessor methods and their arguments, in order. Default: distance, blockage, similarity.
    period : str or timedelta, default "24h"
        The length of a sum, such as ``"24h"``.
    offset : str or timedelta, default "0h"
        Periods end this long after midnight UTC: ``"6h"`` gives the climatological day.
    make : function, optional
        A function ``(volumes, grid)`` that gives the composite. Default: a pseudo-CAPPI at 2 km.

    Returns
    -------
    Dataset
        ``ratio`` and ``share`` on ``stage``, for ``plot.ratios``.
    """
    gauges = as_gauges(gauges)
    for name in indices:
        require_choice("index", name, INDICES)
    stages: dict[str, list[xr.Dataset]] = {name: [] for name in ("none", *indices)}
    for volumes in series:
        for name, sampled in stages.items():
            if name in indices:
                volumes = [getattr(volume.qi, name)(**indices[name]) for volume in volumes]
            product = (
                make(volumes, grid) if make else composite(volumes, grid, "cappi", pseudo=True)
            )
            near = as_source(product).at(gauges)
            sampled.append(xr.Dataset({"DBZH": near.values, "quality": near.quality}))
    if not stages["none"]:
        raise InputError("series is empty; pass the volumes of each time")
    results = []
    for sampled in stages.values():
        field = xr.concat(sampled, "time", "all").assign_coords(id=gauges["id"].values)
        results.append(sum_ratios(convert(field, calibrate(field, gauges)), gauges, period, offset))
    labels = np.array(["no index", *(f"+ {name}" for name in indices)])
    return xr.concat(results, xr.DataArray(labels, dims="stage", name="stage"), "all")
