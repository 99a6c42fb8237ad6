"""Sums and textures over the bins around each bin."""

from functools import lru_cache
from typing import Any

import numpy as np

from .._core.kernels import kernel
from .._core.reflectivity import UNDETECT


@kernel
def window_sum(values: Any, neighbours: Any, reach: int) -> Any:
    """Sum over the rays in ``neighbours`` and ``reach`` gates either way. NaN counts as 0."""
    rays, gates = values.shape
    sums = np.empty((rays, gates), np.float32)
    running = np.zeros(gates + 1)
    for ray in range(rays):
        running[:] = 0
        for other in neighbours[ray]:
            if other >= 0:
                for gate in range(gates):
                    value = values[other, gate]
                    running[gate + 1] += value if value == value else 0
        for gate in range(gates):
            running[gate + 1] += running[gate]
        for gate in range(gates):
            sums[ray, gate] = running[min(gate + reach + 1, gates)] - running[max(gate - reach, 0)]
    return sums


def window_mean(values: np.ndarray, neighbours: np.ndarray, reach: int) -> np.ndarray:
    """Mean of the values around each bin; NaN where there are none."""
    values = values.astype(np.float32, copy=False)
    counts = window_sum(np.isfinite(values).astype(np.float32), neighbours, reach)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(counts > 0, window_sum(values, neighbours, reach) / counts, np.nan)


def texture(
    values: np.ndarray, neighbours: np.ndarray, reach: int, period: float = 0
) -> np.ndarray:
    """Root mean square of the steps from gate to gate. Angles wrap at ``period``."""
    steps = np.diff(values, axis=1, append=np.float32("nan"))
    if period:
        steps = (steps + period / 2) % period - period / 2
    return np.sqrt(np.maximum(window_mean(steps**2, neighbours, reach), 0))


@kernel
def echo_end(ray: Any) -> Any:
    """One past the last gate that has echo or is missing."""
    end = np.int32(0)
    for gate in range(ray.size):
        end = max(end, np.int32(gate + 1) if ray[gate] != np.float32(UNDETECT) else np.int32(0))
    return end


def gates_in(length: float, ranges: np.ndarray) -> int:
    return max(1, round(length / _gate_length(np.asarray(ranges, float).tobytes())))


@lru_cache(maxsize=256)
def _gate_length(ranges: bytes) -> float:
    return float(np.median(np.diff(np.frombuffer(ranges))))
