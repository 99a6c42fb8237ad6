"""Names for the kinds of argument that public calls take."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

PathLike: TypeAlias = str | os.PathLike[str]
Duration: TypeAlias = str | datetime.timedelta | np.timedelta64
Time: TypeAlias = str | datetime.date | np.datetime64 | pd.Timestamp | xr.DataArray
Crs: TypeAlias = str | int | pyproj.CRS
Chunks: TypeAlias = Mapping[str, int] | int | str | None
Numbers: TypeAlias = float | Sequence[float] | np.ndarray
Field: TypeAlias = xr.Dataset | xr.DataArray
Volume: TypeAlias = xr.DataTree | xr.Dataset


Volumes: TypeAlias = Volume | Iterable[Volume] | Mapping[str, Volume]
CloudProduct: TypeAlias = PathLike | xr.DataArray


class OpenTerrain(Protocol):
    """A result of ``open_terrain``."""

    name: str

    @property
    def key(self) -> str: ...


Dem: TypeAlias = PathLike | Sequence[PathLike] | xr.DataArray | OpenTerrain
