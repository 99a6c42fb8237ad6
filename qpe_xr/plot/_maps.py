"""Maps of composites, rain and ratios."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib.patheffects as effects
import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap
from matplotlib.patheffects import withStroke

from .._core.errors import InputError, require_number
from .._core.gauges import AMOUNT, PATH_ENDS, as_gauges, interval_of, is_links, sum_gauges
from .._core.reflectivity import rate_to_dbz
from .._core.time import EPOCH, HOUR, as_duration
from .._core.types import Numbers
from .._geometry.grid import Grid, crs_text, parse_crs, spatial_dims
from .._geometry.mesh import transformer
from .._io.grids import Polygons, main_variable, read_polygons, with_georeference
from .._precipitation.products import distribution
from . import _style as style
from ._geography import add_geography
from ._style import Panels

Sites = Mapping[str, tuple[float, float]]
_RATIO_LEVELS = [0.5, 0.8, 1.2, 2.0]
_RATIO_COLOURS = ["#b35806", "#fdb863", "#009e73", "#b2abd2", "#542788"]


def field(
    data: xr.DataArray | xr.Dataset,
    ax: Panels | None = None,
    sites: Sites | None = None,
    gauges: xr.Dataset | None = None,
    *,
    levels: Numbers | None = None,
    cmap: str | Colormap | None = None,
    outlines: Polygons | None = None,
) -> Axes:
    """Draw one map, coloured by its units, with coasts, borders and a graticule.

    Parameters
    ----------
    data : DataArray or Dataset
        A field of one time.
    ax : Axes or list of Axes, optional
        Where to draw. Default: a new figure.
    sites : dict, optional
        Radars' (lon, lat) in degrees, by name. Default: those that the product records.
    gauges : Dataset, optional
        Readings to draw as dots, in the colours of the map. They must have its time.
    levels : list of float, optional
        The edges of the colours, in the map's units. Default: steps that suit the data.
    cmap : str or Colormap, optional
        A colour map of Matplotlib.
    outlines : path, mapping or GeoDataFrame, optional
        Polygons to draw, such as catchments.

    Returns
    -------
    Axes
        The panel.

    Examples
    --------
    >>> panel = qx.plot.field(rain["rainfall_amount"].isel(time=0), gauges=gauges)
    """
    array = with_georeference(main_variable(data) if isinstance(data, xr.Dataset) else data, data)
    units, (panel,) = array.attrs.get("units", ""), style.panels(ax, 1)
    array = _one_map(array).compute()
    scale = style.share_scale() if array.name == "quality" else style.scale_for(units, array)
    name = array.attrs.get("long_name", array.name or "")
    if array.name == AMOUNT and "interval" in array.attrs:
        name = f"Rainfall in {array.attrs['interval']}"
    title = f"{style.literal(name)}\n{style.time_label(data, array)}".strip()
    scale = style.chosen_scale(scale, levels, cmap)
    draw_map(panel, array, scale, title, units, sites or sites_of(array), gauges)
    _draw_outlines([panel], array, outlines)
    return panel


def composite(data: xr.Dataset, ax: Panels | None = None) -> np.ndarray:
    """A composite beside its quality, with the radar sites: the paper's figure 2.

    Parameters
    ----------
    data : Dataset
        A composite of one time.
    ax : Axes or list of Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    ndarray of Axes
        The panels.
    """
    if (
        not isinstance(data, xr.Dataset)
        or "quality" not in data
        or not {"DBZH", "RATE"} & set(data)
    ):
        raise InputError(
            "expected a composite, with DBZH and quality; use qx.plot.field for others"
        )
    axes, dbz = style.panels(ax, 2, size=(5.6, 4.8)), data["DBZH" if "DBZH" in data else "RATE"]
    height = dbz.coords.get("z", dbz.attrs.get("height"))
    level = f" at {float(np.ravel(height)[0]):g} m" if height is not None else ""
    title = f"{dbz.attrs.get('product', 'reflectivity').upper()}{level}, {style.time_label(data)}"
    units = "dBZ" if "DBZH" in data else "mm h-1"
    draw_map(axes[0], dbz, style.scale_for(units), title.strip(", "), units, sites_of(dbz))
    quality = data["quality"].where(dbz.notnull())
    draw_map(axes[1], quality, style.share_scale(), "Quality", "quality index", sites_of(dbz))
    axes[1].set_ylabel("")
    return axes


def rain(
    data: xr.Dataset,
    ax: Panels | None = None,
    threshold: float = 0.0,
    level: float = 0.8,
    sites: Sites | None = None,
    gauges: xr.Dataset | None = None,
    *,
    levels: Numbers | None = None,
    cmap: str | Colormap | None = None,
    outlines: Polygons | None = None,
) -> np.ndarray:
    """Draw the expected rain, its chance of exceeding a threshold, and its central interval.

    Parameters
    ----------
    data : Dataset
        Rain of one time.
    ax : Axes or list of Axes, optional
        Where to draw. Default: a new figure.
    threshold : float, default 0
        In mm/h, or in mm for a sum.
    level : float, default 0.8
        The probability of the central interval, from 0 to 1.
    sites : dict, optional
        Radars' (lon, lat) in degrees, by name. Default: those that the product records.
    gauges : Dataset, optional
        Readings to draw as dots, in the colours of the map. They must have its time.
    levels : list of float, optional
        The edges of the colours, in the map's units. Default: steps that suit the data.
    cmap : str or Colormap, optional
        A colour map of Matplotlib.
    outlines : path, mapping or GeoDataFrame, optional
        Polygons to draw, such as catchments.

    Returns
    -------
    ndarray of Axes
        The panels.
    """
    tail = (1 - require_number("level", level, 0, 1)) / 2
    scale, units = distribution.unit_of(data, None)
    data = _one_map(data).compute()
    sites = sites or sites_of(data["p_rain"])
    expected = (distribution.rate(data) * scale).assign_attrs(data["rate_mean"].attrs)
    axes = style.panels(ax, 4, 2)
    colours = style.chosen_scale(style.rain_scale(expected), levels, cmap)
    summed = f" in {data['rate_mean'].attrs['interval']}" if units == "mm" else ""
    draw_map(
        axes[0],
        expected,
        colours,
        f"Expected rain{summed}\n{style.time_label(data, expected)}",
        units,
        sites,
        gauges,
    )
    title = (
        f"Chance of over {threshold:g} {units.replace(' h-1', '/h')}"
        if threshold
        else "Chance of rain"
    )
    chance = distribution.exceedance(data, threshold)
    draw_map(axes[1], chance, style.share_scale("Purples"), title, "probability", sites)
    for panel, q in zip(axes[2:], (tail, 1 - tail), strict=True):
        draw_map(panel, distribution.quantile(data, q), colours, f"{q:.0%} quantile", units, sites)
    _draw_outlines(axes, expected, outlines)
    for panel in axes if ax is None else ():
        panel.label_outer()
    return axes


def ratios(data: xr.Dataset, ax: Panels | None = None) -> np.ndarray:
    """Ratios of sums at the gauges, with a panel for each stage of an ablation: figure 6.

    Parameters
    ----------
    data : Dataset
        From ``compare`` with ``by="gauge"``, from ``sum_ratios`` or from ``ablation``.
    ax : Axes or list of Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    ndarray of Axes
        The panels.
    """
    if "candidate" in data.dims:
        if "id" not in data.dims:
            raise InputError('a map of ratios needs the table of compare(..., by="gauge")')
        data = data.assign(share=data["share"].mean("id")).rename(candidate="stage")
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
        _add_geography_around(panel)
        panel.set_aspect(1 / np.cos(np.radians(float(stage["lat"].mean()))))
        panel.label_outer()
    style.colour_bar(points, list(axes), scale, "estimate / gauge")
    return axes


def _readings(gauges: xr.Dataset, array: xr.DataArray, units: str) -> np.ndarray:
    """Each gauge's rain over the map's interval, in the map's units."""
    gauges, end = as_gauges(gauges), array.coords.get("time")
    if units not in ("mm", "mm h-1", "mm/h", "dBZ") or end is None:
        raise InputError("gauges can be drawn on a map of rain or reflectivity that has a time")
    own = interval_of(gauges)
    length = as_duration("interval", array.attrs.get("interval", own))
    if length > own:
        gauges = sum_gauges(gauges, length, (end.values - EPOCH) % length)
    after = gauges["time"].values - end.values
    match = np.flatnonzero((after >= 0 * own) & (after < own))
    if match.size == 0 or (units == "mm" and length < own):
        raise InputError(
            f"the gauges have no reading for the map's interval, to {style.time_label(array)}"
        )
    amounts = gauges[AMOUNT].isel(time=match[0]).values
    rates = amounts / (max(length, own) / HOUR)
    return amounts if units == "mm" else rate_to_dbz(rates) if units == "dBZ" else rates


def sites_of(array: xr.DataArray) -> Sites:
    return json.loads(array.attrs.get("radar_sites", "{}"))


def _add_geography_around(panel: Axes) -> None:
    """For axes in degrees."""
    (west, east), (south, north) = panel.get_xlim(), panel.get_ylim()
    # Gauges along a line would leave a panel without width or height.
    width = max(east - west, north - south, 0.02) / 2
    across, along = max(width - (east - west), 0) / 2, max(width - (north - south), 0) / 2
    west, east, south, north = west - across, east + across, south - along, north + along
    panel.set(xlim=(west, east), ylim=(south, north))
    steps = (east - west) / 50, (south - north) / 50
    add_geography(panel, Grid(crs_text("EPSG:4326"), west, north, *steps, (51, 51)))


def _one_map(data: Any) -> Any:
    others = [dim for dim in data.dims if dim not in (*spatial_dims(data), "nv")]
    for dim in others:
        if data.sizes[dim] > 1:
            raise InputError(f"a map shows one {dim}; select it with .isel({dim}=...)")
    return data.squeeze(others)


def _axis_unit(grid: Grid) -> float:
    """From the grid's units to those of the axes: km, or degrees."""
    return (
        1 if grid.is_geographic else parse_crs(grid.crs).axis_info[0].unit_conversion_factor / 1e3
    )


def _draw_outlines(axes: Iterable[Axes], array: xr.DataArray, outlines: Polygons | None) -> None:
    if outlines is None:
        return
    grid, (shapes, crs) = Grid.of(array), read_polygons(outlines)
    if crs is None:
        raise InputError("the outlines state no coordinate system; save them with one")
    to_grid = transformer(crs_text(crs), grid.crs)
    parts = shapely.get_parts(shapely.get_parts(list(shapes.values())))
    lines = [
        np.transpose(to_grid.transform(*shapely.get_coordinates(ring).T)) * _axis_unit(grid)
        for ring in shapely.get_rings(parts)
    ]
    halo = [withStroke(linewidth=2.4, foreground="white")]
    for panel in axes:
        drawn = LineCollection(lines, colors="black", linewidths=1.1, path_effects=halo)
        panel.add_collection(drawn, autolim=False)


def draw_map(
    ax: Axes,
    array: xr.DataArray,
    scale: style.Scale,
    title: str,
    units: str,
    sites: Sites,
    gauges: xr.Dataset | None = None,
) -> None:
    array = _one_map(array)
    grid = Grid.of(array)
    unit = _axis_unit(grid)
    left, dx, _, top, _, dy = np.array(grid.affine) * unit
    extent = left, left + dx * grid.shape[1], top + dy * grid.shape[0], top
    values = array.transpose(*spatial_dims(array)).values
    image = ax.imshow(values, *scale[:2], extent=extent, origin="upper", interpolation_stage="rgba")
    add_geography(ax, grid, unit)
    if gauges is not None and is_links(gauges):
        values, ends = _readings(gauges, array, units), [gauges[key].values for key in PATH_ENDS]
        paths = np.array([grid.project(*ends[:2]), grid.project(*ends[2:])]).transpose(2, 0, 1)
        outline = [withStroke(linewidth=3.2, foreground="black")]
        lines = LineCollection(list(paths[~np.isnan(values)] * unit), path_effects=outline)
        lines.set(array=values[~np.isnan(values)], cmap=scale.colours, norm=scale.norm, linewidth=2)
        ax.add_collection(lines, autolim=False)
    elif gauges is not None:
        values = _readings(gauges, array, units)
        x, y = (
            np.array(grid.project(gauges["lon"].values, gauges["lat"].values))[:, ~np.isnan(values)]
            * unit
        )
        size = np.clip(4000 / max(x.size, 1), 5, 30)
        ax.scatter(
            x,
            y,
            size,
            values[~np.isnan(values)],
            cmap=scale.colours,
            norm=scale.norm,
            edgecolors="black",
            linewidths=0.4,
            zorder=3,
        )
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
