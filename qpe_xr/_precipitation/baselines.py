"""The usual ways to merge radar and gauges, for one step. Amounts are mm; positions metres."""

from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from .._core.gauges import AMOUNT
from .._geometry.locate import cartesian

_IDW_NEIGHBOURS = 8
_KED_NEIGHBOURS, _KED_RANGE, _KED_NUGGET = 30, 30e3, 0.1
_TARGETS_AT_ONCE = 4096
_FLAT_RADAR = 0.02  # mm of deviation among the neighbours, under which the drift is left out


class Interval(NamedTuple):
    """The known gauges, and the targets with the radar at each."""

    points: np.ndarray
    amounts: np.ndarray
    radar: np.ndarray
    targets: np.ndarray
    target_radar: np.ndarray

    def nearest(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        ranks = np.arange(min(count, len(self.points))) + 1
        return scipy.spatial.KDTree(self.points).query(self.targets, ranks)


def raw(step: Interval) -> np.ndarray:
    return step.target_radar


def mean_field_bias(step: Interval) -> np.ndarray:
    total = step.radar.sum()
    return step.target_radar * (step.amounts.sum() / total if total > 0 else 1)


def idw(step: Interval) -> np.ndarray:
    distances, nearest = step.nearest(_IDW_NEIGHBOURS)
    return np.average(step.amounts[nearest], axis=1, weights=np.maximum(distances, 1) ** -2.0)


def radar_idw(step: Interval) -> np.ndarray:
    """The radar plus its errors at the gauges, interpolated."""
    errors = idw(step._replace(amounts=step.amounts - step.radar))
    return np.maximum(step.target_radar + errors, 0)


def ked(step: Interval) -> np.ndarray:
    """Kriging with the radar as external drift, and an exponential covariance."""
    distances, nearest = step.nearest(_KED_NEIGHBOURS)
    count, points, radar = nearest.shape[1], step.points[nearest], step.radar[nearest]
    drifts = radar.std(axis=1) > _FLAT_RADAR
    apart = np.linalg.norm(points[:, :, None] - points[:, None], axis=-1)
    system = np.zeros((len(nearest), count + 2, count + 2))
    system[:, :count, :count] = _covariance(apart) + _KED_NUGGET * np.eye(count)
    system[:, :count, count] = system[:, count, :count] = 1
    system[:, :count, -1] = system[:, -1, :count] = radar * drifts[:, None]
    system[:, -1, -1] = ~drifts
    wanted = np.c_[_covariance(distances), np.ones(len(nearest)), step.target_radar * drifts]
    weights = np.linalg.solve(system, wanted[..., None])[:, :count, 0]
    return np.maximum((weights * step.amounts[nearest]).sum(axis=1), 0)


def _covariance(distances: np.ndarray) -> np.ndarray:
    return (1 - _KED_NUGGET) * np.exp(-distances / _KED_RANGE)


BASELINES = {method.__name__: method for method in (raw, mean_field_bias, idw, radar_idw, ked)}


def adjusted(
    name: str, field: np.ndarray, targets: np.ndarray, gauges: xr.Dataset, radar: np.ndarray
) -> np.ndarray:
    """``field`` is in mm on (time, target), and ``radar`` the same at the gauges."""
    points = cartesian(gauges["lon"].values, gauges["lat"].values)
    result = np.full(field.shape, np.nan, np.float32)
    for number, amounts in enumerate(gauges[AMOUNT].values.T):
        known = (amounts >= 0) & ~np.isnan(radar[number])
        seen = np.flatnonzero(~np.isnan(field[number]))
        for first in range(0, seen.size, _TARGETS_AT_ONCE):
            some = seen[first : first + _TARGETS_AT_ONCE]
            at_gauges = points[known], amounts[known], radar[number, known]
            interval = Interval(*at_gauges, targets[some], field[number, some].astype(float))
            result[number, some] = (BASELINES[name] if known.any() else raw)(interval)
    return result
