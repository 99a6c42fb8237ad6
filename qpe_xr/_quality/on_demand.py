"""Arrays that are made when they are first read, as many are never read at all."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from xarray.backends import BackendArray
from xarray.core import indexing

Maker: TypeAlias = Callable[[], np.ndarray]


def on_demand(make: Maker, shape: tuple[int, ...], dtype: DTypeLike) -> Any:
    """The data of an ``xarray.Variable``."""
    lazy: Any = indexing.LazilyIndexedArray(_Unmade(make, shape, np.dtype(dtype)))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


class _Unmade(BackendArray):
    def __init__(self, make: Maker, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._make, self.shape, self.dtype = make, shape, dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        return self._make().astype(self.dtype, copy=False)[key]
