"""What each patch of one sweep shows, by itself and beside the sweeps above it.

Each sign runs from 0 to 1. It is 0 where the radar cannot tell, so a missing moment is no evidence.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage

from ..._core.arrays import Floats, ramp
from ..._core.reflectivity import UNDETECT
from ..._geometry.scan import Scan
from .patches import Patches, Summary
from .windows import highest_around, mean_around, sum_around

Signs: TypeAlias = dict[str, Floats]

_STEEPEST_FADE = 12.0  # dB/km by which precipitation fades with height, at most
_BEAM_EDGE = 24.0  # dB of two-way loss, one beam width off the axis of a Gaussian beam
_SAG = 0.25  # beam widths under the axis, where the echo of shallow precipitation is centred
_TILT, _DRIFT, _LONGEST_DRIFT = 2e3, 15.0, 600.0  # m, m/s, s: a shower's shift between sweeps
_NEXT, _APART, _FAR_APART = 0.4, 0.65, 3.0  # beam widths between two sweeps


class SpokeShape(NamedTuple):
    max_width: float = 8.0  # degrees
    contrast: float = 6.0  # dB over the rays on both sides
    length: float = 60e3  # metres of even power, which no shower has


class Witness(NamedTuple):
    """A sweep whose clutter and interference are taken out as NaN."""

    scan: Scan
    seconds: float
    dbz: Floats


def weakest_echo(patches: Patches, dbz: Floats) -> Floats:
    """The dBZ under which echo comes and goes with the noise, in each ring."""
    seen = np.fmin.reduce(np.where(dbz > UNDETECT, dbz, np.float32("inf")), axis=0) + 3
    poorest_radar = np.maximum(20 * np.log10(patches.distances[: seen.size] / 25e3), 0)
    return np.clip(seen, 0, poorest_radar).astype(np.float32)


def texture(patches: Patches, scan: Scan, echo: Summary, floor: Floats, roughness: Floats) -> Signs:
    """Precipitation is contiguous, and a cell is one hump. Clutter zigzags in both directions."""
    seen, level = np.isfinite(echo.mean), np.maximum(echo.mean, floor)
    cover = np.where(echo.mean > -5, echo.cover, np.float32(0))
    zigzags, dips = [], np.zeros_like(level)
    for before, after in (_steps_across(level), _steps_along(level)):
        peak, dip = np.fmax(np.minimum(before, -after), 0), np.fmax(np.minimum(-before, after), 0)
        zigzags.append(sum_around(peak + dip, 5, 5))
        dips += np.minimum(dip, 10)
    has_echo = echo.mean > 0
    signs = {
        "gaps": 1 - mean_around(cover, seen, 3, 3),
        "isolated": 1 - highest_around(mean_around(cover, seen, 1, 1), 3e3 / patches.ring),
        "zigzag": ramp(np.minimum(*zigzags) / np.maximum(sum_around(has_echo, 5, 5), 1), (0.5, 5)),
        "dips": ramp(sum_around(dips, 2, 2) / np.maximum(sum_around(has_echo, 2, 2), 1), (0.3, 3)),
        "rough": ramp(mean_around(roughness, echo.peak > 0, 2, 2), (1, 3)),
        "spike": ramp(echo.peak - np.maximum(echo.mean, floor), (5, 15)),
        "point": ramp(echo.peak - np.fmax(_highest_neighbour(echo.peak), floor), (15, 28)),
    }
    # In long gates, a shower is a peak of one bin, and a field of them is as rough as clutter.
    gate = float(scan.ranges[1] - scan.ranges[0])
    signs["rough"] *= np.float32(ramp(gate, (3000, 1000)))
    if (is_fine := ramp(gate, (1000, 500))) > 0:
        mixed = (signs["rough"] + signs["zigzag"] + signs["dips"]) / 3
        region = mean_around(mixed, echo.peak > 7, 10, patches.rings_in(10e3))
        signs["rough region"] = np.float32(is_fine) * ramp(region, (0.28, 0.42))
    return signs


def _highest_neighbour(peaks: Floats) -> Floats:
    """A beam is too wide to show rain in one patch, and nothing of it in the four beside."""
    along = np.pad(peaks, [(0, 0), (1, 1)], "edge")
    across = np.fmax(np.roll(peaks, 1, axis=0), np.roll(peaks, -1, axis=0))
    return np.fmax(across, np.fmax(along[:, :-2], along[:, 2:]))


def _steps_across(level: Floats) -> tuple[Floats, Floats]:
    steps = np.diff(level, axis=0, prepend=level[-1:], append=level[:1])
    return steps[:-1], steps[1:]


def _steps_along(level: Floats) -> tuple[Floats, Floats]:
    steps = np.diff(level, prepend=level[:, :1], append=level[:, -1:])
    return steps[:, :-1], steps[:, 1:]


def without_lines(dbz: Floats, shape: SpokeShape) -> Floats:
    """What is left when all that is narrower than a spoke is cut down to its sides."""
    size = int(shape.max_width) + 1
    return ndimage.grey_opening(np.fmax(dbz, UNDETECT), (size, 1), mode="wrap")


def spoke(
    patches: Patches, echo: Summary, beside: Floats, reach: float, shape: SpokeShape
) -> Signs:
    """A transmitter gives the same power in each gate, so its dBZ rises as 20 log(range)."""
    narrow = echo.mean - beside > shape.contrast
    power = echo.mean - 20 * np.log10(patches.distances[: narrow.shape[1]], dtype=np.float32)
    ordered = np.sort(np.where(narrow, power, np.float32("inf")))
    median = np.take_along_axis(ordered, narrow.sum(axis=1, keepdims=True) // 2 - 1, axis=1)
    metres = np.float32(patches.ring) * (narrow & (abs(power - median) < 5)).sum(1, keepdims=True)
    fits = narrow * ramp(power - median, (15, 5))
    before, after = _steps_across(np.fmax(echo.mean, UNDETECT))
    steps = sum_around(abs(before - after) / 2, 0, rings := patches.rings_in(shape.length / 2))
    return {
        "line": fits * ramp(metres / reach, (0.08, 0.4)).astype(np.float32),
        "long line": fits * ramp(metres / shape.length, (0.25, 1)).astype(np.float32),
        "sharp": narrow * ramp(steps / (2 * rings + 1), (3, 20)),
    }


def depth(
    patches: Patches, sweep: Witness, echo: Summary, floor: Floats, above: Sequence[Witness]
) -> Signs:
    """Precipitation has depth, so the sweeps above see it too. ``above`` is in rising order."""
    rings, dbz = np.s_[: floor.size], echo.mean
    heights = patches.heights(sweep.scan)[rings]
    ceiling, fall, aloft = np.full((3, *dbz.shape), np.nan, np.float32)
    (confirmed, equal), is_compared = (
        np.zeros((2, *dbz.shape), np.float32),
        np.zeros(dbz.shape, bool),
    )
    for upper in above:
        apart = (upper.scan.elevation - sweep.scan.elevation) / sweep.scan.beam_width
        if apart > _FAR_APART and is_compared.any():
            break
        seen, upper_heights = upper.dbz[:, rings], patches.heights(upper.scan)[rings]
        nearby = _highest_nearby(patches, sweep, upper, floor.size)
        fade = np.minimum(
            _STEEPEST_FADE * (upper_heights - heights) / 1000, _BEAM_EDGE * (apart + _SAG) ** 2
        )
        ceiling = np.fmin(ceiling, np.maximum(nearby, floor + 5) + fade)
        if apart >= _NEXT:
            fall = np.where(np.isnan(fall), (dbz - np.maximum(seen, floor)) / min(apart, 1), fall)
        if apart >= _APART:
            is_compared |= np.isfinite(seen)
            is_alike = ramp(dbz - nearby, (30, 12)) * ramp(nearby, (-5, 15))
            confirmed = np.maximum(confirmed, is_alike * ramp(upper_heights, (500, 1500)))
            is_equal = ramp(echo.peak - nearby, (15, 5)) * ramp(nearby, (10, 20))
            equal = np.maximum(equal, is_equal * ramp(upper_heights, (700, 1400)))
            aloft = np.fmax(aloft, np.where(upper_heights > 1200, nearby, np.float32("nan")))
    is_strong = (dbz > 15) & np.isfinite(fall)
    return {
        "excess": ramp(echo.peak - ceiling, (0, 20)),
        "steep": ramp(mean_around(fall, is_strong, 4, patches.rings_in(10e3)), (15, 35)),
        "unconfirmed": is_compared * (1 - confirmed),
        "confirmed": mean_around(confirmed, dbz > 0, 3, 3),
        "as strong aloft": equal,
        "echo aloft": ramp(aloft, (5, 25)),
    }


def repetition(patches: Patches, sweep: Witness, echo: Summary, twins: Sequence[Witness]) -> Signs:
    """Another sweep at the same elevation sees the same rain, but not the same second-trip echo."""
    if not twins:
        return {}
    nearby = _highest_nearby(patches, sweep, twins[0], echo.mean.shape[1])
    return {"denied": ramp(echo.mean - np.maximum(nearby, 5), (5, 20))}


def _highest_nearby(patches: Patches, sweep: Witness, other: Witness, rings: int) -> Floats:
    """The other sweep's dBZ within the reach of a shower's shift; NaN where it did not look."""
    reach = _TILT + _DRIFT * min(abs(other.seconds - sweep.seconds), _LONGEST_DRIFT)
    seen = np.ascontiguousarray(other.dbz[:, :rings])
    return highest_around(seen, reach / patches.ring) + 0 * seen


def other_moments(
    echo: Summary, unfiltered: Floats | None, velocity: Floats | None, rhohv: Floats | None
) -> Signs:
    """The arguments are on patches: the peak of TH in dBZ, the velocity in m/s, and RHOHV."""
    signs, has_echo = {}, echo.peak > UNDETECT
    if unfiltered is not None:
        is_cut = (unfiltered > 20) & ~(unfiltered - echo.peak < 10)
        share = mean_around(is_cut, np.isfinite(unfiltered), 2, 2)
        signs["residue"] = share * ramp(echo.peak, (30, 45))
    if velocity is not None:
        signs["stands"] = mean_around(abs(velocity) < 1, has_echo, 1, 1)
        signs["moves"] = mean_around(abs(velocity) > 2, has_echo, 1, 1)
    if rhohv is not None:
        mean = mean_around(rhohv, rhohv > 0, 1, 1)
        signs["low RHOHV"] = ramp(mean, (0.9, 0.7)) * (mean > 0)
        signs["high RHOHV"] = ramp(mean, (0.92, 0.96))
    return signs


def place(patches: Patches, scan: Scan, echo: Summary) -> Signs:
    rings = np.s_[: echo.mean.shape[1]]
    return {
        "low": ramp(patches.heights(scan)[rings], (1500, 300)),
        "near": ramp(patches.distances[rings].astype(np.float32), (30e3, 5e3)),
        "upward": ramp(np.array([scan.elevation], np.float32), (1, 3)),
        "strong": ramp(echo.mean, (10, 35)),
    }
