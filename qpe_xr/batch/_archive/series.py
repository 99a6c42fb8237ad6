"""The files of an output folder as one lazy Dataset, without opening each of them first."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from operator import getitem
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from ..._core.errors import reading
from ..._core.gauges import AMOUNT
from ..._core.provenance import MIXED_RELEASES, require_readable, storable
from ..._core.time import AS_MADE, HOUR, SCAN_DELAY, scan_delay, with_time_bounds
from ..._io import hdf5
from ..._io.transport import version_of
from ..._precipitation.error_correlation import ErrorCorrelation, with_correlations
from ..._precipitation.products import HIGHEST
from ..._precipitation.rain import RATE, VARIABLES, stored_rate
from .folders import file_name
from .inputs import INPUTS_ATTRIBUTE, STATIONS_ATTRIBUTE, STATUS, Inputs, Status

_OF_ONE_TIME = (
    "radars",
    "skipped_files",
    "indices_without_input",
    "index_parameters",
    INPUTS_ATTRIBUTE,
    STATIONS_ATTRIBUTE,
    STATUS,
)
_OF_ONE_FIT = ("bias", "gauges_rejected")
_KEPT_BYTES, _KEPT_FILES = 2e8, 36
_FOR_RAIN = ("DBZH", "RATE", *VARIABLES, "coverage")


def open_series(
    directory: Path,
    folder: str,
    results: Mapping[np.datetime64, Inputs],
    slot: np.timedelta64 | None = None,
    for_rain: bool = False,
) -> xr.Dataset:
    """The files of these ``results``.

    With ``for_rain`` it has only what rain and sums are made from, read in one go from each file.
    """
    times = np.array(sorted(results), "datetime64[ns]")
    paths = [str(directory / file_name(folder, time)) for time in times]
    # Either end may be from an earlier release, with fewer variables.
    template = max((_template(path) for path in dict.fromkeys([paths[-1], paths[0]])), key=len)
    is_rain = AMOUNT in template or "p_rain" in template
    needed = _FOR_RAIN if "p_rain" in template else (*_FOR_RAIN, AMOUNT)
    template = template[
        [name for name in template if not for_rain or name in needed]
    ].assign_coords(template.coords)
    token = tokenize([(path, version_of(path)) for path in paths], for_rain)
    names = [str(name) for name in template.data_vars]
    arrays, content_of = {}, _content
    if for_rain and not is_rain:
        # An interval also looks at the scans around it, to find their cadence.
        kept = np.clip(_KEPT_BYTES // Path(paths[0]).stat().st_size, 1, _KEPT_FILES)
        content_of = lru_cache(int(kept))(_content)
    for group in [names] if for_rain else [[name] for name in names]:
        reads = f"read-{group[0]}-{token}"
        read: Any = partial(_read, content_of, names=group)
        layer: Any = {(reads, n): (partial(read, path),) for n, path in enumerate(paths)}
        for place, name in enumerate(group):
            shape, key = template[name].shape[1:], f"{name}-{token}"
            picks: Any = {
                (key, n, *[0] * len(shape)): (getitem, (reads, n), place) for n in range(times.size)
            }
            graph = HighLevelGraph({reads: layer, key: picks}, {reads: set(), key: {reads}})
            chunks = ((1,) * times.size, *((size,) for size in shape))
            arrays[name] = da.Array(graph, key, chunks, template[name].dtype)
    series = label_series(template, times, arrays)
    inputs = [results[time] for time in times]
    if len(releases := sorted({one.release or "0.2.0 or before" for one in inputs})) > 1:
        series.attrs[MIXED_RELEASES] = ", ".join(releases)
    if len({one.fitted_on for one in inputs}) > 1:  # each file has those of its own fit
        series.attrs = {k: v for k, v in series.attrs.items() if k not in _OF_ONE_FIT}
    if not is_rain and HIGHEST not in template:
        delays = scan_delay("time", [one.delay for one in inputs], slot)
        return series.assign_coords({SCAN_DELAY: delays})
    series = with_time_bounds(series, times - _lengths(template, paths, times), times)
    if radars := sorted({radar for one in inputs for radar in one.radars}):
        series.attrs["radars"] = storable(radars)
    if "p_rain" in template:
        stated = ErrorCorrelation.of(template.attrs)
        series = with_correlations(series, np.array([one.errors or stated for one in inputs]))
    return series if for_rain else _with_status(series, [one.status for one in inputs])


def _lengths(template: xr.Dataset, paths: Sequence[str], times: np.ndarray) -> np.ndarray:
    """Of the intervals. A file is asked only where the one before cannot tell, as in local days."""
    usual = np.diff(template["time_bnds"].values[0])[0]
    lengths = np.full(times.size, usual)
    if usual >= 2 * HOUR:
        for n in np.flatnonzero(np.diff(times, prepend=times[0]) != usual).tolist():
            with reading(paths[n], "a product"), hdf5.Image(_content(paths[n])) as file:
                lengths[n] = np.timedelta64(round(np.ptp(file["time_bnds"][()])), "s")
    return lengths


def _with_status(series: xr.Dataset, flags: Sequence[int]) -> xr.Dataset:
    """A coordinate, if any time is not final."""
    if not any(flags):
        return series
    attrs = {
        "long_name": "why the rain is not final; 0 if it is",
        "flag_masks": np.array(list(Status), np.int8),
        "flag_meanings": " ".join(flag.words for flag in Status),
    }
    if len({flag & Status.UNADJUSTED for flag in flags}) > 1:
        series = series.assign_attrs(adjustment="gauges, but none where the status is unadjusted")
    return series.assign_coords({STATUS: ("time", np.array(flags, np.int8), attrs)})


def read_maps(directory: Path, folder: str, time: np.datetime64, name: str) -> np.ndarray:
    """One variable of one file, on a time axis of length 1."""
    return _read(_content, str(directory / file_name(folder, time)), [name])[0]


def _template(path: str) -> xr.Dataset:
    with reading(path, "a product"), hdf5.LOCK:
        template = xr.load_dataset(path, engine="netcdf4").drop_encoding()
        require_readable(template.attrs, "it")
    return template.drop_vars(SCAN_DELAY, errors="ignore")


def _content(path: str) -> bytes:
    return Path(path).read_bytes()


def _read(content_of: Callable[[str], bytes], path: str, names: Sequence[str]) -> list[np.ndarray]:
    with reading(path, "a product"), hdf5.Image(content_of(path)) as file:
        return [
            hdf5.read_array(hdf5.array_id(file, name)) if file.has(name) else _derived(file, name)
            for name in names
        ]


def _derived(file: hdf5.Image, name: str) -> np.ndarray:
    """A variable that earlier releases did not store with the rain."""
    if name == "coverage":
        return np.isfinite(file["p_rain"][()]).astype(np.float32)
    rate = stored_rate(file["p_rain"][()], file["rate_mean"][()])
    return {RATE: rate, AMOUNT: rate * np.float32(np.ptp(file["time_bnds"][()]) / 3600)}[name]


def label_series(template: xr.Dataset, times: np.ndarray, arrays: Mapping[Any, Any]) -> xr.Dataset:
    def lasting(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
        return {key: value for key, value in attrs.items() if key not in _OF_ONE_TIME}

    variables = {
        k: (v.dims, arrays[k], lasting(v.attrs), dict(AS_MADE))
        for k, v in template.data_vars.items()
    }
    coords = {
        **template.drop_dims("time").coords,
        "time": ("time", times, {"standard_name": "time"}),
    }
    return xr.Dataset(variables, coords, lasting(template.attrs))
