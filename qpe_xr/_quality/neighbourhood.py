"""Lengths along a ray, in gates."""

from functools import lru_cache
from typing import Any

import numpy as np

from .._core.arrays import Floats
from .._core.kernels import kernel
from .._core.reflectivity import UNDETECT


@kernel
def echo_end(ray: Floats) -> Any:
    """One past the last gate that has echo or is missing."""
    end = np.int32(0)
    for gate in range(ray.size):
        end = max(end, np.int32(gate + 1) if ray[gate] != np.float32(UNDETECT) else np.int32(0))
    return end


def gates_in(length: float, ranges: np.ndarray) -> int:
    return max(1, round(length / gate_length(ranges)))


def gate_length(ranges: np.ndarray) -> float:
    """The usual one, in metres."""
    return _gate_length(np.asarray(ranges, float).tobytes())


@lru_cache(maxsize=256)
def _gate_length(ranges: bytes) -> float:
    return float(np.median(np.diff(np.frombuffer(ranges))))


def gate_lengths(ranges: np.ndarray) -> np.ndarray:
    """In metres, for each gate."""
    return _gate_lengths(np.asarray(ranges, float).tobytes())


@lru_cache(maxsize=256)
def _gate_lengths(ranges: bytes) -> np.ndarray:
    lengths = np.gradient(np.frombuffer(ranges))
    lengths.flags.writeable = False
    return lengths
