"""From the evidence at a point to a distribution, as leave-one-out errors have taught."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize, nnls
from scipy.special import expit, gammaln

from ..distribution import gamma_parameters
from .neighbours import Evidence

# Each pair is a prior and its standard deviation.
_MIX = np.array([[0.7, 0.3, 0.3], [0.1, 0.1, 0.5]])
_CHANCE = np.array([[0, 1.5, 1.5, -6], [1, 0.5, 1.5, 2]])
_SPREAD = np.array([[-1.3, 0.65, 0.15, 0.1, 0.25, 0.5], [0.7, 0.15, 0.1, 0.1, 0.05, 0.1]])
_OUTLIERS = 0.01
LEAST_TRUST = 0.3  # relative quality under which a deviation grows no further


@dataclass(frozen=True, eq=False)
class ErrorModel:
    least: float  # the least rate that the gauges report
    usual: float  # their mean rate when it rains
    mix: np.ndarray
    chance: np.ndarray
    spread: np.ndarray

    def distribution(self, evidence: Evidence) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Probability of rain, and its mean and deviation if there is any."""
        expected = self.mix @ _ingredients(evidence)
        p_rain = _chance(self.chance, self._chance_terms(evidence, expected))
        mean = np.maximum(expected / p_rain, self.least)
        return p_rain, mean, self._std(self.spread, self._spread_terms(evidence, mean))

    def _chance_terms(self, evidence: Evidence, expected: np.ndarray) -> np.ndarray:
        wetness = np.log(expected / self.least + 0.01)
        vote = (2 * evidence.wet_share - 1) * evidence.support / (evidence.support + 0.3)
        return np.stack([np.ones(expected.size), wetness, vote])

    def _spread_terms(self, evidence: Evidence, mean: np.ndarray) -> np.ndarray:
        return np.stack(
            [
                np.ones(mean.size),
                np.log(mean / self.usual),
                np.log(evidence.scatter / self.usual / 0.05 + 0.1),
                np.log(evidence.texture / np.sqrt(self.usual) / 0.1 + 0.3),
                -np.log((evidence.support + 0.15) / (evidence.support + 1.15)) - 0.7,
                -np.log(np.clip(evidence.trust, LEAST_TRUST, 1)),
            ]
        )

    def _std(self, spread: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return np.hypot(self.usual * np.exp(spread @ terms), 0.4 * self.least)


def _ingredients(evidence: Evidence) -> np.ndarray:
    """The square of a mean root falls short of the mean by the roots' variance, so that is one."""
    variance = np.minimum(evidence.scatter, evidence.from_roots + evidence.from_rates)
    return np.stack([evidence.from_roots, evidence.from_rates, variance])


def _chance(parameters: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """A logistic curve, short of 1 by the share of dry readings that nothing explains."""
    return np.maximum(expit(parameters[:-1] @ terms) * expit(-parameters[-1]), 1e-5)


def fit_errors(
    evidence: Evidence, rates: np.ndarray, weights: np.ndarray, hours: float
) -> ErrorModel:
    wet = rates > 0
    least = float(np.clip(rates[wet].min(initial=np.inf) * hours, 0.01, 0.1)) / hours
    usual = float((weights[wet] @ rates[wet] + least) / (weights[wet].sum() + 1))
    model = ErrorModel(least, usual, _MIX[0], _CHANCE[0], _SPREAD[0])
    if rates.size == 0:
        return model
    ingredients = _ingredients(evidence).T
    scale = 3 * np.sqrt(np.average((ingredients @ _MIX[0] - rates) ** 2, weights=weights)) + 1e-6
    root = np.sqrt(weights)
    system = np.r_[ingredients * root[:, None], np.diag(scale / _MIX[1])]
    mix = nnls(system, np.r_[rates * root, scale * _MIX[0] / _MIX[1]])[0]
    terms = model._chance_terms(evidence, ingredients @ mix)

    def chance_loss(parameters: np.ndarray) -> float:
        p_rain = _chance(parameters, terms)
        return -weights @ np.log(np.where(wet, p_rain, 1 - p_rain) + 1e-9)

    model = replace(model, mix=mix, chance=_most_probable(chance_loss, _CHANCE))
    mean = model.distribution(evidence)[1]
    spread_terms, seen, mean = model._spread_terms(evidence, mean)[:, wet], rates[wet], mean[wet]
    wild = np.log(_OUTLIERS / (mean + usual)) - seen / (mean + usual)

    def spread_loss(parameters: np.ndarray) -> float:
        shape, size = gamma_parameters(mean, model._std(parameters, spread_terms))
        density = shape * np.log(seen / size) - seen / size - gammaln(shape) - np.log(seen)
        return -weights[wet] @ np.logaddexp(density, wild)

    return replace(model, spread=_most_probable(spread_loss, _SPREAD))


def _most_probable(loss: Callable[[np.ndarray], float], prior: np.ndarray) -> np.ndarray:
    """Readings are not independent, so each counts as half of one."""
    result = minimize(
        lambda steps: loss(prior[0] + steps * prior[1]) / 2 + steps @ steps / 2,
        np.zeros(prior.shape[1]),
        method="L-BFGS-B",
        bounds=[(-5, 5)] * prior.shape[1],
    )
    return prior[0] + result.x * prior[1]
