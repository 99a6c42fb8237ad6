"""Why a cell of a composite has its value."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core import sweeps
from .._core.errors import InputError, require_number, require_positive
from .._core.reflectivity import UNDETECT
from ..geometry.grid import Grid, Raster, crs_text
from ..geometry.tables import footprint, table
from ..quality.index import PREFIX
from .cmax import Cmax
from .composite import composite_of, make_product
from .product import Product
from .radar import Bins, Radar, Volumes, as_radars
from .variables import db_to_rate

_LEADING = ["radar", "elevation", "azimuth", "range", "beam_height", "bins", "DBZH"]
_TRAILING = ["quality", "radar_DBZH", "radar_quality", "weight"]


def explain(
    volumes: Volumes,
    lon: float,
    lat: float,
    product: str = "cmax",
    *,
    grid: Raster | None = None,
    resolution: float = 1000.0,
    **parameters: Any,
) -> pd.DataFrame:
    """A row for each sweep over a point: its place, reflectivity, indices and final weight.

    The weights sum to 1, and the weighted mean of ``DBZH`` in linear Z is the composite's value.
    ``radar_DBZH`` and ``radar_quality`` are each radar's own product, and ``attrs`` hold the
    composite's ``DBZH`` and ``quality``.

    The cell is that of ``grid``, or else one of ``resolution`` metres around the point. The other
    arguments are those of ``composite``.
    """
    radars, recipe = as_radars(volumes), make_product(product, parameters)
    if recipe.heights is not None:
        raise InputError("explain takes one height")
    cell = _cell_at(lon, lat, grid, resolution)
    rows = [row for radar in radars for row in _rows(radar, recipe, cell)]
    if not rows:
        raise InputError(f"no radar sees lon={lon}, lat={lat}; check their order")
    found = pd.DataFrame(rows)
    found["weight"] /= found["weight"].sum() or 1
    indices = sorted(name for name in found if name.startswith(PREFIX))
    details = [name for name in ("correction", "certainty") if name in found]
    found = found[[*_LEADING, *details, *indices, *_TRAILING]]
    if recipe.variable == "RATE":
        names = {"DBZH": "RATE", "radar_DBZH": "radar_RATE"}
        found = found.assign(**{name: db_to_rate(found[name]) for name in names}).rename(
            columns=names
        )
    merged = composite_of(radars, cell, recipe)
    found.attrs = {name: merged[name].item() for name in (recipe.variable, "quality")}
    return found


def _cell_at(lon: float, lat: float, raster: Raster | None, resolution: float) -> Grid:
    require_number("lon", lon, -360, 360)
    require_number("lat", lat, -90, 90)
    if raster is None:
        size = require_positive("resolution", resolution)
        crs = crs_text(f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84")
        return Grid(crs, 0, 0, size, -size, (1, 1))
    grid = Grid.of(raster)
    number = int(grid.cells(*grid.project(np.array(lon), np.array(lat))))
    if number < 0:
        raise InputError(f"lon={lon}, lat={lat} lies outside the grid")
    row, column = divmod(number, grid.shape[1])
    return replace(grid, x0=float(grid.x[column]), y0=float(grid.y[row]), shape=(1, 1))


def _rows(radar: Radar, product: Product, cell: Grid) -> list[dict[str, Any]]:
    if footprint(radar.site, radar.reach, cell).cells.size == 0:
        return []
    selected = [bins.computed() for bins in product.select(radar)]
    dbz, quality = product.reduce(selected, cell)[:, 0, 0].tolist()
    weights = product.sweep_weights(selected, cell, 0)[:, 0]
    weights = weights * quality / (weights.sum() or 1)
    details, rows = product.sweep_details(selected, cell), []
    for number, bins, weight in zip(product.sweep_numbers(radar), selected, weights, strict=True):
        members = table(bins.scan, cell).bins.astype(int)
        if members.size:
            row = _sweep_row(radar.sweeps[number], bins, members, product)
            row |= {name: float(values[number, 0]) for name, values in details.items()}
            rows.append(
                row
                | {
                    "radar": radar.name,
                    "radar_DBZH": dbz,
                    "radar_quality": quality,
                    "weight": weight,
                }
            )
    return rows


def _sweep_row(sweep: Any, bins: Bins, members: np.ndarray, product: Product) -> dict[str, Any]:
    scan = bins.scan
    dbz, quality = (array[members].astype(float) for array in bins.flat())
    counted = np.isfinite(dbz + quality)
    if isinstance(product, Cmax) and (counted & (quality > product.min_quality)).any():
        ranked = np.lexsort(
            (quality, np.where(quality > product.min_quality, np.nan_to_num(dbz, nan=-99), -99))
        )
        counted = np.arange(members.size) == ranked[-1]
    chosen = counted if counted.any() else ~counted
    members, dbz, quality = (
        members[chosen],
        dbz[chosen],
        np.nan_to_num(quality[chosen]) * counted.any(),
    )
    weights = quality if quality.any() else None
    value = np.average(dbz, weights=weights)
    if product.average == "linear":
        linear = np.average(10 ** (dbz / 10) * (dbz > UNDETECT), weights=weights)
        value = np.maximum(10 * np.log10(np.maximum(linear, 1e-9)), UNDETECT)
    ray, gate = divmod(members[members.size // 2], scan.ranges.size)
    indices = {
        str(name): float(
            scan.rays.sort(np.asarray(sweeps.polar_values(sweep, index))).flat[members].mean()
        )
        for name, index in sweep.variables.items()
        if str(name).startswith(PREFIX)
    }
    place = {"azimuth": scan.rays.azimuths[ray], "range": scan.ranges[gate]}
    place |= {"elevation": scan.elevation, "beam_height": scan.heights[gate]}
    return {**place, "bins": members.size, "DBZH": value, **indices, "quality": quality.mean()}
