"""Published relations between radar moments and rain, and their blend.

The coefficients are those of Py-ART (``retrieve.qpe``) and of CSU_RadarTools (``common`` and
``csu_blended_rain_tropical``); docs/method.md names their papers.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Floats
from ..._core.kernels import at_most, loop, plain, ramp
from ..._core.reflectivity import MARSHALL_PALMER, UNDETECT, to_linear
from ..._core.sweeps import RATE_METHODS

SNOW = (100.0, 2.0)
Z_R = {
    "marshall-palmer": MARSHALL_PALMER,
    "convective": (300.0, 1.4),
    "tropical": (216.0, 1.39),
    "snow": SNOW,
}
HAIL_CAP = 53.0  # dBZ
_LIFT_DB, _UNLIFT = np.float32(30), np.float32(1e-3)
_BY_Z = np.int8(RATE_METHODS.index("z"))
PHASE_POWER = 0.64884  # attenuation and phase grow as this power of Z


class Relations(NamedTuple):
    kdp: tuple[float, float]  # R = a KDP^b
    attenuation: tuple[float, float]  # R = a A^b, with A in dB/km
    z_zdr: tuple[float, float, float]  # R = a Z^b 10^(c ZDR)
    kdp_scale: float  # KDP against that of the same rain at S band


BAND_RELATIONS = {
    "S": Relations((50.7, 0.85), (3100.0, 1.03), (0.0067, 0.927, -0.343), 1.0),
    "C": Relations((29.7, 0.85), (250.0, 0.91), (0.0086, 0.9088, -0.42059), 2.0),
    "X": Relations((15.81, 0.7992), (45.5, 0.83), (0.0085, 0.9294, -0.4458), 3.3),
}
# Each pair is the span over which an estimator comes into use. KDP is that of S band.
_KDP_SIGNAL = (0.1, 0.4)  # °/km; less is mostly noise
_KDP_DBZ = (30.0, 38.0)  # weaker echo cannot have such a KDP
_PATH_RISE = (2.0, 5.0)  # degrees along the ray
_PATH_DBZ = (15.0, 28.0)
_HEAVY_KDP = (0.5, 1.0)  # °/km, from which R(KDP) replaces R(A), as it is blind to hail
_ZDR_SIGNAL, _ZDR_DBZ = (0.25, 0.75), (25.0, 35.0)  # dB, dBZ
# ZDR is often off by a decibel, which halves R(Z, ZDR). So it shares its place with Z-R, and may
# depart from that by this factor only.
_ZDR_SHARE, _ZDR_FACTOR = 0.5, 1.5
# Large drops shift the phase more for the same rain. As ZDR shows them, R(KDP) goes over to the
# relation for continental storms, which is 40.5 KDP^0.85 at S band.
_LARGE_DROP_ZDR, _LARGE_DROP_FACTOR = (0.75, 1.75), 40.5 / 50.7
# The phase cannot give more than this many times the rain of Z-R: 16 dB of lost echo.
_PHASE_FACTOR = 10.0


def blended_rate(
    moments: Mapping[str, np.ndarray],
    relation: tuple[float, float],
    hail_cap: float,
    band: Relations | None,
) -> list[np.ndarray]:
    """The rate in mm/h and the number of its main method.

    ``moments`` has ``DBZH``; the shares ``liquid`` of the beam and ``snow`` at the ground; and any
    of ``ZDR``, ``KDP``, and the specific attenuation ``A`` with its path's ``rise`` in degrees.
    """
    whole = moments["DBZH"]
    if not (np.any(moments["snow"]) or (band and moments.keys() & {"ZDR", "KDP", "A"})):
        terms = np.array([10 * np.log10(relation[0]), 1 / relation[1], hail_cap], np.float32)
        rates = np.empty(whole.shape, np.float32)
        _from_z_alone(plain(whole).reshape(-1), *terms, rates.reshape(-1))
        return [rates, np.asarray(whole > UNDETECT).view(np.int8) * _BY_Z]
    result, echo = np.zeros((2, *whole.shape), np.float32), whole > UNDETECT
    result[0, np.isnan(whole)] = np.nan
    at = {name: np.broadcast_to(values, whole.shape)[echo] for name, values in moments.items()}
    capped = np.minimum(at["DBZH"], np.float32(hail_cap))
    rate, shares = _z_r(capped, relation), {"z": np.ones_like(capped)}
    estimates = _polarimetric(at, capped, rate, band) if band else []
    if at["snow"].any():
        estimates.append(("snow", _z_r(capped, SNOW), at["snow"]))
    for name, estimate, weight in estimates:
        rate = np.where(weight > 0, rate + weight * (estimate - rate), rate)
        shares = {other: share * (1 - weight) for other, share in shares.items()} | {name: weight}
    numbers = np.array([RATE_METHODS.index(name) for name in shares])
    result[0, echo] = rate
    result[1, echo] = numbers[np.argmax(list(shares.values()), axis=0)] if estimates else numbers[0]
    return [result[0, ...], result[1, ...]]


@loop
def _from_z_alone(
    dbz: Floats, a_db: np.float32, power: np.float32, cap: np.float32, rates: Floats
) -> None:
    for n in range(dbz.size):
        value = dbz[n]
        # ``to_linear`` takes low decibels for no echo, so they are lifted over that.
        rate = to_linear((at_most(value, cap) - a_db) * power + _LIFT_DB) * _UNLIFT
        rates[n] = rate if value > np.float32(UNDETECT) else (0.0 if value == value else value)


def _z_r(dbz: np.ndarray, relation: tuple[float, float]) -> np.ndarray:
    return np.exp(
        (dbz * np.float32(np.log(10) / 10) - np.float32(np.log(relation[0])))
        / np.float32(relation[1])
    )


def _polarimetric(
    at: Mapping[str, np.ndarray], capped: np.ndarray, from_z: np.ndarray, band: Relations
) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Estimates, each with the weight by which it replaces those before it."""
    found, dbz, most = [], at["DBZH"], _PHASE_FACTOR * from_z
    if "ZDR" in at:
        a, b, c = band.z_zdr
        rate = a * 10 ** (b * capped / 10 + c * at["ZDR"].clip(0, 8))
        weight = _ZDR_SHARE * ramp(at["ZDR"], _ZDR_SIGNAL) * ramp(dbz, _ZDR_DBZ)
        found.append(("z_zdr", rate.clip(from_z / _ZDR_FACTOR, from_z * _ZDR_FACTOR), weight))
    path = np.zeros_like(dbz)
    if "A" in at:
        path = ramp(at["rise"], _PATH_RISE) * ramp(dbz, _PATH_DBZ)
        found.append(
            (
                "attenuation",
                np.minimum(band.attenuation[0] * at["A"] ** band.attenuation[1], most),
                path,
            )
        )
    if "KDP" in at:
        kdp = at["KDP"].clip(0) / band.kdp_scale
        weight = ramp(dbz, _KDP_DBZ) * (
            path * ramp(kdp, _HEAVY_KDP) + (1 - path) * ramp(kdp, _KDP_SIGNAL)
        )
        rate = band.kdp[0] * at["KDP"].clip(0) ** band.kdp[1]
        if "ZDR" in at:
            rate = rate * (1 + (_LARGE_DROP_FACTOR - 1) * ramp(at["ZDR"], _LARGE_DROP_ZDR))
        found.append(("kdp", np.minimum(rate, most), weight))
    return [(name, rate, weight * at["liquid"]) for name, rate, weight in found]
