"""Gaussian-process regression of gauges on the background, with slopes that vary in space.

A reading is ``views · coefficients`` plus a sum of terms, each a known pattern times a random
field that is uncorrelated, of short range or of long range. Patterns are a constant (a local
offset), the background (a local factor), its slopes (a local shift) and its detail (a local
sharpness). Coefficients and variances are fitted by maximum likelihood, shrunk to priors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from .correlation import correlations
from .views import SCALES

PATTERNS = 5
_USUAL_MIX = np.array([0.1, 0.4, 0.35, 0.15, 0, 0, 0])
_MIX_DOUBT = np.array([0.2, 0.2, 0.2, 0.2, 0.2, 1.5, 1.5])  # the shifts are km
# Rows: uncorrelated, short, long. Columns: offset, factor, two shifts, sharpness.
_DEVIATIONS = {
    1: np.array([[0.15, 0.08, 0, 0, 0], [0.12, 0.12, 0, 0, 0], [0.3, 0.16, 1, 1, 0.15]]),
    2: np.array([[0.15, 0.08, 0, 0, 0], [0.12, 0.12, 0, 0, 0], [0.4, 0.4, 1, 1, 0.3]]),
}
_PRIOR_READINGS = 20
_ROUNDS = 6
_BLOCK = 150  # gauges; the likelihood is summed over blocks, which keeps it cheap
_FITTED_ENTRIES = 3e6
# Faults lose rain far more often than they add it, and true peaks must survive.
_OUTLIER_BELOW, _OUTLIER_ABOVE = 1.5, 3.0
_ABSENT = 1e8


@dataclass(frozen=True, eq=False)
class Expert:
    """The model for the root of the rate (``power`` 1) or for the rate itself (2)."""

    power: int
    size: float  # of a usual value, so that the priors have no unit
    coefficients: np.ndarray
    variances: np.ndarray

    def design(self, views: np.ndarray) -> np.ndarray:
        """Views in the expert's own terms. The first axis holds the views."""
        if self.power == 1:
            return views
        return np.concatenate([views[: len(SCALES)] ** 2, 2 * views[2] * views[len(SCALES) :]])

    def patterns(self, design: np.ndarray) -> np.ndarray:
        level = np.tensordot(_USUAL_MIX.astype(design.dtype), design, 1)
        return np.stack(
            [0 * level + self.size, level, design[-2], design[-1], design[1] - design[3]]
        )

    def covariance(self, patterns: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The correlated part as a matrix, and the uncorrelated variance. Batches lead."""
        rows = np.moveaxis(patterns, 0, -1)
        short, long = ((rows * v) @ rows.swapaxes(-1, -2) for v in self.variances[1:])
        return short * near[0] + long * near[1], rows**2 @ self.variances[0] + 1e-6 * self.size**2

    def solve(
        self,
        views: np.ndarray,
        roots: np.ndarray,
        near: np.ndarray,
        trust: np.ndarray,
        robust: bool,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For one step: what to sum on (2, gauge, pattern), leave-one-out estimates, and the
        trust that is left in each reading.
        """
        design = self.design(views)
        patterns, readings = self.patterns(design), roots**self.power
        shared, noise = self.covariance(patterns, near)
        residuals, typical = readings - self.coefficients @ design, noise + shared.diagonal() / 8
        doubted = extra = typical * (1 / trust - 1)
        for rounds_left in range(2 * robust, -1, -1):
            inverse = _invert(shared + np.diag(noise + extra))
            weights = inverse @ residuals
            misses = weights / inverse.diagonal()
            if rounds_left:
                extra = doubted + _outlier_variance(misses, 1 / inverse.diagonal() - extra)
        loads = self.variances[1:, None, :] * (patterns * weights).T
        return loads, readings - misses, 1 / (1 + extra / typical)

    def predict(self, views: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """``sums`` are the weighted sums of what ``solve`` gave, on (2, point, pattern)."""
        design = self.design(views)
        trend = self.coefficients.astype(design.dtype) @ design
        return trend + (self.patterns(design) * (sums[0] + sums[1]).T).sum(axis=0)


def _invert(covariance: np.ndarray) -> np.ndarray:
    factor, failed = lapack.dpotrf(covariance.T, lower=True)
    if failed:
        return np.linalg.inv(covariance)
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    return lower + np.tril(lower, -1).T


def _outlier_variance(misses: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Huber's weights, as the variance that a reading needs besides."""
    variances = np.maximum(variances, 0)
    limit = np.where(misses < 0, _OUTLIER_BELOW, _OUTLIER_ABOVE)
    return np.maximum(np.abs(misses) * np.sqrt(variances) / limit - variances, 0)


def fit_experts(
    views: np.ndarray, roots: np.ndarray, trust: np.ndarray, points: np.ndarray
) -> list[Expert]:
    """From views on (view, time, gauge), and the roots of the readings with their trust."""
    blocks = _blocks(points, np.arange(len(points)))
    width = max(map(len, blocks))
    members = np.array([np.resize(block, width) for block in blocks])
    real = np.arange(width) < np.array([len(block) for block in blocks])[:, None]
    seen = (trust[:, members] > 0) & real
    steps, numbers = np.nonzero((seen & (roots[:, members] > 0)).any(axis=-1))
    every = int(steps.size * width**2 // _FITTED_ENTRIES) + 1
    chosen = np.sort(np.random.default_rng(0).permutation(steps.size)[::every])
    steps, numbers = steps[chosen], numbers[chosen]
    at = steps[:, None], members[numbers]
    near = np.stack([correlations(points[block], points[block]) for block in members], 1)[
        :, numbers
    ]
    seen = seen[steps, numbers]
    data = np.where(seen, views[:, *at], 0).astype(float), np.where(seen, roots[at], 0)
    return [_fit(power, *data, np.where(seen, trust[at], 0), near) for power in _DEVIATIONS]


def _blocks(points: np.ndarray, numbers: np.ndarray) -> Sequence[np.ndarray]:
    if numbers.size <= _BLOCK:
        return [numbers]
    along = points[numbers, np.ptp(points[numbers], axis=0).argmax()]
    halves = np.array_split(numbers[np.argsort(along, kind="stable")], 2)
    return [block for half in halves for block in _blocks(points, half)]


def _fit(
    power: int, views: np.ndarray, roots: np.ndarray, trust: np.ndarray, near: np.ndarray
) -> Expert:
    readings, seen, prior = roots**power, trust > 0, _DEVIATIONS[power] ** 2
    if not seen.any():
        return Expert(power, 1.0, _USUAL_MIX, prior)
    expert = Expert(power, float(np.sqrt(np.mean(readings[seen] ** 2))), _USUAL_MIX * 0.9, prior)
    design = expert.design(views)
    patterns, rows = expert.patterns(design), np.moveaxis(design, 0, -1)
    diagonal = np.arange(roots.shape[-1])
    outlying, used = np.zeros(roots.shape), prior > 0
    for number in range(_ROUNDS):
        covariance, noise = expert.covariance(patterns, near)
        typical = noise + covariance[:, diagonal, diagonal] / 8
        extra = typical * (1 / np.maximum(trust, 1 / _ABSENT) - 1) + outlying
        covariance[:, diagonal, diagonal] += noise + extra
        inverse = np.linalg.inv(covariance)
        precision = inverse[:, diagonal, diagonal]
        weights = (inverse @ (readings - rows @ expert.coefficients)[..., None])[..., 0]
        # The likelihood rises with a variance while the data's use of it exceeds its expected use.
        loaded = np.moveaxis(patterns * weights, 0, -1)
        columns = np.moveaxis(patterns, 0, -1)
        seen_use = [(loaded**2).sum(axis=(0, 1))] + [
            ((c @ loaded) * loaded).sum((0, 1)) for c in near
        ]
        expected = [(columns**2 * precision[..., None]).sum(axis=(0, 1))]
        expected += [(((inverse * c) @ columns) * columns).sum(axis=(0, 1)) for c in near]
        now = expert.variances[used]
        has, should = np.array(seen_use)[used] * now, np.array(expected)[used] * now
        # The prior fixes the proportions of the variances, not their overall size.
        ratios = now / prior[used]
        pull = np.sqrt(np.exp(np.average(np.log(ratios), weights=should)) / ratios)
        variances = prior.copy()
        variances[used] = (
            now * ((has + _PRIOR_READINGS * pull) / (should + _PRIOR_READINGS / pull)) ** 0.8
        )
        whitened = inverse @ rows
        normal = np.einsum("bgi,bgj->ij", rows, whitened) + np.diag(_MIX_DOUBT**-2.0)
        target = np.einsum("bgi,bg->i", whitened, readings) + 0.9 * _USUAL_MIX / _MIX_DOUBT**2
        expert = replace(expert, coefficients=np.linalg.solve(normal, target), variances=variances)
        if number > 1:
            outlying = _outlier_variance(weights / precision, 1 / precision - extra) * seen
    return expert
