"""One step of ``estimate``, on plain arrays: from the sources' maps to the rain at the targets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...geometry.locate import take_cells
from ..convert import convert_values
from ..curves import Curves
from ..rain import LEAST_STD, given_rain, moments
from .blend import Background, Calibrated, blend
from .errors import LEAST_TRUST, ErrorModel
from .kriging import Expert
from .neighbours import Neighbours, Readings
from .views import views_at

_FULL_SUPPORT = 0.5  # a lone gauge 50 km away gives this much
_LEAST_SUPPORT = 0.03  # for gauges to stand without any field: a lone one 40 km away


class Places(NamedTuple):
    """Cartesian positions, and their flat cells in the grid of the background (-1 outside)."""

    points: np.ndarray
    cells: np.ndarray


class Input(NamedTuple):
    """A source's curves, which of them serves each step, and its cell under each grid cell."""

    curves: Sequence[Curves]
    choice: np.ndarray
    cells: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Radars:
    """All that is not a gauge."""

    inputs: Sequence[Input]
    weights: np.ndarray
    cell_size: float
    hours: float

    def sources(self, step: int, maps: Sequence[np.ndarray]) -> Iterator[Calibrated]:
        """``maps`` are the values and the quality of each source in turn."""
        for source, values, quality in zip(self.inputs, maps[::3], maps[1::3], strict=True):
            if source.cells is not None:
                values = take_cells(values, source.cells, np.float32("nan"))
                quality = take_cells(quality, source.cells, np.float32(0))
            curves = source.curves[source.choice[step]]
            p_rain, mean, std, quality = convert_values(curves, values, quality)
            trust = np.nan_to_num(quality / curves.look_up("quality", values))
            # Equation 4.4 has no bound, and a gamma that is wide enough has all quantiles near 0.
            std = std * np.minimum(trust / LEAST_TRUST, 1)
            yield Calibrated(p_rain, mean, std, quality, trust)

    def background(self, step: int, maps: Sequence[np.ndarray]) -> Background:
        return blend(list(self.sources(step, maps)), self.weights)

    def views(self, background: Background, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The views in these cells, and the background's relative quality there."""
        trust = take_cells(background.trust, cells, np.float32(0))
        return views_at(background.mean, self.cell_size, self.hours, cells), trust


@dataclass(frozen=True, eq=False)
class Gauges:
    """Roots of the readings and their quality, on (time, gauge), and what was learnt from them."""

    places: Places
    roots: np.ndarray
    quality: np.ndarray
    experts: Sequence[Expert] = ()
    errors: ErrorModel | None = None

    def neighbours(self, step: int, views: np.ndarray, trust: np.ndarray) -> Neighbours:
        used = self.quality[step] > 0
        readings = Readings(
            self.places.points[used], self.roots[step, used], self.quality[step, used]
        )
        return Neighbours(self.experts, readings, views[:, used], trust[used])


@dataclass(frozen=True, eq=False)
class Estimator:
    radars: Radars
    gauges: Gauges | None
    targets: Places

    def rain(self, step: int, maps: Sequence[np.ndarray]) -> np.ndarray:
        """Probability, mean, deviation and quality at the targets."""
        background = self.radars.background(step, maps)
        p_rain, mean, std, quality = (
            take_cells(part, self.targets.cells) for part in background[:4]
        )
        variance, quality = std**2, np.nan_to_num(quality)
        coverage = take_cells(
            np.max(
                [
                    m if s.cells is None else take_cells(m, s.cells, 0)
                    for s, m in zip(self.radars.inputs, maps[2::3], strict=True)
                ],
                axis=0,
            ),
            self.targets.cells,
            0,
        )
        gauges = self.gauges
        if gauges and gauges.errors and (gauges.quality[step] > 0).any():
            count = gauges.places.cells.size
            views, trust = self.radars.views(
                background, np.r_[gauges.places.cells, self.targets.cells]
            )
            around = gauges.neighbours(step, views[:, :count], trust[:count])
            evidence = around.at(self.targets.points, views[:, count:], trust[count:])
            local_p, *wet = gauges.errors.distribution(evidence)
            local_mean, local_variance = moments(local_p, *wet)
            # Away from the gauges, a mixture hands over to the calibrated sources.
            share = 1 - np.exp(-3 * evidence.far_support / _FULL_SUPPORT)
            alone = np.isnan(mean) & (evidence.support >= _LEAST_SUPPORT)
            p_rain, mean, variance = (np.where(alone, 0, a) for a in (p_rain, mean, variance))
            share = np.where(alone, 1, share)
            apart = share * (1 - share) * (local_mean - mean) ** 2
            variance = share * local_variance + (1 - share) * variance + apart
            p_rain, mean = p_rain + share * (local_p - p_rain), mean + share * (local_mean - mean)
            coverage = np.maximum(coverage, np.minimum(evidence.support / 0.19, 1))
            gauge_quality = 1 - np.exp(-evidence.support - 0.02 * evidence.far_support)
            quality = (1 - (1 - quality) * (1 - gauge_quality)) * ~np.isnan(mean)
        wet_mean, wet_std = given_rain(p_rain, mean, variance)
        return np.array(
            [p_rain, wet_mean, np.maximum(wet_std, LEAST_STD), quality, coverage], np.float32
        )
