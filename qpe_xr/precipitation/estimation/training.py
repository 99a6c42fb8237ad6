"""Learning from the gauges: calibrations, the sources' weights, the experts and their errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ..._core.gauges import interval_of, rates_of
from ..._core.times import floor_time
from ...geometry.locate import take_cells
from ..calibrate import Pairs
from ..curves import Curves
from ..pairs import Sampled
from ..persistence import Persistence, fit_persistence
from ..rain import moments
from ..source import Source
from .blend import fit_weights
from .correlation import correlations
from .errors import fit_errors
from .estimator import Gauges, Input, Places, Radars
from .kriging import fit_experts
from .neighbours import Evidence, Readings, filled_at_gauges, say_of_others
from .views import usual_view_at

_MOST_STEPS, _MOST_READINGS, _MOST_CELLS = 800, 30_000, 4e7
_LEAST_STEPS = 12
_STEPS_IN_A_RUN = 6
_FITS_IN_A_WINDOW = 4


def fit_input(
    source: Source,
    sampled: Sampled,
    gauges: xr.Dataset,
    stored: Curves | None,
    window: np.timedelta64 | None,
) -> Input:
    """One calibration, or one for each position of a moving window, shrunk to the overall one."""
    ends = gauges["time"].values
    if stored is not None and window is None:
        return Input([stored], np.zeros(ends.size, int), None)
    pairs = Pairs(source, sampled, gauges)
    # Else the false zeros of a blocked sector would bend the curves for the good sectors too.
    quality = np.where(pairs.usable, sampled.quality, 0)
    pairs.trust = pairs.trust * np.minimum(quality / np.average(quality, weights=quality), 1)
    overall = stored or pairs.fit(pairs.prior)
    if window is None:
        return Input([overall], np.zeros(ends.size, int), None)
    stride = max(window // _FITS_IN_A_WINDOW, interval_of(gauges))
    starts, choice = np.unique(floor_time(ends, stride), return_inverse=True)
    position = np.interp(overall.value, pairs.prior.curves.value, pairs.prior.position)
    prior = pairs.prior._replace(curves=overall, position=position, doubt=1.0)
    middles = starts + (stride - interval_of(gauges)) / 2
    spans = np.searchsorted(ends, [middles - window / 2, middles + window / 2]).T
    return Input([pairs.fit(prior, slice(*span)) for span in spans], choice, None)


def learn(
    radars: Radars, sources: Mapping[str, Source], gauges: xr.Dataset, places: Places
) -> tuple[Radars, Gauges, Persistence]:
    """Fit the sources' weights, the experts, and the distribution of leave-one-out errors."""
    rates, quality = rates_of(gauges)
    rates = np.where(quality > 0, rates, 0)
    cells = max(source.values.size // len(rates) for source in sources.values())
    steps, weights = _training_steps(rates, quality, cells)
    learnt = Gauges(places, np.sqrt(rates), quality)
    near = correlations(places.points, places.points)
    if len(sources) > 1:
        alone = [
            [
                (
                    usual_view_at(one.p_rain * one.rate_mean, radars.cell_size, places.cells),
                    take_cells(one.quality, places.cells, 0),
                )
                for one in radars.sources(step, maps)
            ]
            for step, maps in zip(steps, _maps(sources, steps), strict=True)
        ]
        means, qualities = np.transpose(alone, (2, 1, 0, 3))
        fitted = fit_weights(means, qualities, rates[steps], quality[steps], say_of_others(near))
        radars = replace(radars, weights=fitted)
    seen = [
        radars.views(radars.background(step, maps), places.cells)
        for step, maps in zip(steps, _maps(sources, steps), strict=True)
    ]
    filled = [
        filled_at_gauges(*view, Readings(places.points, learnt.roots[step], quality[step]), near)
        for step, view in zip(steps, seen, strict=True)
    ]
    experts = fit_experts(np.stack(filled, 1), learnt.roots[steps], quality[steps], places.points)
    learnt = replace(learnt, experts=experts)
    left_out = [learnt.neighbours(s, *view).left_out() for s, view in zip(steps, seen, strict=True)]
    evidence = Evidence(*(np.concatenate(part) for part in zip(*left_out, strict=True)))
    used = quality[steps] > 0
    observed, trust = rates[steps][used], (quality[steps] * weights[:, None])[used]
    errors = fit_errors(evidence, observed, trust, radars.hours)
    p_rain, *wet = errors.distribution(evidence)
    misses = np.full(used.shape, np.nan)
    raining = (observed > 0) | (p_rain > 0.5)
    misses[used] = np.where(raining, observed - moments(p_rain, *wet)[0], np.nan)
    persistence = fit_persistence(misses, gauges["time"].values[steps], interval_of(gauges))
    return radars, replace(learnt, errors=errors), persistence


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
    together = max(1, int(1e7 // sum(array[0].size for array in arrays)))
    for first in range(0, steps.size, together):
        some = steps[first : first + together]
        yield from zip(*dask.compute(*(array[some] for array in arrays)), strict=True)
