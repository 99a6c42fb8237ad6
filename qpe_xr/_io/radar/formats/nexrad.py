"""NEXRAD Level 2, with radials in message 31 (since 2008) or message 1."""

import bz2
import contextlib
import io
import runpy
import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import groupby, takewhile
from typing import NamedTuple

import numpy as np

from ...._core.errors import InputError, warn
from ...._core.sweeps import Site
from ...transport import limits
from .raw import Moment, RawSweep, gas_attrs, scaled

_VOLUME_HEADER, _FRAME, _MESSAGE_START, _BLOCK_HEAD = 24, 2432, 28, 28  # bytes
_NAMES = {
    "REF": "DBZH",
    "VEL": "VRADH",
    "SW ": "WRADH",
    "ZDR": "ZDR",
    "PHI": "PHIDP",
    "RHO": "RHOHV",
    "CFP": "CCORH",
}
_BELOW_THRESHOLD, _RANGE_FOLDED = 0, 1
_END_OF_SWEEP, _END_OF_VOLUME = 2, 4  # codes of a radial's status
_RAYS_FOR_SITE = 25
_DEGREES_PER_COUNT = 360 / 2**16
_WSR_88D = {"beam_width": 0.95, "wavelength": 0.107}  # nominal; the files state neither
_TDWR = {"beam_width": 0.55, "wavelength": 0.053}
_HIGHEST_TOWER = 100  # metres
_TOWER = 25.0  # metres; station lists give the height of the ground


class _Block(NamedTuple):
    gates: int
    first: int
    spacing: int
    bits: int
    scale: float
    offset: float
    start: int  # bytes after the start of its radial


class _Radial(NamedTuple):
    cut: int
    milliseconds: int  # since 1970
    azimuth: float
    elevation: float
    status: int
    blocks: dict[str, _Block]
    site: Site | None
    record: memoryview  # from its start on


def read_nexrad(content: bytes, brief: bool = False) -> list[RawSweep]:
    """With ``brief``, only the first radials are unpacked, which tell the site and the time."""
    station = content[20:24].decode("ascii", "ignore").strip("\0 ")
    radials: list[_Radial] = []
    angles: Sequence[float] = ()
    records = _record_spans(content)
    for record in _records(content, records):
        for kind, start in _messages(record):
            if kind == 5:
                angles = _planned_angles(record, start)
            elif kind in (1, 31):
                radials.append((_radial_1 if kind == 1 else _radial_31)(record, start))
        if brief and radials and records:
            break
    radials = _with_odd_cuts_mended(radials)
    if radials and not (brief and records):
        radials = _whole_sweeps(radials)
    if not radials:
        raise InputError("it is truncated: it holds no whole sweep")
    sites = Counter(radial.site for radial in radials[:_RAYS_FOR_SITE] if radial.site)
    site = sites.most_common(1)[0][0] if sites else None
    sweeps = []
    for cut, group in groupby(radials, lambda radial: radial.cut):
        rays = [radial for radial in group if radial.blocks]
        if rays:
            planned = angles[cut - 1] if 0 < cut <= len(angles) else np.nan
            sweeps.append(_sweep(rays, planned, site, station))
            sweeps[-1].attrs |= {"size": len(records)} if brief else {}
    return sweeps


def _with_odd_cuts_mended(radials: list[_Radial]) -> list[_Radial]:
    """One radial with a wrong number would cut its sweep in two."""
    for place in range(1, len(radials) - 1):
        if radials[place - 1].cut == radials[place + 1].cut != radials[place].cut:
            radials[place] = radials[place]._replace(cut=radials[place - 1].cut)
    return radials


def _whole_sweeps(radials: list[_Radial]) -> list[_Radial]:
    last = list(takewhile(lambda radial: radial.cut == radials[-1].cut, reversed(radials)))
    statuses = {radial.status & 0xF for radial in last}
    if _END_OF_VOLUME in statuses:
        return radials
    azimuths = np.sort([radial.azimuth % 360 for radial in last])
    is_whole = _END_OF_SWEEP in statuses or np.diff(azimuths, append=azimuths[0] + 360).max() < 1.5
    kept = radials if is_whole else radials[: -len(last)]
    if kept:
        warn("a NEXRAD volume stops early, so only its whole sweeps are used")
    return kept


def site_of_station(station: str) -> Site | None:
    """From Py-ART's list of stations, if that package is installed."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            from pyart.io import nexrad_common
        # Each look-up converts the feet in Py-ART's list again, so a fresh list is needed.
        fresh = runpy.run_path(nexrad_common.__file__)
        latitude, longitude, ground = fresh["get_nexrad_location"](station)
    except (ImportError, KeyError):
        return None
    warn(
        f"the files of {station} state no position, so it is taken from Py-ART's list of stations, "
        f"with a tower of {_TOWER:g} m; pass site=(lon, lat, altitude) to give another"
    )
    return Site(longitude, latitude, ground + _TOWER)


def _record_spans(content: bytes) -> list[slice]:
    """Each compressed record follows its size. Empty for a file that is not compressed."""
    spans, end = [], _VOLUME_HEADER
    while content[end + 4 : end + 6] == b"BZ":
        spans.append(slice(end + 4, end + 4 + abs(struct.unpack_from(">i", content, end)[0])))
        end = spans[-1].stop
    if end > len(content):
        if len(spans) == 1:
            raise InputError("it is truncated: it holds no whole sweep")
        return spans[:-1]
    if spans and len(content) - end > 8:
        raise InputError("it is damaged: one of its records is not compressed as the others are")
    return spans


def _records(content: bytes, spans: Sequence[slice]) -> Iterator[bytes]:
    if not spans:
        yield content[_VOLUME_HEADER:]
    size = 0
    for span in spans:
        record = bz2.BZ2Decompressor().decompress(content[span], limits.MAX_FILE_BYTES + 1 - size)
        size += len(record)
        limits.check_file_size(size)
        yield record


def _messages(record: bytes) -> Iterator[tuple[int, int]]:
    """The type of each message, and where its body starts."""
    position = 0
    while position + _MESSAGE_START <= len(record):
        halfwords, _, kind = struct.unpack_from(">HBB", record, position + 12)
        size = _FRAME
        if halfwords == 0xFFFF:  # a long message states its bytes in place of its segments
            size = 12 + struct.unpack_from(">I", record, position + 24)[0]
        elif kind == 31:
            size = 12 + 2 * halfwords
        if position + size > len(record):
            return
        yield kind, position + _MESSAGE_START
        position += size


def _planned_angles(record: bytes, start: int) -> list[float]:
    cuts = min(struct.unpack_from(">H", record, start + 6)[0], 50)
    counts = (struct.unpack_from(">h", record, start + 22 + 46 * cut)[0] for cut in range(cuts))
    return [count * _DEGREES_PER_COUNT for count in counts]


def _radial_31(record: bytes, start: int) -> _Radial:
    clock, day, azimuth, status, cut, elevation, count = struct.unpack_from(
        ">4xIH2xf5xBBxf2xH", record, start
    )
    pointers = struct.unpack_from(f">{min(count, 12)}I", record, start + 32)
    heads = tuple([record[start + at : start + at + _BLOCK_HEAD] for at in pointers])
    blocks, site = _blocks(
        pointers, tuple([h if h[:1] == b"D" or h[:4] == b"RVOL" else b"" for h in heads])
    )
    time = (day - 1) * 86_400_000 + clock
    return _Radial(cut, time, azimuth, elevation, status, blocks, site, memoryview(record)[start:])


@lru_cache(maxsize=256)
def _blocks(
    pointers: tuple[int, ...], heads: tuple[bytes, ...]
) -> tuple[dict[str, _Block], Site | None]:
    """All radials of a sweep have the same ones."""
    blocks, site = {}, None
    for pointer, head in zip(pointers, heads, strict=True):
        name = head[:4].decode("latin-1") if pointer else ""
        if name == "RVOL":
            latitude, longitude, ground, tower = struct.unpack_from(">ffhH", head, 8)
            unit = 1000 if abs(latitude) > 90 else 1  # some terminal radars give thousandths
            # Terminal radars give the antenna's altitude in both places.
            altitude = ground if tower == ground or tower > _HIGHEST_TOWER else ground + tower
            site = Site(longitude / unit, latitude / unit, float(altitude))
        elif name:
            gates, first, spacing, bits, scale, offset = struct.unpack_from(">Hhh5xBff", head, 8)
            block = _Block(gates, first, spacing, bits, scale, offset, pointer + _BLOCK_HEAD)
            blocks[_NAMES.get(name[1:], name[1:])] = block
    return blocks, site


def _radial_1(record: bytes, start: int) -> _Radial:
    clock, day, azimuth, status, elevation, cut, *rest = struct.unpack_from(
        ">IH2xH2xHhHhhHHHH6xHHHH", record, start
    )
    first, spacing, gates, pointers, resolution = (
        rest[0:2],
        rest[2:4],
        rest[4:6],
        rest[6:9],
        rest[9],
    )
    codings = (
        ("DBZH", 0, 2, 66),
        ("VRADH", 1, 1 if resolution == 4 else 2, 129),
        ("WRADH", 1, 2, 129),
    )
    blocks = {
        name: _Block(gates[kind], first[kind], spacing[kind], 8, scale, offset, pointer)
        for (name, kind, scale, offset), pointer in zip(codings, pointers, strict=True)
        if pointer and gates[kind]
    }
    angles = azimuth * _DEGREES_PER_COUNT, elevation * _DEGREES_PER_COUNT
    return _Radial(
        cut,
        (day - 1) * 86_400_000 + clock,
        *angles,
        status,
        blocks,
        None,
        memoryview(record)[start:],
    )


def _sweep(rays: Sequence[_Radial], planned: float, site: Site | None, station: str) -> RawSweep:
    names = dict.fromkeys(name for ray in rays for name in ray.blocks)
    leading = "DBZH" if "DBZH" in names else next(iter(names))
    block = max(ray.blocks[leading] for ray in rays if leading in ray.blocks)
    ranges = block.first + block.spacing * np.arange(block.gates, dtype=float)
    is_terminal = station.startswith("T") and station != "TJUA"
    return RawSweep(
        azimuth=np.array([ray.azimuth for ray in rays]),
        elevation=np.array([ray.elevation for ray in rays]),
        time=np.array([ray.milliseconds for ray in rays], "datetime64[ms]"),
        ranges=ranges,
        fixed_angle=planned,
        site=site,
        moments={name: Moment(partial(_decode, rays, name, ranges)) for name in names},
        radar=station or None,
        attrs=gas_attrs(1),  # the processor always corrects for it
        **(_TDWR if is_terminal else _WSR_88D),  # type: ignore[arg-type]
    )


def _decode(rays: Sequence[_Radial], name: str, ranges: np.ndarray) -> np.ndarray:
    longest = max(ray.blocks[name] for ray in rays if name in ray.blocks)
    # The extra gate stands for all that this moment does not reach.
    counts = np.full((len(rays), longest.gates + 1), _RANGE_FOLDED, f"u{longest.bits // 8}")
    for row, ray in zip(counts, rays, strict=True):
        if block := ray.blocks.get(name):
            row[: block.gates] = np.frombuffer(
                ray.record, f">u{block.bits // 8}", block.gates, block.start
            )
    gates = np.rint((ranges - longest.first) / longest.spacing).astype(int)
    gates = np.where((gates >= 0) & (gates < longest.gates), gates, -1)
    is_same = np.array_equal(gates, np.arange(longest.gates))
    counts = counts[:, :-1] if is_same else counts.take(gates, axis=1)
    gain = 1 / longest.scale
    return scaled(counts, gain, -longest.offset * gain, name, _BELOW_THRESHOLD, _RANGE_FOLDED)
