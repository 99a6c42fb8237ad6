"""Universal Format: a record of 16-bit words for each ray. Words are counted from 1, as it does."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby

import numpy as np

from ...._core.errors import InputError
from ...._core.sweeps import Site
from .raw import Moment, RawSweep, scaled

_NAMES = {
    "CZ": "DBZH",
    "DB": "DBZH",
    "DZ": "DBTH",
    "VR": "VRADH",
    "SW": "WRADH",
    "DM": "DBM",
    "ZT": "DBM",
}
_NAMES |= {"DR": "ZDR", "ZD": "ZDR", "NC": "NCP", "SQ": "SQIH", "SD": "SDPHIDP", "DP": "PHIDP"}
_NAMES |= {"PH": "UPHIDP", "RH": "RHOHV", "KD": "KDP", "LH": "LDRH", "LV": "LDRV"}
_HOURS_AHEAD = dict.fromkeys(("UT", "GM", "Z", "ZZ", ""), 0)
_HOURS_AHEAD |= {"ES": -5, "ED": -4, "CS": -6, "CD": -5, "MS": -7, "MD": -6, "PS": -8, "PD": -7}
_PPI_MODES = (1, 6, 8)  # PPI, manual and surveillance
_ANGLE_SCALE = 64


def read_uf(content: bytes) -> list[RawSweep]:
    rays = list(_records(content))
    return [_sweep(list(group)) for _, group in groupby(rays, lambda ray: (ray[7], ray[10]))]


def _records(content: bytes) -> Iterator[np.ndarray]:
    """Each with one word before it. Writers may frame a record with its length."""
    padding = content.index(b"UF")
    at = padding
    while at + 4 <= len(content):
        words = int.from_bytes(content[at + 2 : at + 4], "big")
        if content[at : at + 2] != b"UF" or words < 45 or at + 2 * words > len(content):
            raise InputError("it is truncated or damaged: a record is incomplete")
        yield np.r_[np.int16(0), np.frombuffer(content, ">i2", words, at)].astype(int)
        at += 2 * words + 2 * padding


def _text(words: np.ndarray) -> str:
    return words.astype(">i2").tobytes().decode("latin-1").strip("\0 ")


def _fields(ray: np.ndarray) -> dict[str, np.ndarray]:
    """The header of each field."""
    listed = ray[ray[5] + 3 :][: 2 * ray[ray[5] + 2]].reshape(-1, 2)
    return {_text(entry[:1]): ray[entry[1] - 1 : entry[1] + 19] for entry in listed}


def _time(ray: np.ndarray) -> datetime:
    zone, year = _text(ray[32:33]).upper(), int(ray[26])
    if zone not in _HOURS_AHEAD:
        raise InputError(f"its times are in the unknown zone {zone!r}")
    year += 0 if year > 1900 else 2000 if year < 60 else 1900
    clock = timedelta(seconds=int((ray[29] - _HOURS_AHEAD[zone]) * 3600 + ray[30] * 60 + ray[31]))
    return datetime(year, int(ray[27]), int(ray[28])) + clock


def _sweep(rays: Sequence[np.ndarray]) -> RawSweep:
    first, fields = rays[0], [_fields(ray) for ray in rays]
    headers: dict[str, np.ndarray] = {}
    for own in fields:  # any ray may lack a field
        headers |= {code: header for code, header in own.items() if code not in headers}
    leading = next((name for name in _NAMES if name in headers), next(iter(headers)))
    header = headers[leading]
    gates = max(own[leading][6] for own in fields if leading in own)
    ranges = 1000.0 * header[3] + header[4] + header[5] * (np.arange(gates) + 0.5)
    latitude, longitude = (first[at : at + 3] @ [1, 1 / 60, 1 / 3600 / 64] for at in (19, 22))
    moments: dict[str, Moment] = {}
    for code in sorted(headers, key=lambda code: code != leading):
        name = code if _NAMES.get(code) in moments else _NAMES.get(code, code)
        moments[name] = Moment(partial(_decode, rays, fields, code, name, ranges))
    return RawSweep(
        azimuth=np.array([ray[33] for ray in rays]) / _ANGLE_SCALE,
        elevation=np.array([ray[34] for ray in rays]) / _ANGLE_SCALE,
        time=np.array([_time(ray) for ray in rays], "datetime64[s]"),
        ranges=ranges,
        fixed_angle=first[36] / _ANGLE_SCALE,
        site=Site(float(longitude), float(latitude), float(first[25])),
        moments=moments,
        radar=_text(first[11:15]) or None,
        beam_width=header[9] / _ANGLE_SCALE,
        wavelength=header[12] / _ANGLE_SCALE / 100,
        is_ppi=first[35] in _PPI_MODES,
    )


def _decode(
    rays: Sequence[np.ndarray],
    fields: Sequence[dict[str, np.ndarray]],
    code: str,
    name: str,
    ranges: np.ndarray,
) -> np.ndarray:
    values = np.full((len(rays), ranges.size), np.nan, np.float32)
    for row, ray, own in zip(values, rays, fields, strict=True):
        if code in own:
            _, start, scale, kilometres, metres, spacing, count = own[code][:7]
            gates = np.floor((ranges - 1000 * kilometres - metres) / spacing).astype(int)
            inside = (gates >= 0) & (gates < count)
            row[inside] = scaled(ray[start + gates[inside]], 1 / scale, 0, name, ray[45])
    return values
