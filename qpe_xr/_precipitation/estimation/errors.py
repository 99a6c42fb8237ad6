"""From a kriged rate to a distribution, as the leave-one-out errors at the gauges show it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy.special import expit, gammaln

from ..products import gamma_parameters
from .local import Kriged

# Priors of two regressions, with their standard deviations in the second row. The logit of the
# chance of rain: constant, log rate, the neighbours' vote; and the logit of unexplained dryness.
_CHANCE = np.array([[0, 1.5, 1.5, -6], [1, 0.5, 1.5, 2]])
# The log of the deviation: constant, log rate, scatter, texture, lack of gauges, low quality.
_SPREAD = np.array([[-1.2, 0.65, 0.15, 0.1, 0.25, 0.5], [0.7, 0.15, 0.1, 0.1, 0.05, 0.1]])
# Sizes at which each term starts to count; the first two are relative to the usual rate.
_SOME_SCATTER, _SOME_TEXTURE, _SOME_GAUGES = 0.05, 0.15, 0.1
_OUTLIERS = 0.001  # share of wet readings that pass the checks, and yet follow no model
_RESOLUTION = (0.01, 0.1)  # mm; the least amount that gauges report lies between these
LEAST_RELIABILITY = 0.3  # relative quality under which a deviation grows no further


@dataclass(frozen=True, eq=False)
class ErrorModel:
    least: float  # the least rate that the gauges report
    usual: float  # their mean rate when it rains
    chance: np.ndarray
    spread: np.ndarray

    def distribution(self, kriged: Kriged) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Probability of rain, and its mean and deviation if there is any."""
        p_rain = _chance(self.chance.astype(kriged.rate.dtype), self._chance_terms(kriged))
        mean = np.maximum(kriged.rate / p_rain, self.least)
        return (
            p_rain,
            mean,
            self._std(self.spread.astype(mean.dtype), self._spread_terms(kriged, mean)),
        )

    def _chance_terms(self, kriged: Kriged) -> np.ndarray:
        wetness = np.log(kriged.rate / self.least + 0.01)
        heard = kriged.near_gauges / (kriged.near_gauges + 2 * _SOME_GAUGES)
        return np.stack([np.ones_like(wetness), wetness, (2 * kriged.wet_share - 1) * heard])

    def _spread_terms(self, kriged: Kriged, mean: np.ndarray) -> np.ndarray:
        return np.stack(
            [
                np.ones_like(mean),
                np.log(mean / self.usual),
                np.log(kriged.scatter / (self.usual * _SOME_SCATTER) + 0.1),
                np.log(kriged.texture / (np.sqrt(mean * self.usual) * _SOME_TEXTURE) + 0.3),
                np.log1p(1 / (kriged.near_gauges + _SOME_GAUGES)) - 1,
                -np.log(np.clip(kriged.reliability, LEAST_RELIABILITY, 1)),
            ]
        )

    def _std(self, spread: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return np.hypot(self.usual * np.exp(spread @ terms), 0.4 * self.least)  # with rounding


def _chance(parameters: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """A logistic curve, short of 1 by the share of dry readings that nothing explains."""
    return np.maximum(expit(parameters[:-1] @ terms) * expit(-parameters[-1]), 1e-5)


def fit_errors(kriged: Kriged, rates: np.ndarray, weights: np.ndarray, hours: float) -> ErrorModel:
    wet = rates > 0
    least = float(np.clip(rates[wet].min(initial=np.inf) * hours, *_RESOLUTION)) / hours
    usual = float((weights[wet] @ rates[wet] + least) / (weights[wet].sum() + 1))
    model = ErrorModel(least, usual, _CHANCE[0], _SPREAD[0])
    terms = model._chance_terms(kriged)

    def chance_loss(parameters: np.ndarray) -> float:
        p_rain = _chance(parameters, terms)
        return -weights @ np.log(np.where(wet, p_rain, 1 - p_rain) + 1e-9)

    model = replace(model, chance=_most_probable(chance_loss, _CHANCE))
    mean = model.distribution(kriged)[1]
    spread_terms, seen, mean = model._spread_terms(kriged, mean)[:, wet], rates[wet], mean[wet]
    wild = np.log(_OUTLIERS / (mean + usual)) - seen / (mean + usual)

    def spread_loss(parameters: np.ndarray) -> float:
        shape, size = gamma_parameters(mean, model._std(parameters, spread_terms))
        density = shape * np.log(seen / size) - seen / size - gammaln(shape) - np.log(seen)
        return -weights[wet] @ np.logaddexp(density, wild)

    return replace(model, spread=_most_probable(spread_loss, _SPREAD))


def _most_probable(loss: Callable[[np.ndarray], float], prior: np.ndarray) -> np.ndarray:
    """Readings are not independent, so each counts as half of one."""
    result = scipy.optimize.minimize(
        lambda steps: loss(prior[0] + steps * prior[1]) / 2 + steps @ steps / 2,
        np.zeros(prior.shape[1]),
        method="L-BFGS-B",
        options={"ftol": 1e-13},
        bounds=[(-5, 5)] * prior.shape[1],
    )
    return prior[0] + result.x * prior[1]
