"""qPrec's first block: what a field's value says about the rain at gauges."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..._core.errors import InputError, require_choice
from ..._core.gauges import as_gauges, interval_of, rates_of
from ..._core.kernels import one_blas_thread
from ..._core.provenance import dataset_attrs, require_readable, variable_attrs
from ..._core.time import as_duration, duration_text, time_text
from ..checks import first_guess, warn_of_units, without_impossible
from ..error_correlation import fit_in_time
from ..pairs import Sampled, interval_means, loaded_at, match_interval, no_pairs
from ..rain import ATTRS, VARIABLES
from ..source import RATE_UNITS, Source, as_source
from .curves import (
    Curves,
    Prior,
    fit_curves,
    flat_prior,
    marshall_palmer_prior,
    rain_direction,
    skill_of,
)

_DIRECTIONS = {"auto": None, "rising": 1, "falling": -1, "free": 0}
_KEPT_PAIRS = 2000


def calibrate(
    field: xr.DataArray | xr.Dataset,
    gauges: xr.Dataset,
    quality: xr.DataArray | float | None = None,
    *,
    direction: str = "auto",
) -> xr.Dataset:
    """Fit ``p_rain``, ``rate_mean``, ``rate_std`` and ``quality`` as functions of ``value``.

    Each reading is paired with the field's mean over its interval, in the gauge's cell. With few
    pairs the functions stay near a prior: Marshall–Palmer for dBZ, the field itself for rain, and
    the gauges' climate for anything else. The result can be stored with ``qx.to_netcdf``.

    Parameters
    ----------
    field : DataArray or Dataset
        Any georeferenced field with ``units``, or a composite, whose quality then comes along.
    gauges : Dataset
        From ``open_gauges``. Readings are weighted by their ``quality``, if they have one.
    quality : DataArray or float, optional
        The field's quality in [0, 1]. Pairs of quality 0 do not count.
    direction : str, default "auto"
        Whether rain is ``"rising"`` or ``"falling"`` with the value, or ``"free"``.

    Returns
    -------
    Dataset
        The four functions on ``value``, with rates in mm/h, and a sample of the pairs.

    References
    ----------
    Section 4 of Méri et al. (2018), ``meri2018`` in references.bib. The fit of the curves is our
    own.

    Examples
    --------
    >>> calibration = qx.calibrate(radar, gauges)
    >>> scans = qx.convert(radar, calibration)
    """
    require_choice("direction", direction, _DIRECTIONS)
    source = as_source(field, quality)
    gauges = match_interval(without_impossible(as_gauges(gauges)), [source])
    return calibration_of(loaded_at(source, gauges), gauges, _DIRECTIONS[direction])


class Pairs:
    """The usable pairs of one source, and the prior that suits them."""

    def __init__(self, source: Source, sampled: Sampled, gauges: xr.Dataset) -> None:
        self.sampled = sampled
        self.rates, self.weights = rates_of(gauges)
        self.usable = (self.weights > 0) & (sampled.quality > 0)
        if not self.usable.any():
            raise no_pairs(source, gauges)
        self.direction, self.prior = 1, marshall_palmer_prior(source.units == "dBZ")
        if not source.is_rain:
            pairs = sampled.values[self.usable], self.rates[self.usable]
            self.direction, self.prior = rain_direction(*pairs), flat_prior(*pairs)

    def fit(self, prior: Prior, steps: slice = slice(None)) -> Curves:
        usable = self.usable[steps]
        values, quality, rates, weights = (
            array[steps][usable] for array in (*self.sampled, self.rates, self.weights)
        )
        return fit_curves(prior, values, rates, quality, weights, self.direction)


@one_blas_thread()
def calibration_of(source: Source, gauges: xr.Dataset, direction: int | None = None) -> xr.Dataset:
    sampled = interval_means(source, gauges)
    pairs = Pairs(source, sampled, gauges)
    if direction is not None:
        pairs.direction = direction
        if direction < 0 and source.is_rain:
            raise InputError("direction='falling' does not suit reflectivity or a rain rate")
    if source.is_rain and "flag" not in gauges:
        warn_of_units(pairs.rates, first_guess(source, sampled.values))
    curves, usable = pairs.fit(pairs.prior), pairs.usable
    expected = curves.expected(sampled.values)
    # The curves are bent, so the mean of converted scans is not the converted mean of scans.
    scans = source.values.copy(data=curves.expected(source.values.values))
    of_scans = interval_means(replace(source, values=scans, units=RATE_UNITS), gauges).values
    scan_factor = round(float(expected[usable].sum() / of_scans[usable].sum()), 4)
    curves = curves.scaled(scan_factor)
    raining = usable & ((pairs.rates > 0) | (curves.look_up("p_rain", sampled.values) > 0.5))
    times, interval = gauges["time"].values, interval_of(gauges)
    correlation = fit_in_time(np.where(raining, pairs.rates - expected, np.nan), times, interval)
    # An even sample by value, for plots.
    values, rates = sampled.values[usable], pairs.rates[usable]
    spaced = np.linspace(0, values.size - 1, min(values.size, _KEPT_PAIRS)).astype(int)
    kept = np.argsort(values, kind="stable")[spaced]
    value_attrs = variable_attrs("value of the field", source.units or "1")
    variables: dict[str, Any] = {
        name: ("value", getattr(curves, name), dict(ATTRS[name])) for name in VARIABLES
    }
    variables["quality"][2]["long_name"] = "mean quality of the pairs"
    variables |= {
        "pair_value": ("pair", values[kept], value_attrs),
        "pair_rate": ("pair", rates[kept], variable_attrs("rain rate at the gauge", "mm h-1")),
        "pair_quality": ("pair", sampled.quality[usable][kept], variable_attrs("quality", "1")),
    }
    used = times[usable.any(axis=1)]
    attrs = dataset_attrs(
        "Calibration of a field against rain gauges",
        input_units=source.units,
        prior="Marshall-Palmer" if source.is_rain else "climate of the gauges",
        pairs=int(usable.sum()),
        wet_pairs=int((rates > 0).sum()),
        scan_factor=scan_factor,
        skill=skill_of(expected[usable], rates),
        interval=duration_text(interval),
        time_coverage_start=time_text(used[0] - interval),
        time_coverage_end=time_text(used[-1]),
        **correlation.attrs(),
    )
    return xr.Dataset(variables, {"value": ("value", curves.value, value_attrs)}, attrs)


def curves_of(
    calibration: xr.Dataset, source: Source, averaged: np.timedelta64 | None = None
) -> Curves:
    """A stored calibration's functions, for the source's steps or for means over ``averaged``."""
    names = ("value", *VARIABLES)
    if not isinstance(calibration, xr.Dataset) or not all(
        name in calibration.variables and calibration[name].dims == ("value",) for name in names
    ):
        raise InputError(
            f"calibration must hold {', '.join(VARIABLES)} on value; make one with qx.calibrate, "
            "or open a stored one with xr.open_dataset"
        )
    require_readable(calibration.attrs, "the calibration")
    units = calibration.attrs.get("input_units", source.units)
    if units != source.units:
        raise InputError(
            f"the calibration is for a field in {units!r}, but {source.name} is in "
            f"{source.units!r}; calibrate this field, or correct its attrs['units']"
        )
    ordered = calibration.sortby("value")
    curves = Curves(*(ordered[name].values.astype(float) for name in names))
    if averaged is not None and averaged >= as_duration(
        "interval", ordered.attrs.get("interval", averaged)
    ):
        return curves.scaled(1 / float(ordered.attrs.get("scan_factor", 1)))
    return curves
