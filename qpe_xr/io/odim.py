"""Polar ODIM_H5, through xradar or directly. Both ways give the same sweeps."""

import io
from collections.abc import Collection
from functools import lru_cache
from typing import Any, NamedTuple

import h5py
import numpy as np
import xarray as xr

from .._core import reflectivity
from .._core.kernels import kernel
from .._core.times import EPOCH, SECOND, time_text
from . import hdf5
from .odim_header import Header, Layer, SweepHeader, read_header
from .sweep_builder import build_sweep

_REFLECTIVITIES = (*reflectivity.FILTERED_NAMES, *reflectivity.UNFILTERED_NAMES)
_UNITS = {"ZDR": "dB", "PHIDP": "degree", "UPHIDP": "degree", "KDP": "degree km-1", "RHOHV": "1"}
_UNITS |= dict.fromkeys(("VRAD", "VRADH", "WRAD", "WRADH"), "m s-1")


class _Raw(NamedTuple):
    """A sweep's ray coordinates and undecoded arrays."""

    azimuth: np.ndarray
    elevation: np.ndarray
    seconds: np.ndarray
    arrays: dict[str, np.ndarray]


def read_odim(
    content: bytes, *, direct: bool = False, moments: Collection[str] | None = None
) -> list[xr.Dataset]:
    """The file's PPI sweeps, with every reflectivity and the ``moments`` named (default: all)."""
    with hdf5.open_bytes(content) as file:
        header = read_header(file, quality_layers=moments is None)
        sweeps = []
        for sweep in header.sweeps:
            layers = [
                layer
                for layer in sweep.layers
                if moments is None or layer.name in moments or layer.name in _REFLECTIVITIES
            ]
            if layers:
                plain = direct and all(
                    one.dtype.kind in "iuf" and one.dtype.isnative for one in layers
                )
                read = _read_directly if plain else _read_through_xradar
                sweeps.append(_label(header, sweep, layers, read(file, sweep, layers)))
    return sweeps


def _label(header: Header, sweep: SweepHeader, layers: list[Layer], raw: _Raw) -> xr.Dataset:
    variables = {}
    for layer in layers:
        is_dbz = layer.name in _REFLECTIVITIES
        attrs: dict[str, Any] = {"long_name": layer.description or layer.name}
        if layer.name in _UNITS:
            attrs["units"] = _UNITS[layer.name]
        values = decode(
            raw.arrays[layer.name], layer.what, reflectivity.UNDETECT if is_dbz else np.nan
        )
        variables[layer.name] = values, dict(reflectivity.ATTRS) if is_dbz else attrs
    facts = {"radar": header.radar, "odim_source": header.source, **sweep.facts()}
    return build_sweep(
        variables,
        azimuth=raw.azimuth,
        elevation=raw.elevation,
        time=EPOCH + np.round(raw.seconds * 1000).astype("timedelta64[ms]"),
        ranges=sweep.first_edge + (np.arange(sweep.shape[1]) + 0.5) * sweep.where["rscale"],
        fixed_angle=sweep.where["elangle"],
        site=header.site,
        attrs={**facts, "nominal_time": time_text(header.time)},
        malfunction=sweep.malfunction,
    )


def decode(counts: np.ndarray, what: dict[str, Any], no_echo: float) -> np.ndarray:
    """Physical values, with NaN for ``nodata`` and ``no_echo`` for ``undetect``.

    Where one code stands for both it means no echo: radars write it where they saw nothing.
    """
    coding = tuple(what.get(key) for key in ("gain", "offset", "nodata", "undetect"))
    if counts.dtype in (np.uint8, np.uint16):
        return _look_up(_code_table(counts.dtype, coding, no_echo), counts)
    return _decode(counts, coding, no_echo)


def _decode(counts: np.ndarray, coding: tuple[Any, ...], no_echo: float) -> np.ndarray:
    gain, offset, nodata, undetect = coding
    values = counts * np.float64(1 if gain is None else gain) + (offset or 0)
    if not np.isnan(no_echo):
        values = np.maximum(values, no_echo)
    for code, meaning in ((nodata, np.nan), (undetect, no_echo)):
        if code is not None:
            stored = counts.dtype.type(code) if counts.dtype.kind == "f" else code
            values[counts == stored] = meaning
    return values.astype(np.float32)


@lru_cache(maxsize=64)
def _code_table(dtype: np.dtype, coding: tuple[Any, ...], no_echo: float) -> np.ndarray:
    return _decode(np.arange(np.iinfo(dtype).max + 1), coding, no_echo)


@kernel
def _look_up(table: Any, counts: Any) -> Any:
    values = np.empty(counts.shape, np.float32)
    for i in range(counts.shape[0]):
        for j in range(counts.shape[1]):
            values[i, j] = table[counts[i, j]]
    return values


def _azimuths(sweep: SweepHeader) -> np.ndarray:
    """Ray centres, whichever way the antenna turns."""
    start, stop = sweep.per_ray("startazA"), sweep.per_ray("stopazA")
    if start is None or np.ptp(start) == 0:
        return _even_azimuths(sweep)
    if stop is None:
        stop = start + np.median((np.diff(start) + 180) % 360 - 180)
    return (start + ((stop - start + 180) % 360 - 180) / 2) % 360


def _even_azimuths(sweep: SweepHeader) -> np.ndarray:
    """Evenly spaced rays, from ``how/astart`` or over the sector that ``where`` gives."""
    first, span = sweep.how.get("astart", 0.0), 360.0
    if "startaz" in sweep.where and "stopaz" in sweep.where:
        sector = (sweep.where["stopaz"] - sweep.where["startaz"]) % 360
        # Some services put the first and last ray of a full turn here.
        if 2 * 360 / sweep.shape[0] < sector < 355:
            first, span = sweep.where["startaz"], sector
    return (first + (np.arange(sweep.shape[0]) + 0.5) * span / sweep.shape[0]) % 360


def _seconds(sweep: SweepHeader) -> np.ndarray:
    """Ray times: as measured, or else evenly through the scan from ray ``a1gate`` on."""
    first, rays = (sweep.start - EPOCH) / SECOND, sweep.shape[0]
    for names in (("startazT", "stopazT"), ("startT", "stopT")):
        start, stop = map(sweep.per_ray, names)
        if start is not None and stop is not None:
            seconds = (start + stop) / 2
            if np.abs(seconds - first).max() < 3600:
                return seconds
    turn = np.roll((np.arange(rays) + 0.5) / rays, int(sweep.where.get("a1gate", 0)))
    return first + turn * ((sweep.end - sweep.start) / SECOND)


def _measured_elevations(sweep: SweepHeader) -> np.ndarray | None:
    start, stop = sweep.per_ray("startelA"), sweep.per_ray("stopelA")
    return sweep.per_ray("elangles") if start is None or stop is None else (start + stop) / 2


def _read_directly(file: h5py.File, sweep: SweepHeader, layers: list[Layer]) -> _Raw:
    rays = sweep.shape[0]
    elevation = _measured_elevations(sweep)
    return _Raw(
        _azimuths(sweep),
        np.full(rays, sweep.where["elangle"]) if elevation is None else elevation,
        _seconds(sweep),
        {
            layer.name: hdf5.read_array(hdf5.array_id(file, f"{layer.path}/data"))
            for layer in layers
        },
    )


def _read_through_xradar(file: h5py.File, sweep: SweepHeader, layers: list[Layer]) -> _Raw:
    from xradar.io.backends import OdimBackendEntrypoint

    with xr.open_dataset(
        _plain_copy(file, sweep, layers),
        engine=OdimBackendEntrypoint,
        mask_and_scale=False,
        decode_times=False,
    ) as read:
        azimuth, elevation, seconds = (read[k].values for k in ("azimuth", "elevation", "time"))
        arrays = {layer.name: read[f"layer{n}"].values for n, layer in enumerate(layers)}
    return _Raw(azimuth, elevation, seconds, arrays)


def _plain_copy(file: h5py.File, sweep: SweepHeader, layers: list[Layer]) -> io.BytesIO:
    """One sweep in the subset of ODIM that xradar reads rightly.

    xradar knows neither inherited attributes, quality groups without ``what``, gaps in the
    numbering, ``astart``, sectors nor antennas that turn anticlockwise.
    """
    image = io.BytesIO()
    rays, gates = sweep.shape
    where = {"nrays": rays, "nbins": gates, "rstart": sweep.first_edge / 1000}
    where |= {key: sweep.where[key] for key in ("elangle", "rscale")}
    azimuth, seconds = _azimuths(sweep), _seconds(sweep)
    how: dict[str, Any] = dict.fromkeys(("startazA", "stopazA"), azimuth)
    how |= dict.fromkeys(("startazT", "stopazT"), seconds)
    how["elangles"] = _measured_elevations(sweep)
    with h5py.File(image, "w") as copy:
        copy.create_group("where").attrs.update({"lon": 0.0, "lat": 0.0, "height": 0.0})
        for name, attrs in (("where", where), ("how", how)):
            stated = {key: value for key, value in attrs.items() if value is not None}
            copy.create_group(f"dataset1/{name}").attrs.update(stated)
        for number, layer in enumerate(layers):
            group = copy.create_group(f"dataset1/data{number + 1}")
            counts = file[f"{layer.path}/data"][()]
            group["data"] = counts.view(np.uint8) if counts.dtype == bool else counts
            group.create_group("what").attrs["quantity"] = f"layer{number}"
    return image
