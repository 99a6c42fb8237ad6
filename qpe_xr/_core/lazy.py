"""Telling dask arrays from others, and reading the small ones that only describe data."""

from contextlib import suppress
from typing import Any

import numpy as np


def is_lazy(array: Any) -> bool:
    return getattr(array, "dask", None) is not None


def metadata(variable: Any) -> np.ndarray:
    """The values of a small coordinate. ``.chunk()`` makes those lazy too, but they are needed now.

    They are read in this thread, unless they live on a cluster.
    """
    if is_lazy(variable.data):
        with suppress(TypeError, ValueError, KeyError):
            return np.asarray(variable.data.compute(scheduler="synchronous"))
    return variable.values
