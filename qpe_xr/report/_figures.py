"""The report's pictures, each as the text of a data URL."""

import base64
import io
from collections.abc import Mapping

import matplotlib.dates as dates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, PowerNorm
from matplotlib.figure import Figure

from ..plot import _style as style
from ..plot import ratios
from ..plot._maps import draw_map, sites_of

_WIDEST_BARS = 1500  # columns of the availability chart


def _figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def _address(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="webp", dpi=110, pil_kwargs={"quality": 88})
    return f"data:image/webp;base64,{base64.b64encode(image.getvalue()).decode()}"


def rain_scale(maps: list[np.ndarray]) -> style.Scale:
    """The usual colours, with their classes moved to fit the amounts."""
    scale = style.rain_scale()
    top = max((np.nanquantile(one, 0.999) for one in maps if np.isfinite(one).any()), default=1)
    factor = 10 ** np.ceil(np.log10(max(top, 1) / scale.norm.boundaries[-1]))
    return scale._replace(norm=BoundaryNorm(scale.norm.boundaries * factor, scale.colours.N))


def echo_scale(shares: np.ndarray) -> style.Scale:
    top = max(float(np.nanmax(shares, initial=0)), 0.01)
    return style.share_scale("magma_r")._replace(norm=PowerNorm(0.6, 0, top))


def map_of(
    like: xr.DataArray, values: np.ndarray, scale: style.Scale, title: str, units: str
) -> str:
    figure = _figure(5.8, 5)
    draw_map(figure.add_subplot(), like.copy(data=values), scale, title, units, sites_of(like))
    return _address(figure)


def clutter(sweep: xr.Dataset) -> str:
    """One sweep of a clutter map, seen from above."""
    sweep = sweep.isel(gate=sweep["range"].notnull().values)
    figure, km = _figure(5.8, 5), sweep["range"].values / 1000
    axes, turn = figure.add_subplot(projection="polar"), np.radians(sweep["azimuth"].values)
    axes.set(theta_zero_location="N", theta_direction=-1)
    shares = axes.pcolormesh(turn, km, sweep["echo_share"].values.T, cmap="Greys", vmin=0)
    weak = np.where(sweep["loss"].values > 0, 1, np.nan).T
    axes.pcolormesh(turn, km, weak, cmap="Blues", vmin=0, vmax=1.5, alpha=0.6)
    rays, gates = np.nonzero(sweep["hot"].values)
    axes.plot(turn[rays], km[gates], ".", color="#d55e00", markersize=2)
    figure.colorbar(shares, label="share of the scans with echo", shrink=0.7)
    return _address(figure)


def availability(
    slots: Mapping[str, np.ndarray],
    gaps: Mapping[str, list[np.ndarray]],
    span: np.ndarray,
    step: np.timedelta64,
) -> str:
    figure = _figure(10, 0.9 + 0.3 * len(slots))
    panel, half = figure.add_subplot(), step // 2
    first, last = dates.date2num([span[0] - half, span[-1] + half])
    for row, name in enumerate(slots):
        panel.broken_barh([(first, last - first)], (row - 0.35, 0.7), color=style.BLUE)
        edges = [dates.date2num([gap[0] - half, gap[1] + half]) for gap in gaps[name]]
        bars = [(start, max(end - start, (last - first) / _WIDEST_BARS)) for start, end in edges]
        panel.broken_barh(bars, (row - 0.35, 0.7), color="#f4a261")
    panel.set_yticks(range(len(slots)), map(style.literal, slots))
    panel.set(xlim=(first, last), ylim=(len(slots) - 0.5, -0.5))
    _label_times(panel)
    return _address(figure)


def offsets(stored: xr.DataArray) -> str:
    figure = _figure(10, 3)
    panel = figure.add_subplot()
    for name in stored["radar"].values:
        panel.plot(stored["time"], stored.sel(radar=name), ".-", label=style.literal(f" {name}"))
    panel.set_ylabel("offset (dB)")
    panel.legend(fontsize="small", ncols=4)
    _label_times(panel)
    return _address(figure)


def ratio_map(data: xr.Dataset) -> str:
    figure = _figure(5.8, 4.6)
    ratios(data, figure.add_subplot())
    return _address(figure)


def _label_times(panel: Axes) -> None:
    locator = dates.AutoDateLocator()
    panel.xaxis.set_major_locator(locator)
    panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    panel.set_xlabel("UTC")
