"""Vaisala IRIS RAW. xradar reads its headers and knows its codings; the rays are unpacked here.

xradar 0.12 puts the first moment that it reads one ray off, and misplaces southern radars.
"""

import struct
import warnings
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np

from ...._core.arrays import Integers, Words
from ...._core.errors import InputError
from ...._core.kernels import kernel
from ...._core.reflectivity import UNDETECT
from ...._core.sweeps import Site
from ...transport import limits
from .raw import REFLECTIVITIES, Moment, RawSweep, gas_attrs, no_echo_value, ray_centres

_RECORD_WORDS, _RECORD_HEADER, _RAY_HEADER = 3072, 6, 6  # words of 16 bits
_MOMENT_HEADER = 38  # words
_RHI_MODE = 2
_DEGREES_PER_COUNT = 360 / 2**16


def read_iris(content: bytes) -> list[RawSweep]:
    from xradar.io.backends.iris import IrisRawFile

    if len(content) < struct.unpack_from("<i", content, 4)[0]:
        raise InputError("it is truncated: its header claims more bytes than it has")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file = IrisRawFile(BytesIO(content), loaddata=False)
    records = np.frombuffer(content, "<u2", len(content) // (2 * _RECORD_WORDS) * _RECORD_WORDS)
    records = records.reshape(-1, _RECORD_WORDS)[2:]
    return [
        _sweep(
            file,
            records[records[:, 1] == number, _RECORD_HEADER:].ravel(),
            sweep["ingest_data_hdrs"],
        )
        for number, sweep in file.data.items()
    ]


def _sweep(file: Any, words: np.ndarray, headers: dict[str, Any]) -> RawSweep:
    from xradar.io.backends.iris import iris_mapping

    header, setup = next(iter(headers.values())), file.ingest_header["ingest_configuration"]
    task = file.ingest_header["task_configuration"]
    gates, rays = (
        file.product_hdr["product_end"]["number_bins"],
        header["number_rays_file_expected"],
    )
    first, step = (
        task["task_range_info"][key] / 100 for key in ("range_first_bin", "step_output_bins")
    )
    limits.check_sweep(rays, gates, first + gates * step)
    starts = _ray_starts(words, _MOMENT_HEADER * len(headers), rays * len(headers)).reshape(
        rays, -1
    )
    places = [place for place, name in enumerate(headers) if name != "DB_XHDR"]
    facts = _expand(words, starts[:, places[0]].copy(), _RAY_HEADER)
    written = facts[:, 4] > 0
    facts, starts = facts[written], starts[written]
    angles = facts[:, :4] * _DEGREES_PER_COUNT
    since = facts[:, 5].astype("timedelta64[s]")
    if "DB_XHDR" in headers:
        extended = _expand(words, starts[:, list(headers).index("DB_XHDR")].copy(), _RAY_HEADER + 2)
        since = extended[:, _RAY_HEADER:].copy().view("<i4")[:, 0].astype("timedelta64[ms]")
    start = header["sweep_start_time"]
    behind = 0 if start.tzinfo else setup["gmt_offset_minutes_standard"]
    moments = {}
    for place in places:
        coding = file.data_types_dict[place]
        name = iris_mapping.get(coding["name"], coding["name"])
        moments[name] = Moment(
            partial(_decode, file, words, starts[:, place].copy(), gates, place, name)
        )
    longitude, latitude = (
        (setup[f"{key}_radar"] + 180) % 360 - 180 for key in ("longitude", "latitude")
    )
    return RawSweep(
        azimuth=ray_centres(angles[:, 0], angles[:, 2]),
        elevation=ray_centres(angles[:, 1], angles[:, 3]),
        time=np.datetime64(start.replace(tzinfo=None), "ms") + np.timedelta64(behind, "m") + since,
        ranges=(first or step / 2) + step * np.arange(gates),
        fixed_angle=round(header["fixed_angle"], 1),
        site=Site(longitude, latitude, setup["altitude_radar"] / 100),
        moments=moments,
        radar=setup["site_name"].strip("\0 ") or None,
        beam_width=task["task_misc_info"]["vertical_beam_width"],
        attrs=gas_attrs(task["task_dsp_info"]["gas_attenuation"]),
        wavelength=task["task_misc_info"]["wavelength"] / 10_000,
        is_ppi=task["task_scan_info"]["antenna_scan_mode"] != _RHI_MODE,
    )


def _decode(
    file: Any, words: np.ndarray, starts: np.ndarray, gates: int, place: int, name: str
) -> np.ndarray:
    """The lowest code means no echo, and the highest that the place was not scanned."""
    coding = file.data_types_dict[place]
    width = min(np.dtype(coding.get("dtype", "u2")).itemsize, 2)
    rays = _expand(words, starts, _RAY_HEADER + -(-gates * width // 2))
    counts = np.ascontiguousarray(rays[:, _RAY_HEADER:]).view(f"u{width}")[:, :gates]
    codes = np.arange(256**width, dtype=f"u{width}")
    table = codes.astype(np.float32)
    if coding["func"]:
        row = np.resize(codes, 2 * codes.size // width).view("i2")[None]
        with np.errstate(all="ignore"):
            table = np.ma.filled(file.decode_data(row, coding), np.nan)[0].astype(np.float32)
        if name in REFLECTIVITIES:
            table = np.maximum(table, np.float32(UNDETECT))
        table[0] = no_echo_value(name)
        if not name.startswith(("VRAD", "PHIDP")):  # these use their highest code
            table[-1] = np.nan
    values = table[counts]
    values[np.arange(gates) >= rays[:, 4:5]] = np.nan
    return values


@kernel
def _ray_starts(words: Words, first: int, count: int) -> Any:
    """A code with its high bit set precedes that many words of data, and a 1 ends the ray."""
    starts, at = np.full(count, words.size), first
    for ray in range(count):
        starts[ray] = at
        while at < words.size and words[at] != 1:
            at += 1 + (words[at] & 0x7FFF if words[at] & 0x8000 else 0)
        at += 1
    return starts


@kernel
def _expand(words: Words, starts: Integers, length: int) -> Any:
    """Any other code stands for that many words of zero."""
    rays = np.zeros((starts.size, length), np.uint16)
    for ray in range(starts.size):
        at, filled = starts[ray], 0
        while at < words.size and words[at] != 1 and filled < length:
            count = np.int64(words[at] & 0x7FFF)
            if words[at] & 0x8000:
                for n in range(min(int(count), length - filled, words.size - at - 1)):
                    rays[ray, filled + n] = words[at + 1 + n]
                at += count
            at, filled = at + 1, filled + int(count)
    return rays
