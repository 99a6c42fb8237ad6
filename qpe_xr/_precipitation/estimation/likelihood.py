"""The drift and the variances of the kriging model, by maximum likelihood with priors."""

from dataclasses import replace

import numpy as np

from .inputs import negligible_rate
from .local import (
    CORE,
    DRIFT_DEVIATIONS,
    EVERYWHERE,
    LONG,
    NUGGET,
    SHORT,
    Model,
    at_gauges,
    correlations,
    prior_variances,
    split,
)

_BLOCK = 150  # gauges; the likelihood is summed over blocks, which keeps it cheap
_MOST_ENTRIES = 2e6  # of all blocks' covariance matrices
_ROUNDS = 3
_PRIOR_READINGS = 40  # that the prior of each variance is worth
_READINGS_ALIKE = 2  # residuals have heavy tails, so this many count as one for the drift
_EXTRAPOLATION = 3.0  # times the strongest core at a gauge, up to which corrections apply
_ABSENT = 1e-8  # the quality of a reading that is not there


def fit_model(
    predictors: np.ndarray,
    reliability: np.ndarray,
    rates: np.ndarray,
    quality: np.ndarray,
    points: np.ndarray,
    hours: float,
) -> Model:
    """From predictors on (predictor, time, gauge), and the rest on (time, gauge)."""
    least_rate = negligible_rate(hours)
    both = np.array([rates, np.nan_to_num(predictors[:2].sum(axis=0))], float)
    usual = ((quality * both**2).sum() + least_rate**2) / ((quality * both).sum() + least_rate)
    strongest = np.fmax.reduce(predictors[CORE], axis=None, where=quality > 0, initial=least_rate)
    model = Model(float(usual), prior_variances(hours), _EXTRAPOLATION * float(strongest))
    blocks = split(points, _BLOCK)
    width = max(map(len, blocks))
    members = np.array([np.resize(block, width) for block in blocks])
    real = np.arange(width) < np.array([len(block) for block in blocks])[:, None]
    weights = quality[:, members] * real
    steps, numbers = np.nonzero(
        ((weights > 0) & (both.sum(axis=0)[:, members] > least_rate)).any(axis=-1)
    )
    if steps.size == 0:
        return model
    every = int(steps.size * width**2 // _MOST_ENTRIES) + 1
    chosen = np.sort(np.random.default_rng(0).permutation(steps.size)[::every])
    steps, numbers = steps[chosen], numbers[chosen]
    at, weights = (steps[:, None], members[numbers]), weights[steps, numbers]
    near = np.stack([correlations(points[block], points[block]) for block in at[1]], 1)
    filled, gauge_rate, _ = at_gauges(predictors[:, *at], reliability[at], rates[at], weights, near)
    return _fitted(
        model, filled, model.patterns(filled, gauge_rate), rates[at], weights, near, least_rate
    )


def _fitted(
    model: Model,
    predictors: np.ndarray,
    patterns: np.ndarray,
    rates: np.ndarray,
    quality: np.ndarray,
    near: np.ndarray,
    least_rate: float,
) -> Model:
    background, terms = model.trend(predictors), np.moveaxis(model.drift_terms(predictors), 0, -1)
    wet = quality * ((rates > 0) | (background > least_rate))
    diagonal, outlying, prior = np.arange(rates.shape[-1]), np.zeros(rates.shape), model.variances
    for _ in range(_ROUNDS):
        covariance, nugget, usual = model.covariance(patterns, near)
        extra = usual * (1 / np.maximum(quality, _ABSENT) - 1) + outlying
        covariance[:, diagonal, diagonal] += nugget + extra
        inverse = np.linalg.inv(covariance)
        whitened = inverse @ terms / (model.scale * _READINGS_ALIKE)
        normal = np.einsum("bgi,bgj->ij", terms, whitened) + np.diag(DRIFT_DEVIATIONS**-2.0)
        drift = np.linalg.solve(normal, np.einsum("bgi,bg->i", whitened, rates - background))
        weights = (inverse @ (rates - background - terms @ drift)[..., None])[..., 0]
        precision = inverse[:, diagonal, diagonal]
        # No miss counts for more than three deviations, and ten readings vouch for the prior.
        misses = np.minimum(weights**2 / precision, 9 * model.scale)
        scale = float(((wet * misses).sum() + 10) / (wet.sum() + 10))
        variances = _next_variances(model.variances, prior, patterns, weights, inverse, near)
        model = replace(model, drift=drift, variances=variances, scale=scale)
        outlying = model.outlier_variance(weights / precision, 1 / precision - extra)
    return model


def _next_variances(
    variances: np.ndarray,
    prior: np.ndarray,
    patterns: np.ndarray,
    weights: np.ndarray,
    inverse: np.ndarray,
    near: np.ndarray,
) -> np.ndarray:
    """The likelihood rises with a variance while the data use it more than is expected."""
    columns = np.moveaxis(patterns, 0, -1)
    loads = columns * weights[..., None]
    used, expected = np.zeros((2, *variances.shape))
    used[NUGGET] = (loads**2).sum(axis=(0, 1))
    expected[NUGGET] = (columns**2 * inverse.diagonal(0, 1, 2)[..., None]).sum(axis=(0, 1))
    for row, correlation in (
        (SHORT, near[0]),
        (LONG, near[1]),
        (EVERYWHERE, np.ones(near.shape[2:])),
    ):
        used[row] = ((correlation @ loads) * loads).sum(axis=(0, 1))
        expected[row] = (((inverse * correlation) @ columns) * columns).sum(axis=(0, 1))
    used, expected = used * variances, expected * variances
    used *= expected.sum() / max(used.sum(), 1e-12)  # their common size is the model's scale
    pull = np.sqrt((prior + 1e-12) / (variances + 1e-12))
    return variances * (used + _PRIOR_READINGS * pull) / (expected + _PRIOR_READINGS / pull)
