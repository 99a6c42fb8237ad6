"""Why a cell of a composite has its value."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._core import sweeps
from .._core.error_scale import error_of
from .._core.errors import InputError, require_number, require_positive
from .._core.reflectivity import UNDETECT
from .._geometry.grid import Grid, Raster, crs_text
from .._geometry.tables import footprint, table
from .._quality.index import PREFIX, is_error
from .composite import composite_of
from .compositor import method_for
from .kinds import Cmax, Product
from .merge import Place, radar_weights
from .radar import Bins, Radar
from .variables import db_to_rate

_LEADING = ["radar", "sweep", "elevation", "azimuth", "range", "beam_height", "bins", "DBZH"]
_TRAILING = ["quality", "radar_DBZH", "radar_quality", "weight"]


def sweeps_in_cell(
    radars: Sequence[Radar], recipe: Product, cell: Grid, method: str | None = None
) -> pd.DataFrame:
    """The table of ``explain`` for a composite. It is empty if no radar sees the cell."""
    if recipe.heights is not None:
        raise InputError("explain takes one height")
    have_errors = all(radar.has_errors for radar in radars)
    method = method or method_for(recipe, have_errors)
    rows = [row for radar in radars for row in _rows(radar, recipe, cell, method)]
    if not rows:
        return pd.DataFrame()
    found = pd.DataFrame(rows)
    found["weight"] /= found["weight"].sum() or 1
    indices = sorted(name for name in found if name.startswith(PREFIX))
    details = [name for name in ("correction", "certainty") if name in found]
    causes = [
        n for n in indices if any(is_error(r.sweeps[0], n.removeprefix(PREFIX)) for r in radars)
    ]
    errors = _errors(found, causes) if recipe.forecasts_error(have_errors) else {}
    found = found.assign(**errors)[[*_LEADING, *details, *indices, *errors, *_TRAILING]]
    if recipe.variable == "RATE":
        names = {"DBZH": "RATE", "radar_DBZH": "radar_RATE"}
        found = found.assign(**{name: db_to_rate(found[name]) for name in names}).rename(
            columns=names
        )
    merged = composite_of(radars, cell, recipe, method)
    found.attrs = {name: merged[name].item() for name in (recipe.variable, "quality")}
    if errors:
        found.attrs["expected_error"] = float(error_of(found.attrs["quality"]))
    return found


def _errors(found: pd.DataFrame, indices: list[str]) -> dict[str, pd.Series]:
    """The dB of each cause, and of all together."""
    causes = {
        f"error_{name.removeprefix(PREFIX)}".replace("clean", "false_echo"): error_of(found[name])
        for name in indices
    }
    causes |= {name: found[name] for name in ("error_height", "error_profile")}
    return causes | {"expected_error": np.sqrt(sum(one**2 for one in causes.values()))}


def cell_at(lon: float, lat: float, raster: Raster | None, resolution: float) -> Grid:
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


def _rows(radar: Radar, product: Product, cell: Grid, method: str) -> list[dict[str, Any]]:
    if footprint(radar.site, radar.reach, cell).cells.size == 0:
        return []
    selected = [bins.computed() for bins in product.select(radar)]
    dbz, quality, *shift = product.reduce(selected, cell)[:, 0, 0].tolist()
    weights = product.sweep_weights(selected, cell, 0)[:, 0]
    place = Place(footprint(radar.site, radar.reach, cell).distances, radar.max_range)
    weights = weights * radar_weights(np.array([quality]), method, place) / (weights.sum() or 1)
    weights = weights * np.prod(shift)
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
                    "sweep": number,
                    "radar_DBZH": dbz,
                    "radar_quality": quality,
                    "weight": weight,
                }
            )
    return rows


def _sweep_row(
    sweep: xr.Dataset, bins: Bins, members: np.ndarray, product: Product
) -> dict[str, Any]:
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
