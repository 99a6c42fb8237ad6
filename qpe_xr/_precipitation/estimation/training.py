"""Learning from the gauges: the sources' weights, the kriging model, and its errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from ..._core.gauges import interval_of, rates_of
from ..._geometry.locate import take_cells
from ..error_correlation import ErrorCorrelation, fit_in_space, fit_in_time
from ..rain import moments
from ..source import Source
from .blend import fit_weights
from .errors import fit_errors
from .estimator import Gauges
from .inputs import Inputs
from .likelihood import fit_model
from .local import Kriged, correlations, fit_fallback, local_weights, rate_at_gauges
from .targets import Places

# Bounds of the sample that is learnt from.
_MOST_STEPS, _MOST_READINGS, _MOST_CELLS, _MOST_GAUGES = 800, 30_000, 4e7, 2000
_VALUES_AT_ONCE = 3e6
_LEAST_STEPS = 12
_STEPS_IN_A_RUN = 6
_WEIGHTS = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)  # that a further network may get
_USUAL_WEIGHT = 0.1
_TRIAL_STEPS, _TRIAL_READINGS = 24, 10_000  # at most; those are tried in the wettest steps
Seen: TypeAlias = Sequence[tuple[np.ndarray, np.ndarray]]  # each step's predictors and reliability


class _LeftOut(NamedTuple):
    """Readings, by their row in the steps and their gauge, each kriged from all the others."""

    rows: np.ndarray
    columns: np.ndarray
    kriged: Kriged
    groups: list[tuple[np.ndarray, np.ndarray, np.ndarray]]


def learn_networks(
    inputs: Inputs,
    sources: Mapping[str, Source],
    gauges: xr.Dataset,
    places: Places,
    first: Gauges,
    are_trusted: Sequence[bool],
) -> tuple[Gauges, ErrorCorrelation, list[float]]:
    """For joined networks. Their weights, and the errors of the result, are learnt at network 0.

    ``first`` is what was learnt from that network alone.
    """
    (rates, quality), numbers = rates_of(gauges), gauges["network"].values
    is_reference = numbers == 0
    cells = max(source.values.size // len(rates) for source in sources.values())
    steps, importance = _training_steps(rates[:, is_reference], quality[:, is_reference], cells)
    seen = _seen(inputs, sources, steps, places)
    rough = Gauges(places, rates, quality, first.model)
    weights = np.array(are_trusted, float)
    trial = np.argsort(-rates[steps][:, is_reference].sum(axis=1))[:_TRIAL_STEPS]
    trial = trial[: max(_TRIAL_READINGS // numbers.size, 2)]

    def misses(number: int, weight: float) -> np.ndarray:
        tried = np.where(np.arange(weights.size) == number, weight, weights)
        some = replace(rough, quality=quality * tried[numbers])
        left = _left_out(some, steps[trial], [seen[row] for row in trial], is_reference)
        squares = (left.kriged.rate - rates[steps[trial][left.rows], left.columns]) ** 2
        credit = quality[steps[trial][left.rows], left.columns]
        return np.bincount(left.columns, squares * credit, numbers.size)[is_reference]

    for number in range(1, weights.size):
        weights[number] = _chosen_weight([misses(number, w) for w in _WEIGHTS], are_trusted[number])
    learnt = replace(rough, quality=quality * weights[numbers])
    errors = _with_errors(learnt, gauges, steps, importance, seen, is_reference, inputs.hours)
    return *errors, weights.tolist()


def in_wettest_steps(gauges: Gauges) -> Gauges:
    """Without the readings of other steps than a bounded number, so that those need no kriging."""
    most = max(_LEAST_STEPS, _MOST_READINGS // gauges.rates.shape[1])
    quality = gauges.quality.copy()
    quality[np.argsort(-gauges.rates.sum(axis=1))[most:]] = 0
    return replace(gauges, quality=quality)


def _chosen_weight(losses: Sequence[np.ndarray], is_trusted: bool) -> float:
    """Of the weights that the reference gauges cannot tell from the best, that nearest the usual.

    It takes more evidence to lower the weight of a trusted network.
    """
    best = min(losses, key=np.sum)
    allowed = [
        weight
        for weight, loss in zip(_WEIGHTS, losses, strict=True)
        if (loss - best).sum() <= (1 + is_trusted) * np.std(loss - best) * np.sqrt(best.size)
    ]
    usual = _WEIGHTS.index(1.0 if is_trusted else _USUAL_WEIGHT)
    return min(allowed, key=lambda weight: abs(_WEIGHTS.index(weight) - usual))


def learn(
    inputs: Inputs, sources: Mapping[str, Source], gauges: xr.Dataset, places: Places
) -> tuple[Inputs, Gauges, ErrorCorrelation]:
    rates, quality = rates_of(gauges)
    rates = np.where(quality > 0, rates, 0)
    cells = max(source.values.size // len(rates) for source in sources.values())
    steps, weights = _training_steps(rates, quality, cells)
    if len(sources) > 1:
        blend = _source_weights(inputs, sources, steps, places, rates[steps], quality[steps])
        inputs = replace(inputs, weights=blend)
    seen = _seen(inputs, sources, steps, places)
    predictors, reliability = (np.stack(part, -2) for part in zip(*seen, strict=True))
    model = fit_model(
        predictors, reliability, rates[steps], quality[steps], places.points, inputs.hours
    )
    learnt, everyone = Gauges(places, rates, quality, model), np.ones(rates.shape[1], bool)
    return inputs, *_with_errors(learnt, gauges, steps, weights, seen, everyone, inputs.hours)


def _seen(inputs: Inputs, sources: Mapping[str, Source], steps: np.ndarray, places: Places) -> Seen:
    return [
        inputs.predictors(step, inputs.background(step, maps), places.cells)
        for step, maps in zip(steps, _maps(sources, steps), strict=True)
    ]


def _left_out(learnt: Gauges, steps: np.ndarray, seen: Seen, is_scored: np.ndarray) -> _LeftOut:
    where, left_out, groups = [], [], []
    for row, step in enumerate(steps):
        present = np.flatnonzero(learnt.quality[step] > 0)
        most = _MOST_GAUGES * present.size // is_scored[present].sum()
        for own, alone, members, estimated in learnt.neighbours(step, *seen[row]).left_out(most):
            scored = is_scored[present[own]]
            where.append([np.full(scored.sum(), row), present[own][scored]])
            left_out.append([part[scored] for part in alone])
            near = present[members[scored]]
            groups.append((learnt.places.points[near], learnt.rates[step, near], estimated[scored]))
    rows, columns = np.hstack(where)
    kriged = Kriged(*map(np.concatenate, zip(*left_out, strict=True)))
    return _LeftOut(rows, columns, kriged, groups)


def _with_errors(
    learnt: Gauges,
    gauges: xr.Dataset,
    steps: np.ndarray,
    weights: np.ndarray,
    seen: Seen,
    is_scored: np.ndarray,
    hours: float,
) -> tuple[Gauges, ErrorCorrelation]:
    rows, columns, kriged, groups = _left_out(learnt, steps, seen, is_scored)
    observed, quality = (one[steps[rows], columns] for one in (learnt.rates, learnt.quality))
    credit = quality * weights[rows]
    fallback = fit_fallback(kriged.rate, kriged.by_gauges, observed, credit, columns)
    kriged = kriged._replace(rate=fallback.rate(kriged.rate, kriged.by_gauges))
    errors = fit_errors(kriged, observed, credit, hours)
    p_rain, *wet = errors.distribution(kriged)
    misses = np.full((steps.size, is_scored.size), np.nan)
    misses[rows, columns] = np.where(
        (observed > 0) | (p_rain > 0.5), observed - moments(p_rain, *wet)[0], np.nan
    )
    in_time = fit_in_time(misses, gauges["time"].values[steps], interval_of(gauges))
    return replace(learnt, errors=errors, fallback=fallback), fit_in_space(in_time, groups)


def _source_weights(
    inputs: Inputs,
    sources: Mapping[str, Source],
    steps: np.ndarray,
    places: Places,
    rates: np.ndarray,
    quality: np.ndarray,
) -> np.ndarray:
    some = np.lexsort(places.points.T)[:: -(-places.cells.size // _MOST_GAUGES)]
    cells = places.cells[some]
    alone = [
        [
            (
                rate_at_gauges(one.p_rain * one.rate_mean, inputs.cell_size, cells),
                take_cells(one.quality, cells, 0),
            )
            for one in inputs.calibrated(step, maps)
        ]
        for step, maps in zip(steps, _maps(sources, steps), strict=True)
    ]
    near = local_weights(correlations(places.points[some], places.points[some]))
    np.fill_diagonal(near, 0)
    means, qualities = np.transpose(alone, (2, 1, 0, 3))
    return fit_weights(means, qualities, rates[:, some], quality[:, some], near, inputs.has_leader)


def _training_steps(
    rates: np.ndarray, quality: np.ndarray, cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """A bounded sample of the steps, wet ones preferred, and weights that undo the preference.

    Steps come in runs, so that the errors' persistence shows.
    """
    steps = np.flatnonzero((quality > 0).any(axis=1))
    most = max(_LEAST_STEPS, min(_MOST_STEPS, _MOST_READINGS / rates.shape[1], _MOST_CELLS / cells))
    if steps.size <= most:
        return steps, np.ones(steps.size)
    run = np.arange(steps.size) // int(min(_STEPS_IN_A_RUN, most // _LEAST_STEPS))
    wetness = np.sqrt(np.bincount(run, rates[steps].mean(axis=1)))
    appeal = wetness + 0.2 * wetness.mean() + 1e-9
    chance = np.minimum(appeal / appeal.mean() * most / steps.size, 1)
    taken = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
    weights = 1 / chance[run][taken[run]]
    return steps[taken[run]], weights / weights.mean()


def _maps(sources: Mapping[str, Source], steps: np.ndarray) -> Iterator[Sequence[np.ndarray]]:
    """Each step's values and qualities, read a few steps at a time."""
    import dask

    arrays = [array for source in sources.values() for array in source.maps()]
    together = max(1, int(_VALUES_AT_ONCE // sum(array[0].size for array in arrays)))
    for first in range(0, steps.size, together):
        some = steps[first : first + together]
        yield from zip(*dask.compute(*(array[some] for array in arrays)), strict=True)
