"""Maps of composites, rain and ratios."""

import json
from collections.abc import Mapping
from typing import Any

import matplotlib.patheffects as effects
import numpy as np
import xarray as xr
from matplotlib.colors import BoundaryNorm, ListedColormap

from .._core.errors import InputError, require_number
from ..geometry.grid import Grid, parse_crs, spatial_dims
from ..io.field import main_variable, with_georeference
from ..precipitation import distribution
from . import _style as style

Sites = Mapping[str, tuple[float, float]]
_RATIO_LEVELS = [0.5, 0.8, 1.2, 2.0]
_RATIO_COLOURS = ["#b35806", "#fdb863", "#009e73", "#b2abd2", "#542788"]


def field(data: xr.DataArray | xr.Dataset, ax: Any = None, sites: Sites | None = None) -> Any:
    """One map, coloured by its units. ``sites`` are radars' (lon, lat) by name."""
    array = with_georeference(main_variable(data) if isinstance(data, xr.Dataset) else data, data)
    units, (panel,) = array.attrs.get("units", ""), style.panels(ax, 1)
    scale = style.share_scale() if array.name == "quality" else style.scale_for(units)
    name = style.literal(array.attrs.get("long_name", array.name or ""))
    title = f"{name}\n{style.time_label(array)}"
    _draw(panel, array, scale, title.strip(), units, sites or _sites(array))
    return panel


def composite(data: xr.Dataset, ax: Any = None) -> np.ndarray:
    """A composite beside its quality, with the radar sites: the paper's figure 2."""
    if not isinstance(data, xr.Dataset) or not {"DBZH", "quality"} <= set(data):
        raise InputError(
            "expected a composite, with DBZH and quality; use qx.plot.field for others"
        )
    axes, dbz = style.panels(ax, 2, size=(5.6, 4.8)), data["DBZH"]
    height = dbz.coords.get("z", dbz.attrs.get("height"))
    level = f" at {float(np.ravel(height)[0]):g} m" if height is not None else ""
    title = f"{dbz.attrs.get('product', 'reflectivity').upper()}{level}, {style.time_label(data)}"
    _draw(axes[0], dbz, style.reflectivity_scale(), title.strip(", "), "dBZ", _sites(dbz))
    quality = data["quality"].where(dbz.notnull())
    _draw(axes[1], quality, style.share_scale(), "Quality", "quality index", _sites(dbz))
    axes[1].set_ylabel("")
    return axes


def rain(
    data: xr.Dataset,
    ax: Any = None,
    threshold: float = 0.0,
    level: float = 0.8,
    sites: Sites | None = None,
) -> np.ndarray:
    """The expected rain, its chance of exceeding ``threshold``, and its central interval."""
    tail = (1 - require_number("level", level, 0, 1)) / 2
    scale, units = distribution.unit_of(data, None)
    data = _one_map(data).compute()
    axes, colours = style.panels(ax, 4, 2), style.rain_scale()
    sites = sites or _sites(data["p_rain"])
    expected = distribution.rate(data) * scale
    summed = f" in {data['rate_mean'].attrs['interval']}" if units == "mm" else ""
    _draw(
        axes[0], expected, colours, f"Expected rain{summed}, {style.time_label(data)}", units, sites
    )
    title = (
        f"Chance of over {threshold:g} {units.replace(' h-1', '/h')}"
        if threshold
        else "Chance of rain"
    )
    chance = distribution.exceedance(data, threshold)
    _draw(axes[1], chance, style.share_scale("Purples"), title, "probability", sites)
    for panel, q in zip(axes[2:], (tail, 1 - tail), strict=True):
        _draw(panel, distribution.quantile(data, q), colours, f"{q:.0%} quantile", units, sites)
    for panel in axes if ax is None else ():
        panel.label_outer()
    return axes


def ratios(data: xr.Dataset, ax: Any = None) -> np.ndarray:
    """Ratios of sums at the gauges, with a panel for each stage of an ablation: figure 6."""
    stages = (
        [data.isel(stage=n) for n in range(data.sizes["stage"])] if "stage" in data.dims else [data]
    )
    axes = style.panels(ax, len(stages), 2, (4.4, 3.9))
    colours = ListedColormap(_RATIO_COLOURS)
    scale = style.Scale(colours, BoundaryNorm(_RATIO_LEVELS, colours.N, extend="both"), "both")
    for panel, stage in zip(axes, stages, strict=True):
        look = {"cmap": colours, "norm": scale.norm, "edgecolors": "black", "linewidths": 0.3}
        points = panel.scatter(stage["lon"], stage["lat"], 30, stage["ratio"], **look)
        name = f"{style.literal(stage['stage'].item())}: " if "stage" in stage.coords else ""
        panel.set_title(f"{name}{float(stage['share']):.0%} within 0.8–1.2", fontsize="medium")
        panel.set(xlabel="longitude (°)", ylabel="latitude (°)")
        panel.set_aspect(1 / np.cos(np.radians(float(stage["lat"].mean()))))
        panel.label_outer()
    style.colour_bar(points, list(axes), scale, "estimate / gauge")
    return axes


def _sites(array: xr.DataArray) -> Sites:
    return json.loads(array.attrs.get("radar_sites", "{}"))


def _one_map(data: Any) -> Any:
    others = [dim for dim in data.dims if dim not in (*spatial_dims(data), "nv")]
    for dim in others:
        if data.sizes[dim] > 1:
            raise InputError(f"a map shows one {dim}; select it with .isel({dim}=...)")
    return data.squeeze(others)


def _draw(
    ax: Any, array: xr.DataArray, scale: style.Scale, title: str, units: str, sites: Sites
) -> None:
    array = _one_map(array)
    grid = Grid.of(array)
    unit = (
        1 if grid.is_geographic else parse_crs(grid.crs).axis_info[0].unit_conversion_factor / 1000
    )
    left, dx, _, top, _, dy = np.array(grid.affine) * unit
    extent = left, left + dx * grid.shape[1], top + dy * grid.shape[0], top
    values = array.transpose(*spatial_dims(array)).values
    image = ax.imshow(values, *scale[:2], extent=extent, origin="upper", interpolation_stage="rgba")
    halo = [effects.withStroke(linewidth=2, foreground="white")]
    for name, (lon, lat) in sites.items():
        place = np.array(grid.project(lon, lat)) * unit
        ax.plot(*place, "k^", markersize=6, markeredgecolor="white", markeredgewidth=0.6)
        ax.annotate(
            style.literal(name),
            place,
            (4, 3),
            textcoords="offset points",
            fontsize="x-small",
            path_effects=halo,
        )
    ax.set(xlim=sorted(extent[:2]), ylim=sorted(extent[2:]), xlabel="x (km)", ylabel="y (km)")
    if grid.is_geographic:
        ax.set(
            xlabel="longitude (°)",
            ylabel="latitude (°)",
            aspect=1 / np.cos(np.radians(grid.y.mean())),
        )
    ax.set_title(title, fontsize="medium")
    style.colour_bar(image, ax, scale, units)
