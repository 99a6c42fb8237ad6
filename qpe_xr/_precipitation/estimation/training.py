"""Learning from the gauges: the sources' weights, the kriging model, and its errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ..._core.gauges import interval_of, rates_of
from ..._geometry.locate import take_cells
from ..error_correlation import ErrorCorrelation, fit_in_space, fit_in_time
from ..rain import moments
from ..source import Source
from .blend import fit_weights
from .correlation import correlations
from .errors import fit_errors
from .estimator import Gauges
from .inputs import Inputs
from .likelihood import fit_model
from .neighbours import Kriged, local_weights
from .predictors import rate_at_gauges
from .targets import Places

# Bounds of the sample that is learnt from.
_MOST_STEPS, _MOST_READINGS, _MOST_CELLS, _MOST_GAUGES = 800, 30_000, 4e7, 2000
_VALUES_AT_ONCE = 3e6
_LEAST_STEPS = 12
_STEPS_IN_A_RUN = 6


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
    seen = [
        inputs.predictors(step, inputs.background(step, maps), places.cells)
        for step, maps in zip(steps, _maps(sources, steps), strict=True)
    ]
    predictors, reliability = (np.stack(part, -2) for part in zip(*seen, strict=True))
    model = fit_model(
        predictors, reliability, rates[steps], quality[steps], places.points, inputs.hours
    )
    learnt = Gauges(places, rates, quality, model)

    where, left_out, groups = [], [], []
    for row, step in enumerate(steps):
        present = np.flatnonzero(quality[step] > 0)
        for own, alone, members, estimated in learnt.neighbours(step, *seen[row]).left_out(
            _MOST_GAUGES
        ):
            where.append([np.full(own.size, row), present[own]])
            left_out.append(alone)
            groups.append(
                (places.points[present[members]], rates[step, present[members]], estimated)
            )
    rows, columns = np.hstack(where)
    kriged = Kriged(*map(np.concatenate, zip(*left_out, strict=True)))
    observed = rates[steps[rows], columns]
    errors = fit_errors(
        kriged, observed, quality[steps[rows], columns] * weights[rows], inputs.hours
    )
    p_rain, *wet = errors.distribution(kriged)
    misses = np.full((steps.size, rates.shape[1]), np.nan)
    misses[rows, columns] = np.where(
        (observed > 0) | (p_rain > 0.5), observed - moments(p_rain, *wet)[0], np.nan
    )
    in_time = fit_in_time(misses, gauges["time"].values[steps], interval_of(gauges))
    return inputs, replace(learnt, errors=errors), fit_in_space(in_time, groups)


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
    return fit_weights(means, qualities, rates[:, some], quality[:, some], near)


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
