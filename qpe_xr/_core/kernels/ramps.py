"""The soft threshold that nearly every rule uses in place of a hard one."""

from typing import Any

import numpy as np

from ..arrays import Floats
from .compiling import inlined, loop
from .mapping import plain

_WORTH_KERNEL = 2000  # values


def ramp(values: np.ndarray | float, span: tuple[Any, Any]) -> np.ndarray:
    """0 up to the span and where values are missing, 1 after it, and linear within."""
    if type(values) is np.ndarray and values.dtype == np.float32 and values.size > _WORTH_KERNEL:
        shares = np.empty(values.shape, np.float32)
        _ramps(plain(values).reshape(-1), *map(np.float32, span), shares.reshape(-1))
        return shares
    return np.fmin(np.fmax((values - span[0]) / (span[1] - span[0]), 0), 1)


@inlined
def at_least(value: np.float32, least: np.float32) -> np.float32:
    """For kernels. A missing value gives ``least``."""
    return value if value > least else least


@inlined
def at_most(value: np.float32, most: np.float32) -> np.float32:
    """For kernels. A missing value gives ``most``."""
    return value if value < most else most


@inlined
def one_ramp(value: np.float32, start: np.float32, end: np.float32) -> Any:
    """``ramp`` of one value, for kernels."""
    return at_most(at_least((value - start) * (1.0 / (end - start)), 0.0), 1.0)


@loop
def _ramps(values: Floats, start: np.float32, end: np.float32, shares: Floats) -> None:
    for n in range(values.size):
        shares[n] = one_ramp(values[n], start, end)
