"""Polar ODIM_H5."""

from functools import partial
from typing import Any

import h5py
import numpy as np

from ...._core.errors import InputError
from ...._core.time import EPOCH, SECOND
from ... import hdf5
from .odim_header import Header, Layer, SweepHeader, read_header
from .raw import REFLECTIVITIES, Moment, RawSweep, decoded, gas_attrs, no_echo_value, ray_centres


def read_odim(content: bytes, *, quality_layers: bool = True) -> list[RawSweep]:
    file = hdf5.Image(content)  # an image in memory, which the moments keep open
    header = read_header(file, quality_layers=quality_layers)
    return [_sweep(file, header, sweep) for sweep in header.sweeps]


def _sweep(file: h5py.File, header: Header, sweep: SweepHeader) -> RawSweep:
    elevation = _measured_elevations(sweep)
    raw = RawSweep(
        azimuth=_azimuths(sweep),
        elevation=np.full(sweep.shape[0], sweep.where["elangle"])
        if elevation is None
        else elevation,
        time=EPOCH + np.round(_seconds(sweep) * 1000).astype("timedelta64[ms]"),
        ranges=sweep.first_edge + (np.arange(sweep.shape[1]) + 0.5) * sweep.where["rscale"],
        fixed_angle=sweep.where["elangle"],
        site=header.site,
        moments={},
        radar=header.radar,
        nominal_time=header.time,
        malfunction=sweep.malfunction,
        attrs={"odim_source": header.source, **gas_attrs(sweep.how.get("gasattn"))},
        **sweep.facts(),  # type: ignore[arg-type]
    )
    for layer in sweep.layers:
        described = {"long_name": layer.description or layer.name}
        raw.moments[layer.name] = Moment(partial(_decode_layer, file, layer), described)
    return raw


def _decode_layer(file: h5py.File, layer: Layer) -> np.ndarray:
    """The layer's array lasts only as long as ``file`` is held."""
    what, gain = layer.what, float(layer.what.get("gain", 1))
    if layer.name in REFLECTIVITIES and not 0 < abs(gain) < np.inf:
        raise InputError(f"its {layer.name} has a gain of {gain:g}, so its values cannot be told")
    if layer.is_quality:  # a count of 0 is the worst quality, not a lack of echo
        what = {key: value for key, value in what.items() if key != "undetect"}
    return decode(hdf5.read_array(layer.array), what, no_echo_value(layer.name))


def decode(counts: np.ndarray, what: dict[str, Any], no_echo: float) -> np.ndarray:
    """Physical values, with NaN for ``nodata`` and ``no_echo`` for ``undetect``.

    Where one code stands for both it means no echo: radars write it where they saw nothing.
    """
    gain, offset = what.get("gain"), what.get("offset")
    gain, offset = float(1 if gain is None else gain), float(offset or 0)
    stored = counts.dtype.type if counts.dtype.kind == "f" else float
    nodata, undetect = (
        np.nan if what.get(key) is None else float(stored(what[key]))
        for key in ("nodata", "undetect")
    )
    return decoded(counts, gain, offset, nodata, undetect, no_echo)


def _azimuths(sweep: SweepHeader) -> np.ndarray:
    """Ray centres, whichever way the antenna turns."""
    start, stop = sweep.per_ray("startazA"), sweep.per_ray("stopazA")
    if start is None or np.ptp(start) == 0:
        return _even_azimuths(sweep)
    if stop is None:
        stop = start + np.median((np.diff(start) + 180) % 360 - 180)
    return ray_centres(start, stop)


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
    return (
        sweep.per_ray("elangles")
        if start is None or stop is None
        else (ray_centres(start, stop) + 180) % 360 - 180
    )
