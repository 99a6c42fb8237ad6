"""Possible rain fields: each cell keeps its distribution, and the errors of cells correlate.

Errors are a sum of plane waves with random amplitudes. So they are a function of place and time
alone, and any chunk, crop or set of points gets the same values from the same seed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ..._core.errors import InputError, warn
from ..._core.gauges import AMOUNT, AMOUNT_NAME
from ..._core.kernels import one_blas_thread
from ..._core.provenance import origin_of, variable_attrs
from ..._core.time import EPOCH, HOUR
from ..._geometry.grid import crs_of, crs_text
from ..._geometry.locate import cartesian
from ..._geometry.mesh import LONLAT, transformer
from ..error_correlation import ErrorCorrelation
from ..rain import hours_in_step, is_log_normal, mapping_attrs, require_rain
from .distribution import rate_at_level

_WAVES, _NUGGET_WAVES = 256, 128
_NUGGET_RANGE = 20.0  # metres; so short that neighbouring cells are independent
_MEMORY, _LONGEST_MEMORY = 4, 300  # decay times and steps, over which an error is remembered
_CELLS_AT_ONCE = 2048
_VALUES_IN_A_CHUNK = 2e7
_MOST_MEMBERS = 10_000


def ensemble(rain: xr.Dataset, members: int = 50, seed: int = 0) -> xr.DataArray:
    """Draw rain fields, or values at points, that are each as likely as the others.

    Every cell has its own distribution, and errors correlate in space and time as they did at the
    gauges. So a sum or mean of the members over any area and period has an honest spread.

    Parameters
    ----------
    members : int, default 50
        The number of fields. Asking for more leaves the first ones as they were.
    seed : int, default 0
        The same seed gives the same members, for any chunks and any part of the map or period.

    Returns
    -------
    DataArray
        Lazy ``rainfall_amount`` in mm for each step, on ``member`` and the rain's dimensions.

    Examples
    --------
    >>> fields = rain.qprec.ensemble(20, seed=0)
    >>> low, high = fields.sum("time").mean(["y", "x"]).compute().quantile([0.05, 0.95])
    """
    rain = require_rain(rain)
    for name, value, least, most in (
        ("members", members, 1, _MOST_MEMBERS),
        ("seed", seed, 0, 2**63),
    ):
        if not isinstance(value, int | np.integer) or not least <= value <= most:
            raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    own_hours, like = hours_in_step(rain), rain["p_rain"]
    hours = float(np.median(own_hours))
    space, lon, lat = _positions(rain)
    series = rain[["p_rain", "rate_mean", "rate_std"]]
    series = (series if "time" in series.dims else series.expand_dims("time")).transpose(
        "time", *space
    )
    sizes = _chunk_sizes(series["p_rain"], members)
    parts = [array.data for array in series.chunk(sizes).data_vars.values()]
    numbers = np.floor((series["time"].values - EPOCH) / HOUR / hours + 0.25).astype(np.int64)
    if np.ptp(ErrorCorrelation.by_time(rain), axis=0).any():
        warn("these times have several error models; the members follow the widest of them")
    errors = _Errors(
        ErrorCorrelation.widest(rain), hours, int(members), int(seed), is_log_normal(rain)
    )

    import dask.array as da

    axes = "tyx"[: 1 + len(space)]
    places = [da.from_array(np.asarray(a, float), parts[0].chunks[1:]) for a in (lon, lat)]
    arguments = [da.from_array(numbers, parts[0].chunks[:1]), "t"]
    arguments += [item for a in places for item in (a, axes[1:])] + [
        i for a in parts for i in (a, axes)
    ]
    drawn = da.blockwise(
        errors.draw,
        f"m{axes}",
        *arguments,
        new_axes={"m": members},
        meta=np.zeros((0,) * (1 + len(axes)), "f4"),
    )
    attrs = variable_attrs(
        "rainfall of an ensemble member",
        "mm",
        standard_name=AMOUNT_NAME,
        cell_methods="time: sum",
        seed=seed,
        **errors.correlation.attrs(),
        **mapping_attrs(rain),
    )
    dims = ("member", "time", *space)
    variable = xr.Variable(dims, drawn)
    variable = variable * (own_hours / hours) if np.ndim(own_hours) else variable
    variable.attrs = attrs | origin_of(rain.attrs)
    variable = variable if "time" in like.dims else variable.isel(time=0)
    number = ("member", np.arange(members, dtype=np.int32), {"standard_name": "realization"})
    result = xr.DataArray(
        variable.transpose("member", *like.dims), {**like.coords, "member": number}
    )
    return result.rename(AMOUNT)


def _positions(rain: xr.Dataset) -> tuple[tuple[Any, ...], Any, Any]:
    space = tuple(dim for dim in rain["p_rain"].dims if dim != "time")
    if {"lon", "lat"} <= rain.variables.keys() and len(space) <= 2:
        lon, lat = (a.transpose(*space).values for a in xr.broadcast(rain["lon"], rain["lat"]))
        return space, lon, lat
    crs = crs_of(rain)
    if crs is None or not {"x", "y"} <= rain.variables.keys() or len(space) > 2:
        raise InputError("an ensemble needs one map, or points with lon and lat, for each time")
    x, y = (a.transpose(*space).values for a in xr.broadcast(rain["x"], rain["y"]))
    return space, *transformer(crs_text(crs), LONLAT).transform(x, y)


def _chunk_sizes(like: xr.DataArray, members: int) -> dict[Any, int]:
    """Several steps where the map is small, as they share the cost of the waves."""
    cells = like.size // like.sizes["time"]
    steps = int(np.clip(_VALUES_IN_A_CHUNK / members / max(cells, 2000), 1, like.sizes["time"]))
    sizes = {"time": steps} | dict.fromkeys(like.dims[1:], -1)
    if like.ndim > 1:
        sizes[like.dims[1]] = max(1, int(like.shape[1] * _VALUES_IN_A_CHUNK / members / cells))
    return sizes


@dataclass(frozen=True)
class _Errors:
    correlation: ErrorCorrelation
    hours: float
    members: int
    seed: int
    log_normal: bool

    @one_blas_thread()
    def draw(
        self, steps: np.ndarray, lon: np.ndarray, lat: np.ndarray, *parts: np.ndarray
    ) -> np.ndarray:
        """Amounts on (member, time, ...), for steps that are numbered from 1970."""
        points = np.nan_to_num(cartesian(np.ravel(lon), np.ravel(lat)))
        p_rain, mean, std = (part.reshape(steps.size, -1) for part in parts)
        waves, sizes = self._waves()
        amplitudes = (self._amplitudes(steps) * np.tile(sizes, 2)).reshape(-1, 2 * sizes.size)
        drawn = np.full((self.members, *p_rain.shape), np.nan, np.float32)
        known = np.flatnonzero(~np.isnan(p_rain).all(axis=0))
        for first in range(0, known.size, _CELLS_AT_ONCE):
            some = known[first : first + _CELLS_AT_ONCE]
            turns = waves @ points[some].T
            angles = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
            scores = amplitudes @ np.concatenate([np.cos(angles), np.sin(angles)], dtype=float)
            levels = special.ndtr(scores.reshape(self.members, steps.size, -1).clip(-7, 7))
            drawn[..., some] = self.hours * rate_at_level(
                p_rain[:, some], mean[:, some], std[:, some], levels, self.log_normal
            )
        return drawn.reshape(self.members, *parts[0].shape)

    def _waves(self) -> tuple[np.ndarray, np.ndarray]:
        """Wave numbers in turns per metre, and the waves' standard deviations.

        Cauchy-distributed wave numbers give an exponential correlation. Their lengths are taken
        evenly from that distribution, so that a few hundred stand well for it.
        """
        dice, found = np.random.default_rng([self.seed, 0]), []
        shared, reach = self.correlation.shared, 1e3 * self.correlation.range_km
        for count, length, share in (
            (_WAVES, reach, shared),
            (_NUGGET_WAVES, _NUGGET_RANGE, 1 - shared),
        ):
            radii = np.sqrt(3 * special.fdtri(3, 1, (np.arange(count) + 0.5) / count))
            directions = dice.standard_normal((count, 3))
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
            found.append(
                (
                    directions * radii[:, None] / (2 * np.pi * length),
                    np.full(count, np.sqrt(share / count)),
                )
            )
        waves, sizes = map(np.concatenate, zip(*found, strict=True))
        return waves, sizes

    def _amplitudes(self, steps: np.ndarray) -> np.ndarray:
        """On (member, step, wave): a lasting part, and a moving sum of each step's own noise."""
        decay = self.hours / self.correlation.hours
        lags = np.arange(min(int(_MEMORY / decay) + 1, _LONGEST_MEMORY))
        weights = np.exp(-decay * lags)
        weights *= np.sqrt((1 - self.correlation.lasting) / (weights @ weights))
        total = np.repeat(
            np.sqrt(self.correlation.lasting) * self._noise(1)[:, None], steps.size, 1
        )
        for step in np.unique(steps[:, None] - lags):
            reached = np.flatnonzero((steps >= step) & (steps - step < lags.size))
            total[:, reached] += (
                weights[steps[reached] - step, None] * self._noise(2, step % 2**62)[:, None]
            )
        return total

    def _noise(self, *key: int) -> np.ndarray:
        shape = self.members, 2 * (_WAVES + _NUGGET_WAVES)
        return np.random.default_rng([self.seed, *key]).standard_normal(shape)
