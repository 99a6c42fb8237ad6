"""Charts of calibrations, deviations, series and reliability."""

from collections.abc import Mapping

import matplotlib.dates as dates
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from .._core.errors import InputError, require_number
from .._core.gauges import AMOUNT
from .._core.reflectivity import UNDETECT, dbz_to_rate
from .._core.time import HOUR, as_duration, duration_text, own_lengths, usual_step
from .._precipitation.products import distribution
from .._precipitation.source import RATE_UNITS
from . import _style as style
from ._style import Panels

_CLASSES = 14
_TITLES = {
    "p_rain": ("Probability of rain", "probability"),
    "rate_mean": ("Mean, given rain", "rain rate (mm/h)"),
    "rate_std": ("Deviation, given rain", "rain rate (mm/h)"),
    "quality": ("Mean quality", "quality index"),
}


def calibration(data: xr.Dataset, ax: Panels | None = None) -> np.ndarray:
    """The four calibration functions over their pairs and class means: the paper's figure 4.

    Parameters
    ----------
    data : Dataset
        From ``calibrate``.
    ax : Axes or list of Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    ndarray of Axes
        The panels.
    """
    axes, units = style.panels(ax, 4, 2, (4.4, 3.3)), data["value"].attrs.get("units", "")
    pairs = data[["pair_value", "pair_rate", "pair_quality"]].to_dataframe()
    pairs.columns = pd.Index(["value", "rate", "quality"])
    value, wet = pairs["value"], pairs["rate"].where(pairs["rate"] > 0)
    axis = {"dBZ": value.clip(lower=-10), RATE_UNITS: np.sqrt(value.abs())}.get(units, value)
    classes = pd.cut(axis, _CLASSES, labels=False)
    centres, enough = value.groupby(classes).median(), wet.groupby(classes).count() >= 3
    means = {
        "p_rain": wet.notna().groupby(classes).mean(),
        "rate_mean": wet.groupby(classes).mean().where(enough),
        "rate_std": wet.groupby(classes).std().where(enough),
        "quality": pairs["quality"].groupby(classes).mean(),
    }
    curves = data.sel(value=slice(None, value.max() + 0.1 * (value.max() - value.min())))
    for panel, (name, (title, label)) in zip(axes, _TITLES.items(), strict=True):
        if name in ("rate_mean", "quality"):
            cloud = wet if name == "rate_mean" else pairs["quality"]
            panel.plot(
                value, cloud, ".", color="0.75", markersize=2, label="pairs", rasterized=True
            )
        panel.plot(centres, means[name], "o", color=style.ORANGE, markersize=4, label="class means")
        panel.plot(curves["value"], curves[name], color=style.BLUE, label="fit")
        panel.set(xlabel=style.with_units("value of the field", units), ylabel=label)
        panel.set_title(title, fontsize="medium")
        panel.set(yscale="log") if name.startswith("rate") else panel.set(ylim=(-0.03, 1.03))
        if units == RATE_UNITS:
            panel.set_xscale("symlog", linthresh=0.1)
            panel.set_xlim(left=-0.005)
    if units == "dBZ":
        dbz = curves["value"].values[curves["value"].values > max(UNDETECT, 5)]
        axes[1].plot(dbz, dbz_to_rate(dbz), "k--", linewidth=1, label="Marshall–Palmer")
    axes[1].legend(fontsize="small", frameon=False)
    return axes


def deviations(
    compared: xr.Dataset | Mapping[str, xr.Dataset], ax: Panels | None = None, min_rate: float = 0.1
) -> Axes:
    """Draw the histogram of a product's deviations from a reference: the paper's figure 5.

    Parameters
    ----------
    compared : Dataset or dict
        One result of ``compare_coarse``, or several by name.
    ax : Axes or list of Axes, optional
        Where to draw. Default: a new figure.
    min_rate : float, default 0.1
        Cells count where either side has over this many mm/h.

    Returns
    -------
    Axes
        The panel.
    """
    named = {"": compared} if isinstance(compared, xr.Dataset) else compared
    samples = {}
    for name, one in named.items():
        wet = (
            one["deviation"]
            .where((one["product"] > min_rate) | (one["reference"] > min_rate))
            .values
        )
        samples[name] = wet[np.isfinite(wet)]
        if samples[name].size == 0:
            raise InputError(f"no cell has more than min_rate={min_rate} mm/h")
    (panel,) = style.panels(ax, 1, size=(5.6, 3.8))
    widest = max(np.quantile(np.abs(values), 0.98) for values in samples.values()) or 1
    for number, (name, values) in enumerate(samples.items()):
        label = (
            f"{style.literal(name)} (bias {values.mean():+.2f}, s.d. {values.std():.2f})".strip()
        )
        shares, edges = np.histogram(values, np.linspace(-widest, widest, 42))
        colour = (style.BLUE, style.ORANGE)[number] if number < 2 else None
        panel.stairs(100 * shares / values.size, edges, label=label, color=colour, linewidth=1.5)
    panel.axvline(0, color="0.5", linewidth=0.8)
    panel.set(xlabel="product − reference (mm/h)", ylabel="share of wet cells (%)")
    panel.legend(fontsize="small", frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1))
    return panel


def series(
    data: xr.Dataset | pd.DataFrame,
    ax: Panels | None = None,
    observed: xr.DataArray | None = None,
    level: float | None = None,
) -> Axes:
    """Draw rainfall in time with its central interval, at one point or over one catchment.

    Parameters
    ----------
    data : Dataset or DataFrame
        Rain at one point, or one catchment's rows of ``catchment_means``.
    ax : Axes or list of Axes, optional
        Where to draw. Default: a new figure.
    observed : DataArray, optional
        A gauge's amounts in mm. The results of ``cross_validate`` and ``at_gauges`` bring their
        own.
    level : float, optional
        The probability of the central interval, from 0 to 1. Default: a table's own outer
        quantiles, or else 0.8.

    Returns
    -------
    Axes
        The panel.
    """
    tail = (1 - require_number("level", 0.8 if level is None else level, 0, 1)) / 2
    levels, step = [tail, 1 - tail], None
    if isinstance(data, pd.DataFrame):
        table = data.reset_index()
        if table["time"].duplicated().any():
            raise InputError(
                "a series shows one catchment; select it with .xs(name, level='catchment')"
            )
        times, mean, std = (table[key].to_numpy() for key in ("time", AMOUNT, f"{AMOUNT}_std"))
        given = {float(k.removeprefix("quantile_")): k for k in table if k.startswith("quantile_")}
        levels = [min(given), max(given)] if len(given) > 1 and level is None else levels
        low, high = (
            table[given[round(q, 6)]].to_numpy()
            if round(q, 6) in given
            else distribution.rate_at_level(np.sign(mean), mean, std, q)
            for q in levels
        )
        step = data.attrs.get("interval") and as_duration("interval", data.attrs["interval"])
    else:
        data = data.squeeze([dim for dim in data.dims if dim != "time" and data.sizes[dim] == 1])
        amounts = distribution.amount(data)
        if amounts.dims != ("time",):
            raise InputError("a series shows one point; select it with .sel(id=...) or .isel(...)")
        times, mean = data["time"].values, amounts.values
        low = high = mean * np.nan
        if "p_rain" in data:
            low, high = (
                distribution.quantile(data, levels, "amount").transpose("quantile", ...).values
            )
        observed = data.get("observed") if observed is None else observed
    (panel,) = style.panels(ax, 1, size=(8, 3.2))
    step, is_cumulative = step or usual_step(times) or HOUR, data.attrs.get("cumulative") is True
    starts = times - own_lengths(times, step)
    if is_cumulative:
        spans, (mean, low, high) = (
            np.r_[starts[:1], times],
            (np.r_[0, v] for v in (mean, low, high)),
        )
    else:  # each amount spans its own interval, so gaps stay empty
        spans = np.c_[starts, times, times].ravel()
        gaps = np.c_[
            np.zeros((times.size, 2), bool), np.r_[np.diff(times) > 1.5 * step, False]
        ].ravel()
        mean, low, high = (np.where(gaps, np.nan, np.repeat(v, 3)) for v in (mean, low, high))
    if np.isfinite(high).any():
        band = f"{100 * np.ptp(levels):.3g}% interval, {100 * levels[0]:g} to {100 * levels[1]:g}%"
        panel.fill_between(spans, low, high, color=style.BLUE, alpha=0.25, linewidth=0, label=band)
    panel.plot(spans, mean, color=style.BLUE, label="expected")
    if observed is not None:
        middles = observed["time"].values - step / 2
        panel.plot(
            middles, observed.values.ravel(), "o", color=style.ORANGE, markersize=3, label="gauge"
        )
    panel.xaxis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=8))
    panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(panel.xaxis.get_major_locator()))
    what = "cumulative rainfall" if is_cumulative else f"rainfall in {duration_text(step)}"
    panel.set(xlabel="time (UTC)", ylabel=f"{what} (mm)", xlim=(spans[0], spans[-1]))
    panel.legend(fontsize="small", frameon=False)
    return panel


def reliability(
    tables: pd.DataFrame | Mapping[str, pd.DataFrame], ax: Panels | None = None
) -> Axes:
    """One or several tables from ``verification.reliability``, with binomial standard errors.

    Parameters
    ----------
    tables : DataFrame or dict
        One result of ``verification.reliability``, or several by name.
    ax : Axes or list of Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    Axes
        The panel.
    """
    if isinstance(tables, pd.DataFrame):
        tables = {f"over {tables.attrs.get('threshold', 0):g} mm": tables}
    (panel,) = style.panels(ax, 1, size=(4.4, 4.2))
    panel.plot([0, 1], [0, 1], color="0.5", linewidth=0.8)
    for number, (name, table) in enumerate(tables.items()):
        chance = table["probability"]
        error = np.sqrt(chance * (1 - chance) / table["count"])
        colour = (style.BLUE, style.ORANGE)[number] if number < 2 else None
        panel.errorbar(
            chance,
            table["frequency"],
            error,
            fmt="o-",
            markersize=4,
            color=colour,
            elinewidth=0.8,
            label=style.literal(name),
        )
    panel.set(xlabel="estimated probability", ylabel="observed frequency", aspect=1)
    panel.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    panel.legend(fontsize="small", frameon=False, loc="upper left")
    return panel


def profile(data: xr.Dataset, ax: Panels | None = None) -> Axes:
    """Draw a vertical profile of reflectivity, with its bright band.

    Parameters
    ----------
    data : Dataset
        From ``vertical_profile``.
    ax : Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    Axes
        The panel.
    """
    (panel,) = style.panels(ax, 1, size=(4.2, 4.4))
    panel.axvline(0, color="0.7", linewidth=0.8)
    panel.plot(data["relative_reflectivity"], data["height"] / 1000, color=style.BLUE)
    if np.isfinite(band := float(data["bright_band_height"])):
        label = f"bright band: {float(data['bright_band_strength']):.1f} dB at {band:.0f} m"
        panel.axhline(band / 1000, color=style.ORANGE, linestyle="--", linewidth=0.8, label=label)
        panel.legend(loc="lower left", fontsize="small")
    panel.set(
        xlabel="reflectivity against the lowest level (dB)", ylabel="height above sea level (km)"
    )
    return panel
