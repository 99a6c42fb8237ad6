"""Leonardo's Rainbow 5: an XML header, then compressed blobs."""

import re
import zlib
from functools import partial
from xml.etree import ElementTree

import numpy as np

from ...._core.errors import InputError
from ...._core.sweeps import Site
from ...transport import limits
from .raw import Moment, RawSweep, even_times, ray_centres, scaled

_NAMES = {
    "dBuZ": "DBTH",
    "dBZ": "DBZH",
    "dBuZv": "DBTV",
    "dBZv": "DBZV",
    "V": "VRADH",
    "W": "WRADH",
}
_NAMES |= {"PhiDP": "PHIDP", "SQI": "SQIH", "RhoHV": "RHOHV"}
_BLOB = re.compile(rb'<BLOB blobid="(\d+)" size="(\d+)" compression="(\w+)">\n')

Blobs = dict[str, tuple[bytes, bytes]]  # by id: compression and content


def read_rainbow(content: bytes) -> list[RawSweep]:
    end = content.find(b"</volume>") + len(b"</volume>")
    volume = ElementTree.fromstring(content[content.find(b"<volume") : end].decode("latin-1"))
    blobs: Blobs = {}
    while match := _BLOB.search(content, end):
        end = match.end() + int(match[2])
        blobs[match[1].decode()] = match[3], content[match.end() : end]
    named = {part.get("blobid") for part in volume.iterfind("scan/slice/slicedata/*[@blobid]")}
    if end > len(content) or not named <= blobs.keys():
        raise InputError("it is truncated: some of its blobs are missing")
    sensor = next(one for one in volume if one.tag in ("sensorinfo", "radarinfo"))
    radar = sensor.attrib | {fact.tag: fact.text or "" for fact in sensor}
    slices = volume.findall("scan/slice")
    # A slice states only what differs from the first, and that only what differs from the group.
    shared = {one.tag: one.text or "" for one in [*volume.iterfind("scan/pargroup/*"), *slices[0]]}
    is_ppi = volume.get("type") in ("vol", "azi")
    return [
        _sweep(one, shared | {s.tag: s.text or "" for s in one}, radar, blobs, is_ppi)
        for one in slices
    ]


def _sweep(
    element: ElementTree.Element,
    settings: dict[str, str],
    radar: dict[str, str],
    blobs: Blobs,
    is_ppi: bool,
) -> RawSweep:
    data = element.findall("slicedata")[0]
    layers = [layer.attrib for layer in data.iterfind("rawdata")]
    rays, gates = int(layers[0]["rays"]), int(layers[0]["bins"])
    first = 1000 * float(settings.get("start_range") or settings.get("startrange") or 0)
    spacing, turn = 1000 * float(settings["rangestep"]), float(settings["anglestep"])
    limits.check_sweep(rays, gates, first + gates * spacing)
    angles = {
        one.attrib["refid"]: _counts(blobs, one.attrib, rays)
        * (360 / 2 ** int(one.attrib["depth"]))
        for one in data.iterfind("rayinfo")
        if one.get("refid") in ("startangle", "stopangle")
    }
    start = angles["startangle"]
    stop = angles.get(
        "stopangle", start + turn * (-1 if settings.get("antdirection") == "1" else 1)
    )
    began = np.datetime64(f"{data.attrib['date']}T{data.attrib['time']}", "ms")
    names = [_NAMES.get(layer["type"], layer["type"]) for layer in layers]
    return RawSweep(
        azimuth=ray_centres(start, stop),
        elevation=np.full(rays, float(settings["posangle"])),
        time=even_times(began, rays * turn / float(settings["antspeed"]), rays),
        ranges=first + spacing * (np.arange(gates) + 0.5),
        fixed_angle=float(settings["posangle"]),
        site=Site(*(float(radar[key]) for key in ("lon", "lat", "alt"))),
        moments={
            n: Moment(partial(_decode, blobs, one, n)) for n, one in zip(names, layers, strict=True)
        },
        beam_width=float(radar.get("beamwidth") or 0),
        wavelength=float(radar.get("wavelen") or 0),
        is_ppi=is_ppi,
        attrs={"identity": f"SERIAL:{radar.get('id', '')}"},
    )


def _counts(blobs: Blobs, attrs: dict[str, str], count: int) -> np.ndarray:
    compression, packed = blobs[attrs["blobid"]]
    width = int(attrs["depth"]) // 8
    if compression == b"qt":
        inflater = zlib.decompressobj()
        packed = inflater.decompress(packed[4:], count * width + 1)
    return np.frombuffer(packed, f">u{width}", count)


def _decode(blobs: Blobs, attrs: dict[str, str], name: str) -> np.ndarray:
    rays, gates, low = int(attrs["rays"]), int(attrs["bins"]), float(attrs["min"])
    gain = (float(attrs["max"]) - low) / (2 ** int(attrs["depth"]) - 2)
    return scaled(
        _counts(blobs, attrs, rays * gates).reshape(rays, gates), gain, low - gain, name, 0
    )
