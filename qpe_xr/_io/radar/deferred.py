"""Sweeps whose moments stay in their file until they are needed."""

import atexit
import gc
import hashlib
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..._core.arrays import Floats
from ..._core.errors import InputError, no_warnings, reading
from ..._core.sweeps import with_variables
from ..transport import InputFile, is_url, version_of
from .detect import detect_format
from .files import NUMBER_IN_FILE, library_lock, raw_sweeps, read_file
from .formats import RawSweep
from .gate import ANY_SITE, SiteLike, labelled

_CHANGED = "it has changed or gone since it was opened; open it again"


def deferred_file(
    file: InputFile, moments: Collection[str] | None = None, site: SiteLike = None
) -> list[xr.Dataset]:
    """As ``read_file``, but no moment is decoded, and nothing of the file is kept."""
    source = replace(file, content=None) if is_url(file.location) else file
    file = file.fetched()
    version = version_of(file.location) if _is_on_disk(source) else _checksum(file.read())
    found = []
    for number, sweep in enumerate(read_file(file, moments, site, _outline)):
        number = sweep.encoding.pop(NUMBER_IN_FILE, number)
        lazy = {
            name: xr.Variable(
                variable.dims,
                indexing.LazilyIndexedArray(_Moment(source, version, number, str(name), variable)),
                variable.attrs,
            )
            for name, variable in sweep.data_vars.variables.items()
            if variable.ndim == 2
        }
        found.append(with_variables(sweep, lazy))
    return found


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _is_on_disk(file: InputFile) -> bool:
    return file.content is None and not is_url(file.location)


def _outline(sweep: RawSweep, moments: Collection[str] | None) -> xr.Dataset | None:
    zeros = partial(np.broadcast_to, np.float32(0), (sweep.azimuth.size, sweep.ranges.size))
    blank = {name: moment._replace(decode=zeros) for name, moment in sweep.moments.items()}
    return labelled(replace(sweep, moments=blank), moments)


class _Moment(BackendArray):
    def __init__(
        self, file: InputFile, version: str, sweep: int, name: str, like: xr.Variable
    ) -> None:
        self._file, self._version, self._sweep, self._name = file, version, sweep, name
        self.shape, self.dtype = like.shape, like.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Floats:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> Floats:
        with reading(self._file, "a radar file"):
            if _is_on_disk(self._file) and version_of(self._file.location) != self._version:
                raise InputError(_CHANGED)
            decode = _decoder(self._file, self._version)
            return decode(self._sweep, self._name).astype(self.dtype, copy=False)[key]


@atexit.register
def _close_files() -> None:
    """HDF5 would close them after Python has gone, which crashes the process."""
    if _decoder.cache_info().currsize:
        _decoder.cache_clear()
        gc.collect()


@lru_cache(maxsize=2)
def _decoder(file: InputFile, version: str) -> Callable[[int, str], np.ndarray]:
    """The sweeps of a file are mostly needed together, so the last files stay in memory."""
    content = file.read()
    if is_url(file.location) and _checksum(content) != version:
        raise InputError(_CHANGED)
    kind = detect_format(content)
    if kind == "qpe_xr":
        saved = read_file(file, site=ANY_SITE)
        return lambda sweep, name: saved[sweep][name].values.copy()
    with library_lock(kind), no_warnings():  # they were given when it was opened
        raw = raw_sweeps(content, kind, ANY_SITE, quality_layers=True)

    def decode(sweep: int, name: str) -> np.ndarray:
        one = raw[sweep]
        wanted = (
            {name: one.moments[name]} if name in one.moments else dict([*one.moments.items()][:1])
        )
        with library_lock(kind):
            whole = labelled(replace(one, moments=wanted, beam_width=None), None)
        assert whole is not None
        return whole[name].values

    return decode
