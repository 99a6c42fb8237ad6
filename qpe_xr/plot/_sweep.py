"""A sweep with all its indices: the paper's figure 1."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch

from .._core import sweeps
from .._geometry.scan import Scan
from .._io.trees import checked_sweeps_of
from .._quality.clean import ECHO_CLASS
from .._quality.echo import CLASSES
from .._quality.index import PREFIX
from . import _style as style
from ._style import Panels

_CLASS_COLOURS = (style.DRY, "#9ecae1", style.ORANGE, "#cc79a7", "#000000", "#009e73")


def sweep(data: xr.Dataset | xr.DataTree, ax: Panels | None = None) -> np.ndarray:
    """The reflectivity and each ``qi_*`` of a sweep, or of a volume's lowest, north up.

    After ``prepare`` or ``clean``, the last panel shows what was removed, and as what.

    Parameters
    ----------
    data : Dataset or DataTree
        A sweep, or a volume.
    ax : Axes or list of Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    ndarray of Axes
        The panels.
    """
    chosen = min(checked_sweeps_of(data).values(), key=sweeps.elevation_of)
    scan, names = Scan.of(chosen), [str(name) for name in chosen if str(name).startswith(PREFIX)]
    count = len(names) + 1 + (ECHO_CLASS in chosen)
    axes = style.panels(ax, count, count if count <= 4 else min(-(-count // 2), 5), (3.7, 3.2))
    title = f"{style.literal(sweeps.radar_name(chosen))}, {scan.elevation:g}°"
    scale = style.reflectivity_scale()
    mesh = _draw(
        axes[0], scan, sweeps.reflectivity(chosen), scale, f"{title}\n{style.time_label(chosen)}"
    )
    style.colour_bar(mesh, axes[0], scale, "dBZ")
    scale = style.share_scale()
    for panel, name in zip(axes[1:], names, strict=False):
        values = sweeps.polar_values(chosen, chosen.variables[name])
        mesh = _draw(
            panel, scan, values, scale, style.literal(name.removeprefix(PREFIX).replace("_", " "))
        )
    if names:
        style.colour_bar(mesh, list(axes[1 : 1 + len(names)]), scale, "quality index")
    if ECHO_CLASS in chosen:
        _draw_classes(axes[-1], scan, sweeps.polar_values(chosen, chosen.variables[ECHO_CLASS]))
    return axes


def _draw_classes(ax: Axes, scan: Scan, kinds: np.ndarray) -> None:
    colours = ListedColormap(_CLASS_COLOURS).with_extremes(bad=style.MISSING)
    _draw(ax, scan, kinds, style.Scale(colours, Normalize(-0.5, len(CLASSES) - 0.5)), "echo class")
    keys = [
        Patch(color=colour, label=name.replace("_", " "))
        for name, colour in zip(CLASSES[1:], _CLASS_COLOURS[1:], strict=True)
    ]
    ax.legend(handles=keys, loc="lower left", fontsize="x-small", handlelength=1)


def _draw(ax: Axes, scan: Scan, values: np.ndarray, scale: style.Scale, title: str) -> Any:
    """As an image, which shows gaps between rays and stays light in a PDF."""
    reach = scan.edge_distances[-1]
    east, north = np.meshgrid(*[np.linspace(-reach, reach, 900)] * 2)
    rays = scan.rays.covering(np.degrees(np.arctan2(east, north)))
    gates = scan.gates_over(np.hypot(east, north))
    image = np.where(
        (rays >= 0) & (gates >= 0), scan.rays.sort(np.asarray(values))[rays, gates], np.nan
    )
    extent = np.array([-1, 1, -1, 1]) * reach / 1000
    artist = ax.imshow(image, *scale[:2], origin="lower", extent=extent, interpolation_stage="rgba")
    ax.plot(0, 0, "k^", markersize=4, markeredgecolor="white", markeredgewidth=0.5)
    ax.set(xlabel="east (km)", ylabel="north (km)")
    ax.set_title(title, fontsize="medium")
    ax.label_outer()
    return artist
