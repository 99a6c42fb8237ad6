"""An input to qPrec: any field that bears on rain, with its quality."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .._core.error_scale import SCALE_ATTRIBUTE
from .._core.errors import InputError, require_number, warn
from .._core.provenance import origin_of
from .._core.reflectivity import STRONGEST_ECHO, UNDETECT, credible, dbz_to_rate, rate_to_dbz
from .._core.time import (
    HOUR,
    SCAN_DELAY,
    Periods,
    Timeline,
    is_interval_data,
    scan_delay_of,
    timeline_of,
    usual_length,
    was_reduced_in_time,
)
from .._core.types import Field
from .._core.units import amount_factor, rate_factor
from .._geometry.locate import Locator, take_cells
from .._io.grids import main_variable, with_georeference

Fields: TypeAlias = Field | Mapping[str, Field | tuple[Field, xr.DataArray | float]]
MIN_COVERAGE = 0.5  # of an interval, for its mean to count
RATE_UNITS = "mm h-1"
_ROUNDING = 0.01  # by which packed values may fall under 0


@dataclass(frozen=True, eq=False)
class Source:
    """``values`` are in ``units``: dBZ, mm/h for any rain, or else the field's own.

    ``coverage`` is the share of each interval that was observed, where that is known.
    """

    name: str
    values: xr.DataArray
    quality: xr.DataArray
    units: str
    timeline: Timeline | None
    coverage: xr.DataArray | None = None
    forecasts_error: bool = False  # whether the quality is on the error scale
    origin: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # how the field was made
    scheduler: str | None = None  # of dask; None is the user's

    @property
    def step(self) -> np.timedelta64 | None:
        """The time that each value stands for, where the field tells."""
        return None if self.timeline is None else self.timeline.step

    @property
    def is_rain(self) -> bool:
        return self.units in ("dBZ", RATE_UNITS)

    @cached_property
    def locator(self) -> Locator:
        locator = Locator(self.values)
        extra = set(self.values.dims) - {"time", *locator.dims}
        if extra:
            raise InputError(
                f"{self.name} must be one map for each time; select along "
                f"{', '.join(sorted(map(str, extra)))}"
            )
        return locator

    def maps(self) -> list[Any]:
        """The arrays of values, quality and coverage of a result of ``over``, on (time, y, x)."""
        assert self.coverage is not None
        dims = ("time", *self.locator.dims)
        return [array.transpose(*dims).data for array in (self.values, self.quality, self.coverage)]

    def at(self, points: xr.Dataset) -> "Source":
        """The series in the cell of each point, on ``id``."""
        if "id" in self.values.dims:
            values, quality = (a.reindex(id=points["id"]) for a in (self.values, self.quality))
        else:
            cells = self.locator.cells(points["lon"].values, points["lat"].values)
            values, quality = (
                pick_cells(array, self.locator.dims, cells, ("id",))
                for array in (self.values, self.quality)
            )
        return replace(self, values=values, quality=quality.fillna(0), coverage=None)

    def periods(self, ends: np.ndarray, length: np.timedelta64 | np.ndarray) -> Periods:
        if self.timeline is None and ends.size > 1:
            raise InputError(f"{self.name} has no time; add one with .assign_coords(time=...)")
        return Periods.of(self.timeline or Timeline(ends, usual_length(length)), ends, length)

    def over(self, ends: np.ndarray, length: np.timedelta64 | np.ndarray) -> "Source":
        """Means over the intervals that end at ``ends``. Reflectivity is averaged as rain rate."""
        series = [
            (array if "time" in array.dims else array.expand_dims("time")).transpose("time", ...)
            for array in (self.values, self.quality)
        ]
        periods = self.periods(ends, length)
        if self.timeline and self.timeline.delays is None and self.step is not None:
            periods.warn_of_cuts(self.name, "Use gauges or an interval with the same boundaries")
        arrays = [array.data for array in series]
        # A cell's cadence shows in the steps around. Their quality tells it, and needs no motion.
        scanned = arrays[1] > 0
        seen = np.isfinite(arrays[0]) & scanned
        covered = 1 if self.coverage is None else self.coverage.broadcast_like(series[0]).data
        arrays.append(seen if self.coverage is None else seen * covered)
        results = periods.reduce(_Mean(self.units == "dBZ"), arrays, scanned)
        coords = lasting_coords(series[0])
        values, quality, coverage = (
            xr.DataArray(result, {**coords, "time": ends}, series[0].dims) for result in results
        )
        values.attrs = self.values.attrs
        timeline = Timeline(ends, usual_length(length), lengths=periods.lengths)
        return replace(self, values=values, quality=quality, timeline=timeline, coverage=coverage)


Sources: TypeAlias = Mapping[str, Source]


def lasting_coords(series: xr.DataArray) -> dict[Any, xr.Variable]:
    """The coordinates that do not depend on time."""
    return {
        name: coordinate.variable
        for name, coordinate in series.coords.items()
        if "time" not in coordinate.dims and name not in ("time", SCAN_DELAY)
    }


@dataclass(frozen=True)
class _Mean:
    """The mean value, the quality and the coverage of an interval."""

    is_dbz: bool
    summaries, outputs, block_steps = 3, 3, 16

    def summarise(self, shares: np.ndarray, times: np.ndarray, *arrays: np.ndarray) -> Any:
        sums = np.zeros((3, *arrays[0].shape[1:]), np.float32)
        for share, values, quality, covered in zip(shares, *arrays, strict=True):
            if share.any():
                weight = covered * share
                linear = np.where(weight > 0, dbz_to_rate(values) if self.is_dbz else values, 0)
                sums[0] += weight * linear
                sums[1] += weight * quality
                sums[2] += weight
        return sums

    def merge(self, summaries: np.ndarray, times: Sequence[np.ndarray]) -> Any:
        return summaries.sum(axis=0)

    def finish(self, summary: np.ndarray, times: np.ndarray) -> Any:
        total, quality, coverage = summary
        mean, enough = total / coverage, coverage >= MIN_COVERAGE - 1e-5
        return (
            np.where(enough, rate_to_dbz(mean) if self.is_dbz else mean, np.nan),
            quality / np.maximum(coverage, 1) * enough,
            np.where(coverage > 1 - 1e-5, 1, coverage),
        )


def pick_cells(
    array: xr.DataArray, dims: tuple[str, str], cells: np.ndarray, new_dims: tuple[str, ...]
) -> xr.DataArray:
    """The values in flat ``cells``, NaN for -1, on ``new_dims``. Lazy if the array is."""
    whole = array.chunk(dict.fromkeys(dims, -1)) if array.chunks else array
    return xr.apply_ufunc(
        partial(take_cells, cells=cells, outside=np.float32("nan")),
        whole.rename({dim: f"source_{dim}" for dim in dims}),
        input_core_dims=[[f"source_{dim}" for dim in dims]],
        output_core_dims=[new_dims],
        dask="parallelized",
        output_dtypes=[array.dtype],
        dask_gufunc_kwargs={"output_sizes": dict(zip(new_dims, cells.shape, strict=True))},
    )


def as_source(
    field: object, quality: xr.DataArray | float | None = None, name: str = "the field"
) -> Source:
    """A DataArray, or a Dataset such as a composite, whose ``quality`` then comes along."""
    if not isinstance(field, xr.Dataset | xr.DataArray):
        raise InputError(f"{name} is a {type(field).__name__}; read files with qx.open_field")
    if "time" in field.coords and field["time"].dtype.kind != "M":
        raise InputError(f"the times of {name} are not dates; open it with decode_times=True")
    values = main_variable(field) if isinstance(field, xr.Dataset) else field
    if values.size == 0:
        raise InputError(f"{name} is empty")
    if str(values.attrs.get("units")).lower() == "dbz" and was_reduced_in_time(field, values):
        warn(
            f"{name} seems to be reflectivity that was averaged over time. A mean of dBZ loses "
            "about a quarter of the rain; pass the single scans, and set interval= or use "
            ".qprec.accumulate"
        )
    timeline, delay = timeline_of(field, values), scan_delay_of(field, values)
    if delay is not None:
        values = values.assign_coords({SCAN_DELAY: delay})
    if quality is None and isinstance(field, xr.Dataset):
        quality = field.get("quality")
    values, units = _in_standard_units(with_georeference(values, field), timeline, name)
    coverage = field.get("coverage") if isinstance(field, xr.Dataset) else None
    forecasts = SCALE_ATTRIBUTE in getattr(quality, "attrs", ())
    quality = _quality_like(values, quality, name)
    return Source(
        name, values, quality, units, timeline, coverage, forecasts, origin_of(field.attrs)
    )


def as_sources(fields: Fields) -> dict[str, Source]:
    """One field or a mapping of them. A stack from ``to_grid`` gives one source for each radar."""
    if isinstance(fields, xr.Dataset | xr.DataArray):
        if "radar" not in fields.dims:
            return {"field": as_source(fields)}
        fields = {str(name): fields.sel(radar=name) for name in fields["radar"].values}
    if not isinstance(fields, Mapping) or not fields:
        raise InputError("fields must be a DataArray, a Dataset, or a dict of them")
    pairs = {key: item if isinstance(item, tuple) else (item, None) for key, item in fields.items()}
    return {str(key): as_source(f, q, f"field {key!r}") for key, (f, q) in pairs.items()}


def _in_standard_units(
    values: xr.DataArray, timeline: Timeline | None, name: str
) -> tuple[xr.DataArray, str]:
    attrs = values.attrs
    units = str(attrs.get("units", "dBZ" if values.name == "DBZH" else "")).strip()
    values = values.astype(np.float32, copy=False)
    if units.lower() == "dbz":
        dry = values <= max(attrs.get("undetect", UNDETECT), UNDETECT)
        return _credible(values, name).where(~dry, UNDETECT).assign_attrs(attrs), "dBZ"
    factor: Any = rate_factor(units)
    depth = amount_factor(units)
    # A field in metres may be a height, unless it says that it is a sum.
    if depth and timeline and timeline.step and (units != "m" or is_interval_data(values)):
        factor = depth / hours_of(timeline)
    if factor is None:
        return values, units
    if not values.chunks and (values < -_ROUNDING).any():
        raise InputError(f"{name} has negative rain; mask its missing-value code with .where(...)")
    scaled = values.where(values >= -_ROUNDING).clip(0) * factor
    return scaled.astype(np.float32, copy=False).assign_attrs(attrs), RATE_UNITS


def _credible(dbz: xr.DataArray, name: str) -> xr.DataArray:
    if dbz.chunks:
        return dbz.copy(data=dbz.data.map_blocks(credible, meta=np.empty((), np.float32)))
    values = dbz.values
    if (values > STRONGEST_ECHO).any() and not (values % 1 > 0).any() and not (values < 0).any():
        raise InputError(
            f"{name} holds whole numbers up to {np.nanmax(values):g}, which cannot be dBZ; if they "
            "are raw counts, apply their gain and offset, and mask the codes"
        )
    return dbz.copy(data=credible(values))


def hours_of(timeline: Timeline) -> Any:
    """The length of each step: one number, or a Variable on time if they differ."""
    assert timeline.step is not None
    if timeline.lengths is None or not np.ptp(timeline.lengths):
        return float(timeline.step / HOUR)
    return xr.Variable("time", (timeline.lengths / HOUR).astype(np.float32))


def _quality_like(
    values: xr.DataArray, quality: xr.DataArray | float | None, name: str
) -> xr.DataArray:
    if not isinstance(quality, xr.DataArray):
        number = 1.0 if quality is None else require_number("quality", quality, 0, 1)
        return values.notnull().astype(np.float32) * np.float32(number)
    try:
        xr.align(values, quality, join="exact", copy=False)
        fits = set(quality.dims) <= set(values.dims)
    except ValueError:
        fits = False
    if not fits:
        raise InputError(f"quality must have the grid and times of {name}")
    if not quality.chunks and ((quality < 0) | (quality > 1 + 1e-6)).any():
        raise InputError(f"the quality of {name} must lie in [0, 1]")
    bounded = quality.variable.fillna(0).clip(0, 1).astype(np.float32)
    return values.notnull().astype(np.float32) * bounded
