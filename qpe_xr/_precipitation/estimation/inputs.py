"""The gridded inputs, with their calibrations and blending weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._core.gauges import interval_of
from ..._core.time import HOUR, floor_time
from ..._geometry.locate import take_cells
from ..blocks import Curves, Pairs, convert_values, marshall_palmer_prior
from ..pairs import Sampled
from ..source import Source
from ..trust import relative_deviation, with_unseen_rain
from .blend import FOLLOWER_WEIGHT, Background, Calibrated, blend
from .errors import LEAST_RELIABILITY
from .local import predictors_at

_FITS_IN_A_WINDOW = 4
_USUAL_BIAS = 0.15  # standard deviation of the log of a radar's bias; the prior has long tails
_READING_ERROR = 1.0  # of the log of one reading over the radar
# Between these factors a bias may be one of widespread rain only; the rest applies to cores too.
# A radar that reads high seldom spares the cores, as hail and evaporation raise them most.
_WIDESPREAD_BIAS = (0.8, 1.6)
# Where no gauge is near, the deviation is this many times that of the prior calibration.
_UNADJUSTED_SPREAD = 1.6
_WIDEST = 4.0  # times its mean, to which low quality may widen a deviation
_FALSE_ECHO = 0.03  # the chance that even strong echo is clutter, or does not reach the ground
_UNSEEN_RAIN = 0.35  # mm/h of deviation more, as weak echo may be the top of shallow rain


class Input(NamedTuple):
    """A source's curves, which of them serves each step, and its cell under each grid cell.

    ``biases`` are the factors that are in the curves and hold for widespread rain only.
    """

    curves: Sequence[Curves]
    choice: np.ndarray
    biases: Sequence[float] = (1.0,)
    cells: np.ndarray | None = None
    is_prior: bool = False  # whether the curves are the field's own rain, at most with a bias
    forecasts_error: bool = False
    factor: float = 1.0  # the gauges over the field, where one factor calibrates it


def negligible_rate(hours: float) -> float:
    """A rate in mm/h that is next to no rain, for a mean over this many hours."""
    return 0.05 / float(np.sqrt(hours))


def unadjusted_curves(source: Source) -> Curves:
    """The field's own rain, with a deviation that allows for a radar of unknown bias."""
    curves = marshall_palmer_prior(source.units == "dBZ").curves
    return curves._replace(
        p_rain=curves.p_rain * (1 - _FALSE_ECHO),
        rate_mean=curves.rate_mean / (1 - _FALSE_ECHO),
        rate_std=np.hypot(curves.rate_std * _UNADJUSTED_SPREAD, _UNSEEN_RAIN),
    )


def fit_input(
    source: Source,
    sampled: Sampled,
    gauges: xr.Dataset,
    stored: Curves | None,
    window: np.timedelta64 | None,
) -> Input:
    """A bias for rain and reflectivity, and whole curves for any other field or a stored one.

    With a window, there is one for each of its positions, shrunk to the overall one.
    """
    ends, interval = gauges["time"].values, interval_of(gauges)
    choice, spans = np.zeros(ends.size, int), [slice(None)]
    if stored is not None and window is None:
        return Input([stored], choice)
    if window is not None:
        stride = max(window // _FITS_IN_A_WINDOW, interval)
        starts, choice = np.unique(floor_time(ends, stride), return_inverse=True)
        middles = starts + (stride - interval) / 2
        spans = [
            slice(*span)
            for span in np.searchsorted(ends, [middles - window / 2, middles + window / 2]).T
        ]
    pairs = Pairs(source, sampled, gauges)
    # Else the false zeros of a blocked sector would change the calibration of good sectors too.
    quality = np.where(pairs.usable, sampled.quality, 0)
    pairs.weights = pairs.weights * np.minimum(quality / np.average(quality, weights=quality), 1)
    if stored is None and source.is_rain:
        least, curves = negligible_rate(float(interval / HOUR)), unadjusted_curves(source)
        curves = curves._replace(quality=curves.quality * np.average(quality, weights=pairs.usable))
        rates = np.nan_to_num([pairs.rates, curves.expected(sampled.values)])
        overall = _bias(rates, pairs.weights, least, 1.0)
        biases = [
            overall if window is None else _bias(rates[:, s], pairs.weights[s], least, overall)
            for s in spans
        ]
        widespread = np.clip(biases, *_WIDESPREAD_BIAS).tolist()
        return Input([curves.scaled(bias) for bias in biases], choice, widespread, factor=overall)
    curves = stored or pairs.fit(pairs.prior)
    if window is None:
        return Input([curves], choice)
    position = np.interp(curves.value, pairs.prior.curves.value, pairs.prior.position)
    prior = pairs.prior._replace(curves=curves, position=position, freedom=1.0)
    return Input([pairs.fit(prior, span) for span in spans], choice, [1.0] * len(spans))


def _bias(rates: np.ndarray, weights: np.ndarray, least: float, expected: float) -> float:
    """The gauges' sum over the field's, shrunk to ``expected`` where a few readings make it."""
    gauge, field = weights * rates[0], weights * rates[1] * expected
    ratio = np.log((gauge.sum() + least) / (field.sum() + least))
    both = gauge + field
    noise = _READING_ERROR**2 * ((both**2).sum() + least**2) / (both.sum() + least) ** 2
    # As in Student's t, a ratio that the prior cannot explain widens the prior.
    prior = _USUAL_BIAS**2 * max(1, (3 + ratio**2 / (noise + _USUAL_BIAS**2)) / 4)
    return expected * float(np.exp(ratio * prior / (prior + noise)))


@dataclass(frozen=True, eq=False)
class Inputs:
    """In the methods, ``maps`` are one step's values, quality and coverage of each source."""

    inputs: Sequence[Input]
    weights: np.ndarray
    cell_size: float
    hours: float
    has_leader: bool = False

    def led_by_first(self) -> "Inputs":
        weights = np.r_[1, np.full(len(self.inputs) - 1, FOLLOWER_WEIGHT)]
        return replace(self, weights=weights / weights.sum(), has_leader=True)

    def calibrated(self, step: int, maps: Sequence[np.ndarray]) -> Iterator[Calibrated]:
        for source, values, quality in zip(self.inputs, maps[::3], maps[1::3], strict=True):
            if source.cells is not None:
                values = take_cells(values, source.cells, np.float32("nan"))
                quality = take_cells(quality, source.cells, np.float32(0))
            curves = source.curves[source.choice[step]]
            p_rain, mean, std, quality = convert_values(curves, values, quality)
            reliability = np.where(quality > 0, quality / curves.look_up("quality", values), 0)
            # Equation 4.4 has no bound, and a gamma that is wide enough has all quantiles near 0.
            widest = np.maximum(_WIDEST * mean, std * np.minimum(reliability, 1))
            std = np.minimum(std * np.minimum(reliability / LEAST_RELIABILITY, 1), widest)
            if source.is_prior:
                p_rain = with_unseen_rain(p_rain, quality)
            if source.is_prior and source.forecasts_error:
                relative = np.minimum(relative_deviation(quality), np.float32(_WIDEST))
                std = np.hypot(relative * mean, np.float32(_UNSEEN_RAIN))
            yield Calibrated(p_rain, mean, std, quality, reliability)

    def background(self, step: int, maps: Sequence[np.ndarray]) -> Background:
        return blend(list(self.calibrated(step, maps)), self.weights)

    def coverage(self, maps: Sequence[np.ndarray]) -> np.ndarray:
        pairs = zip(self.inputs, maps[2::3], strict=True)
        return np.max(
            [m if one.cells is None else take_cells(m, one.cells, 0) for one, m in pairs], axis=0
        )

    def predictors(
        self, step: int, background: Background, cells: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The predictors in these cells, and the background's relative quality there."""
        bias = float(self.weights @ [one.biases[one.choice[step]] for one in self.inputs])
        reliability = take_cells(background.reliability, cells, np.float32(0))
        return predictors_at(background.mean, self.cell_size, self.hours, cells, bias), reliability
