"""The differences between candidates, with their intervals."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._core.errors import InputError
from . import _style as style
from ._style import Panels

_COLOURS = {"better": style.BLUE, "worse": style.ORANGE, "cannot tell": "0.45", "reference": "k"}


def comparison(table: xr.Dataset, ax: Panels | None = None) -> Axes | np.ndarray:
    """Draw each candidate's RMSE over the first's, with its 90% interval.

    Grey means that the data cannot tell the two apart.

    Parameters
    ----------
    table : Dataset
        From ``verification.compare``.
    ax : Axes or list of Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    Axes or ndarray of Axes
        The panel; or one for each class, if the table is split.
    """
    if not isinstance(table, xr.Dataset) or "rmse_ratio" not in table:
        raise InputError("expected a table from qx.verification.compare")
    if "id" in table.dims:
        raise InputError("a table by gauge is a map; draw it with qx.plot.ratios")
    split = next((dim for dim in table["rmse_ratio"].dims if dim != "candidate"), None)
    parts = (
        [table] if split is None else [table.isel({split: n}) for n in range(table.sizes[split])]
    )
    names = [style.literal(name) for name in table["candidate"].values]
    axes = style.panels(ax, len(parts), 3, (6 if split is None else 4, 1.2 + 0.32 * len(names)))
    for panel, part in zip(axes, parts, strict=True):
        panel.axvline(1, color="0.7", linewidth=0.8)
        for row in range(len(names)):
            one = part.isel(candidate=row)
            colour = _COLOURS[one["verdict"].item()]
            panel.plot([one["rmse_ratio_low"], one["rmse_ratio_high"]], [row, row], color=colour)
            panel.plot(one["rmse_ratio"], row, "o", color=colour, markersize=5)
        panel.set_yticks(range(len(names)), names)
        panel.set(ylim=(len(names) - 0.5, -0.5), xlabel=f"RMSE ÷ that of {names[0]}")
        title = f"{int(part['n'][0])} readings of {table.attrs.get('period', '')}"
        panel.set_title(
            title if split is None else f"{part[split].item()}: {title}", fontsize="medium"
        )
        if ax is None and not panel.get_subplotspec().is_first_col():
            panel.tick_params(labelleft=False)
    return axes[0] if split is None else axes
