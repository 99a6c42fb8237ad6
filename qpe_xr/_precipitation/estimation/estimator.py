"""One step of ``estimate``, on plain arrays: from the sources' maps to the rain at the targets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._geometry.locate import take_cells
from ..rain import LEAST_STD, given_rain, moments
from .errors import ErrorModel
from .inputs import Inputs
from .local import Fallback, Kriged, Model, Neighbours, Readings
from .targets import Places

# Numbers of gauges, weighted by the long correlation. A lone gauge counts exp(−distance / 32 km).
_HAND_OVER = 0.2  # under this the calibrated sources take over: a lone gauge at 50 km
# The same, weighted by the short correlation, to which many far gauges add little.
_STAND_ALONE = 0.005  # over this, gauges give rain without any field: a lone one at 40 km
_COVERING = 0.075  # over this they cover the interval as a field would: a lone one at 20 km
_FAR_QUALITY = 0.05  # what the long correlation adds to the quality, beside the short
_CELLS_AT_ONCE = 32_768  # few enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Gauges:
    """The readings and their quality, on (time, gauge), and what was learnt from them."""

    places: Places
    rates: np.ndarray
    quality: np.ndarray
    model: Model
    errors: ErrorModel | None = None
    fallback: Fallback = Fallback()  # noqa: RUF009

    def neighbours(self, step: int, predictors: np.ndarray, reliability: np.ndarray) -> Neighbours:
        readings = Readings(
            self.places.points, self.rates[step], self.quality[step], reliability, predictors
        )
        return Neighbours(self.model, readings.take(np.flatnonzero(self.quality[step] > 0)))


@dataclass(frozen=True, eq=False)
class Estimator:
    inputs: Inputs
    gauges: Gauges | None
    targets: Places

    def rain(self, step: int, maps: Sequence[np.ndarray]) -> np.ndarray:
        """Probability, mean, deviation, quality and coverage at the targets."""
        background, cells, gauges = (
            self.inputs.background(step, maps),
            self.targets.cells,
            self.gauges,
        )
        rain = np.array(
            [take_cells(a, cells) for a in (*background[:4], self.inputs.coverage(maps))], "f4"
        )
        rain[2] **= 2
        rain[3:] = np.nan_to_num(rain[3:])
        if gauges and gauges.errors and (gauges.quality[step] > 0).any():
            both = np.r_[cells, gauges.places.cells]
            predictors, reliability = self.inputs.predictors(step, background, both)
            around = gauges.neighbours(step, predictors[:, cells.size :], reliability[cells.size :])
            fields = self.targets.spread(around.fields_at(self.targets.points))
            for first in range(0, cells.size, _CELLS_AT_ONCE):
                part = slice(first, min(first + _CELLS_AT_ONCE, cells.size))
                kriged = around.kriged(fields[:, part], predictors[:, part], reliability[part])
                kriged = kriged._replace(rate=gauges.fallback.rate(kriged.rate, kriged.by_gauges))
                rain[:, part] = _with_gauges(rain[:, part], kriged, gauges.errors)
        rain[1], std = given_rain(*rain[:3])
        rain[2] = np.maximum(std, LEAST_STD)
        return rain


def _with_gauges(background: np.ndarray, kriged: Kriged, errors: ErrorModel) -> list[np.ndarray]:
    """A mixture of the kriged rain and, away from the gauges, the calibrated sources.

    The rows are the probability, the mean and the variance of the rain, its quality and coverage.
    """
    local_p, *wet = errors.distribution(kriged)
    local_mean, local_variance = moments(local_p, *wet)
    alone = np.isnan(background[1]) & (kriged.near_gauges >= _STAND_ALONE)
    p_rain, mean, variance = np.where(alone, 0, background[:3])
    share = np.where(alone, 1, -np.expm1(-kriged.far_gauges / _HAND_OVER))
    apart = share * (1 - share) * (local_mean - mean) ** 2
    unseen = np.exp(-kriged.near_gauges - _FAR_QUALITY * kriged.far_gauges)
    return [
        p_rain + share * (local_p - p_rain),
        mean + share * (local_mean - mean),
        variance + share * (local_variance - variance) + apart,
        (1 - (1 - background[3]) * unseen) * ~np.isnan(mean),
        np.maximum(background[4], np.minimum(kriged.near_gauges / _COVERING, 1)),
    ]
