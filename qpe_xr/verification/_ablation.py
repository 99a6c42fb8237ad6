"""Paper 5.3: ratios of estimated to measured sums, as quality indices are added one by one."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._core.errors import InputError, require_choice
from .._core.gauges import as_gauges, sum_gauges
from .._core.provenance import dataset_attrs, variable_attrs
from ..geometry.grid import Raster
from ..precipitation.accumulate import accumulate
from ..precipitation.calibrate import calibrate
from ..precipitation.convert import convert
from ..precipitation.distribution import amount
from ..precipitation.source import as_source
from ..products.composite import composite
from ..quality.accessor import INDICES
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
    period: Any = "24h",
    offset: Any = "0h",
    min_amount: float = 1.0,
) -> xr.Dataset:
    """Each gauge's mean ``ratio`` of estimated to measured sums, and the ``share`` in 0.8–1.2.

    Only periods in which the gauge has ``min_amount`` mm or more count.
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
    series: Iterable[Any],
    grid: Raster,
    gauges: xr.Dataset,
    indices: Mapping[str, Mapping[str, Any]] = _PAPER_STAGES,
    *,
    period: Any = "24h",
    offset: Any = "0h",
    make: Callable[..., xr.Dataset] | None = None,
) -> xr.Dataset:
    """``sum_ratios`` along ``stage``: with no index, then as each is added.

    Each stage is composited, calibrated and converted afresh, as in the paper.

    Parameters
    ----------
    series
        For each time, the volumes of all radars. A generator keeps only one time in memory.
    indices
        Accessor methods and their arguments, in order. Default: distance, blockage, similarity.
    make
        A function ``(volumes, grid)`` that gives the composite. Default: a pseudo-CAPPI at 2 km.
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
