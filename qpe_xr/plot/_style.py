"""Colours, panels and labels that all plots share."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.image import AxesImage

from .._core.errors import InputError
from .._core.reflectivity import UNDETECT
from .._core.types import Field

DRY, MISSING = "white", "#c4c4c4"
BLUE, ORANGE = "#0072b2", "#d55e00"
_RAIN_LEVELS = np.array([0.1, 0.2, 0.5, 1, 2, 3, 5, 10, 20, 30, 50, 100])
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


def rain_scale() -> Scale:
    colours = mpl.colormaps["YlGnBu"](np.linspace(0.08, 1, _RAIN_LEVELS.size - 1))
    listed = ListedColormap(colours).with_extremes(under=DRY, over="#7a0177", bad=MISSING)
    return Scale(listed, BoundaryNorm(_RAIN_LEVELS, listed.N), "both")


def share_scale(name: str = "viridis") -> Scale:
    return Scale(mpl.colormaps[name].with_extremes(bad=MISSING), Normalize(0, 1))


def scale_for(units: str) -> Scale:
    if units.lower() == "dbz":
        return reflectivity_scale()
    if units in ("mm", "mm h-1", "mm/h"):
        return rain_scale()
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


def time_label(data: Field) -> str:
    if "time" not in data.coords:
        return ""
    return f"{np.datetime_as_string(np.min(data['time'].values), 'm').replace('T', ' ')} UTC"
