"""Colours, panels and labels that all plots share."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from .._core.errors import InputError
from .._core.reflectivity import UNDETECT
from .._core.time import as_duration, is_interval_data
from .._core.types import Field, Numbers

DRY, MISSING = "white", "#c4c4c4"
BLUE, ORANGE = "#0072b2", "#d55e00"
_RAIN_LEVELS = np.array([0.1, 0.2, 0.5, 1, 2, 3, 5, 10, 20, 30, 50, 100])
_WIDESPREAD = 5.0  # mm or mm/h in the median cell
_UNITS = {"mm h-1": "mm/h", "1": ""}


Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray


class Scale(NamedTuple):
    colours: Any
    norm: Any
    extend: str = "neither"


def reflectivity_scale() -> Scale:
    import cmweather  # noqa: F401  (registers its colour maps)

    # Echo under 0 dBZ is pale, so that it is neither taken for rain nor for no echo.
    radar = mpl.colormaps["HomeyerRainbow"](np.linspace(0, 1, 24))
    colours = ListedColormap([mpl.colors.to_rgba("#dcecf7"), *radar])
    levels = np.r_[UNDETECT + 0.01, np.linspace(0, 60, 25)]
    return Scale(colours.with_extremes(under=DRY, bad=MISSING), BoundaryNorm(levels, 25), "max")


def rain_scale(values: xr.DataArray | None = None) -> Scale:
    """Steps that grow, for showers. Widespread heavy rain gets even steps over its range."""
    levels = _RAIN_LEVELS
    if values is not None and values.notnull().any():
        low, middle, high = np.nanquantile(values, [0.02, 0.5, 0.999])
        if middle >= _WIDESPREAD and high > low:
            ticks = MaxNLocator(12, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
            levels = np.unique(np.maximum(ticks, _RAIN_LEVELS[0]))
        elif high > _RAIN_LEVELS[-1]:
            levels = _RAIN_LEVELS * 10 ** np.ceil(np.log10(high / _RAIN_LEVELS[-1]))
    return stepped_scale(levels)


def stepped_scale(levels: Numbers, cmap: str | Colormap | None = None) -> Scale:
    edges = np.ravel(np.asarray(levels, float))
    if edges.size < 2 or not (np.diff(edges) > 0).all():
        raise InputError("levels must be two or more rising numbers")
    colours = colour_map(cmap or "YlGnBu")(np.linspace(0.08, 1, edges.size - (cmap is None)))
    # Under the first level it may be dry. If that level is high, white would say so wrongly.
    under = DRY if edges[0] <= 1 or cmap is not None else "#fffff4"
    over = "#7a0177" if cmap is None else colours[-1]
    listed = ListedColormap(colours[: edges.size - 1]).with_extremes(
        under=under, over=over, bad=MISSING
    )
    return Scale(listed, BoundaryNorm(edges, listed.N), "both")


def colour_map(cmap: str | Colormap) -> Colormap:
    if isinstance(cmap, str) and cmap not in mpl.colormaps:
        raise InputError(f"cmap={cmap!r} is not a colour map of Matplotlib, such as 'Blues'")
    return mpl.colormaps.get_cmap(cmap)


def chosen_scale(usual: Scale, levels: Numbers | None, cmap: str | Colormap | None) -> Scale:
    """The usual scale, with the user's levels and colours."""
    if levels is None and cmap is not None and not isinstance(usual.norm, BoundaryNorm):
        return usual._replace(colours=colour_map(cmap).with_extremes(bad=MISSING))
    if levels is None and cmap is None:
        return usual
    return stepped_scale(usual.norm.boundaries if levels is None else levels, cmap)


def share_scale(name: str = "viridis") -> Scale:
    return Scale(mpl.colormaps[name].with_extremes(bad=MISSING), Normalize(0, 1))


def scale_for(units: str, values: xr.DataArray | None = None) -> Scale:
    if units.lower() == "dbz":
        return reflectivity_scale()
    if units in ("mm", "mm h-1", "mm/h"):
        return rain_scale(values)
    return Scale(mpl.colormaps["viridis"].with_extremes(bad=MISSING), Normalize())


def colour_bar(
    artist: Collection | AxesImage, ax: Axes | list[Axes], scale: Scale, units: str
) -> None:
    place: dict[str, Any] = {"ax": ax, "shrink": 0.6}
    place = place if isinstance(ax, list) else {"cax": ax.inset_axes((1.03, 0, 0.04, 1))}
    bar = artist.figure.colorbar(artist, extend=scale.extend, format="%g", **place)
    bar.set_label(literal(_UNITS.get(units, units)))
    bar.minorticks_off()
    if units.lower() == "dbz":
        bar.set_ticks(range(0, 61, 10))
    elif isinstance(scale.norm, BoundaryNorm):
        bar.set_ticks(scale.norm.boundaries.tolist())


def panels(
    ax: Any, count: int, columns: int | None = None, size: tuple[float, float] = (4.8, 4.2)
) -> Any:
    """The given axes as a flat array, or new ones."""
    if ax is not None:
        given = np.array(ax, object).ravel()
        if given.size < count:
            raise InputError(f"this plot has {count} panels, so ax must hold {count} axes")
        return given[:count]
    columns = min(columns or count, count)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="compressed")
    return np.array([figure.add_subplot(rows, columns, n + 1) for n in range(count)])


def with_units(label: str, units: str) -> str:
    units = _UNITS.get(units, units)
    return literal(f"{label} ({units})" if units else label)


def literal(text: object) -> str:
    """Matplotlib would read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def time_label(data: Field, values: xr.DataArray | None = None) -> str:
    """The time of a scan, or the period of ``values`` that are a sum or a mean."""
    if "time" not in data.coords:
        return ""
    times = [np.min(data["time"].values)]
    if values is not None and is_interval_data(values):
        if "time_bnds" in data.coords:
            times.insert(0, data["time_bnds"].values.min())
        elif "interval" in values.attrs:
            times.insert(0, times[0] - as_duration("interval", values.attrs["interval"]))
    texts = [np.datetime_as_string(time, "m").replace("T", " ") for time in times]
    if len(texts) > 1 and texts[0][:10] == texts[1][:10]:
        texts[1] = texts[1][11:]
    return f"{' to '.join(texts)} UTC"
