"""What each patch of one sweep shows, by itself and beside the sweeps above it.

Each sign runs from 0 to 1. It is 0 where the radar cannot tell, so a missing moment is no evidence.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._core.arrays import Floats
from ..._core.kernels import at_least, at_most, loop, one_ramp, ramp
from ..._core.reflectivity import UNDETECT
from ..._geometry.scan import Scan
from .patches import Patches, Summary, bump, missing_unless
from .windows import bordered, highest_around, mean_around, opened, sum_around

Signs: TypeAlias = dict[str, Floats]

_STEEPEST_FADE = 12.0  # dB/km by which precipitation fades with height, at most
_BEAM_EDGE = 24.0  # dB of two-way loss, one beam width off the axis of a Gaussian beam
_SAG = 0.25  # beam widths under the axis, where the echo of shallow precipitation is centred
_TILT, _DRIFT, _LONGEST_DRIFT = 2e3, 15.0, 600.0  # m, m/s, s: a shower's shift between sweeps
_NEXT, _APART, _FAR_APART = map(np.float32, (0.4, 0.65, 3.0))  # beam widths between two sweeps


class SpokeShape(NamedTuple):
    max_width: float = 8.0  # degrees
    contrast: float = 6.0  # dB over the rays on both sides
    length: float = 60e3  # metres of even power, which no shower has


class Witness(NamedTuple):
    """A sweep whose clutter and interference are taken out as NaN."""

    scan: Scan
    seconds: float
    dbz: Floats


def weakest_echo(patches: Patches, echo: Summary) -> Floats:
    """The dBZ under which echo comes and goes with the noise, in each ring."""
    seen = np.fmin.reduce(missing_unless(echo.mean > UNDETECT, echo.mean), axis=1, initial=np.inf)
    poorest_radar = np.maximum(20 * np.log10(patches.distances[: seen.size] / 25e3), 0)
    return np.minimum(np.maximum(seen + 3, 0), poorest_radar).astype(np.float32)


def texture(patches: Patches, scan: Scan, echo: Summary, floor: Floats) -> Signs:
    """Precipitation is contiguous, and a cell is one hump. Clutter zigzags in both directions."""
    seen, has_echo = np.isfinite(echo.mean), (echo.mean > 0).astype(np.float32)
    cover, level = echo.cover * (echo.mean > -5), bordered(np.maximum(echo.mean, floor[:, None]))
    across, along, dips, spike, point = np.empty((5, *seen.shape), np.float32)
    _zigzags(level, across, along, dips)
    _points(level, bordered(echo.peak), floor, spike, point)
    zigzag = np.minimum(sum_around(across, 5, 5), sum_around(along, 5, 5))
    signs = {
        "gaps": 1 - mean_around(cover, seen, 3, 3),
        "isolated": 1 - highest_around(mean_around(cover, seen, 1, 1), 3e3 / patches.ring),
        "zigzag": _ramp_of_mean(zigzag, sum_around(has_echo, 5, 5), (0.5, 5)),
        "dips": _ramp_of_mean(sum_around(dips, 2, 2), sum_around(has_echo, 2, 2), (0.3, 3)),
        "rough": ramp(mean_around(echo.roughness, echo.peak > 0, 2, 2), (1, 3)),
        "spike": spike,
        "point": point,
    }
    # In long gates, a shower is a peak of one bin, and a field of them is as rough as clutter.
    gate = float(scan.ranges[1] - scan.ranges[0])
    if gate > 1000:
        signs["rough"] *= np.float32(ramp(gate, (3000, 1000)))
    if (is_fine := ramp(gate, (1000, 500))) > 0:
        mixed = signs["rough"] + signs["zigzag"] + signs["dips"]
        region = mean_around(mixed, echo.peak > 7, 10, patches.rings_in(10e3))
        signs["rough region"] = np.float32(is_fine) * ramp(region, (3 * 0.28, 3 * 0.42))
    return signs


def _ramp_of_mean(sums: Floats, counts: Floats, span: tuple[float, float]) -> Floats:
    return ramp(np.divide(sums, counts.clip(1, np.inf, out=counts), out=sums), span)


@loop
def _zigzags(level: Floats, across: Floats, along: Floats, dips: Floats) -> None:
    """The dB of peaks and dips across the beam and along it; and of dips alone, up to 10 each."""
    for ring in range(dips.shape[0]):
        inner, own, outer = level[ring, 1:], level[ring + 1], level[ring + 2, 1:]
        for n in range(dips.shape[1]):
            sideways = bump(own[n], own[n + 1], own[n + 2])
            lengthways = bump(inner[n], own[n + 1], outer[n])
            across[ring, n], along[ring, n] = abs(sideways), abs(lengthways)
            depths = one_ramp(sideways, 0.0, -10.0) + one_ramp(lengthways, 0.0, -10.0)
            dips[ring, n] = 10.0 * depths


@loop
def _points(level: Floats, peak: Floats, floor: Floats, spike: Floats, point: Floats) -> None:
    """A beam is too wide to show rain in one bin of a patch, or in one patch and none beside it."""
    for ring in range(point.shape[0]):
        inner, own, outer = peak[ring, 1:], peak[ring + 1], peak[ring + 2, 1:]
        means, noise = level[ring + 1, 1:], floor[ring]
        is_inside = 0 < ring < point.shape[0] - 1  # at either end, it may be the edge of anything
        for n in range(point.shape[1]):
            beside = at_least(own[n], at_least(own[n + 2], noise))
            beside = at_least(inner[n], at_least(outer[n], beside))
            spike[ring, n] = one_ramp(own[n + 1] - means[n], 5.0, 15.0)
            point[ring, n] = one_ramp(own[n + 1] - beside, 15.0, 28.0) if is_inside else 0.0


def without_lines(dbz: Floats, shape: SpokeShape) -> Floats:
    """What is left when all that is narrower than a spoke is cut down to its sides."""
    return opened(dbz, int(shape.max_width) + 1, UNDETECT)


def spoke(
    patches: Patches, echo: Summary, beside: Floats, reach: float, shape: SpokeShape
) -> Signs:
    """A transmitter gives the same power in each gate, so its dBZ rises as 20 log(range)."""
    narrow, rings = echo.mean - beside > shape.contrast, patches.rings_in(shape.length / 2)
    _steps_across(bordered(echo.mean), steps := np.empty_like(beside))
    sharp = ramp(sum_around(steps, 0, rings), (3 * (2 * rings + 1), 20 * (2 * rings + 1)))
    signs = {"sharp": np.multiply(sharp, narrow, out=sharp)}
    lengths = {"line": (0.08 * reach, 0.4 * reach), "long line": (shape.length / 4, shape.length)}
    shortest = min(span[0] for span in lengths.values())
    sectors = np.flatnonzero(narrow.sum(axis=0, dtype=np.int32) > shortest / patches.ring)
    if sectors.size:
        narrow, distances = narrow.T[sectors], patches.distances[: len(narrow)]
        power = echo.mean.T[sectors] - 20 * np.log10(distances, dtype=np.float32)
        ordered = np.sort(np.where(narrow, power, np.float32("inf")))
        median = np.take_along_axis(ordered, narrow.sum(axis=1, keepdims=True) // 2 - 1, axis=1)
        metres = patches.ring * (narrow & (abs(power - median) < 5)).sum(axis=1)
        fits = (narrow * ramp(power - median, (15, 5))).T
        for name, span in lengths.items():
            signs[name] = np.zeros_like(steps)
            signs[name][:, sectors] = fits * ramp(metres, span).astype(np.float32)
    return signs


@loop
def _steps_across(dbz: Floats, steps: Floats) -> None:
    """The dB between each patch and the mean of the two beside it. Missing ones count as dry."""
    for ring in range(steps.shape[0]):
        own, dry = dbz[ring + 1], np.float32(UNDETECT)
        for n in range(steps.shape[1]):
            sides = 0.5 * (at_least(own[n], dry) + at_least(own[n + 2], dry))
            steps[ring, n] = abs(at_least(own[n + 1], dry) - sides)


def depth(
    patches: Patches, sweep: Witness, echo: Summary, floor: Floats, above: Sequence[Witness]
) -> Signs:
    """Precipitation has depth, so the sweeps above see it too. ``above`` is in rising order."""
    found = _Aloft(
        *np.full((2, *echo.mean.shape), np.nan, np.float32),
        *np.zeros((4, *echo.mean.shape), np.float32),
    )
    for upper in above:
        apart = (upper.scan.elevation - sweep.scan.elevation) / sweep.scan.beam_width
        if apart > _FAR_APART and found.compared.any():
            break
        seen, heights = upper.dbz[: len(echo.mean)], patches.heights(upper.scan)
        nearby = highest_around(seen, _reach(sweep, upper) / patches.ring)
        rise = heights - patches.heights(sweep.scan)
        fade = np.minimum(_STEEPEST_FADE * rise / 1000, _BEAM_EDGE * (apart + _SAG) ** 2)
        _compare(
            echo.mean, echo.peak, floor, seen, nearby, heights, fade, np.float32(apart), *found
        )
    is_strong = (echo.mean > 15) & np.isfinite(found.fall)
    return {
        "excess": ramp(found.excess, (0, 20)),
        "steep": ramp(mean_around(found.fall, is_strong, 4, patches.rings_in(10e3)), (15, 35)),
        "unconfirmed": found.compared - found.confirmed,
        "confirmed": mean_around(found.confirmed, echo.mean > 0, 3, 3),
        "as strong aloft": found.equal,
        "echo aloft": found.echo,
    }


class _Aloft(NamedTuple):
    """What the upper sweeps have shown so far. All but the first two run from 0 to 1."""

    excess: Floats  # dB of the peak over the most that precipitation could have under their echo
    fall: Floats  # dB for each beam width, up to the next sweep
    compared: Floats
    confirmed: Floats
    equal: Floats
    echo: Floats


@loop
def _compare(
    mean: Floats, peak: Floats, floor: Floats,
    seen: Floats, nearby: Floats, heights: Floats, fade: Floats, apart: np.float32,
    excess: Floats, fall: Floats, compared: Floats, confirmed: Floats, equal: Floats, echo: Floats,
) -> None:  # fmt: skip
    """Add one upper sweep: what it has ``seen`` over each patch, and the highest ``nearby``."""
    size = seen.shape[1]
    for ring in range(seen.shape[0]):
        noise, height, faded = floor[ring], heights[ring], fade[ring]
        for n in range(size):
            over = peak[ring, n] - at_least(nearby[ring, n], noise + 5.0) - faded
            drop = (mean[ring, n] - at_least(seen[ring, n], noise)) / at_most(apart, 1.0)
            has_looked = seen[ring, n] == seen[ring, n]
            known, so_far = fall[ring, n], excess[ring, n]
            excess[ring, n] = at_least(so_far, over) if has_looked else so_far
            fall[ring, n] = drop if has_looked & (apart >= _NEXT) & (known != known) else known
        # A beam near the ground may see the same clutter.
        confirms, equals = one_ramp(height, 500.0, 1500.0), one_ramp(height, 700.0, 1400.0)
        for n in range(size if apart >= _APART else 0):
            dbz = nearby[ring, n] + 0.0 * seen[ring, n]
            is_alike = one_ramp(mean[ring, n] - dbz, 30.0, 12.0) * one_ramp(dbz, -5.0, 15.0)
            is_equal = one_ramp(peak[ring, n] - dbz, 15.0, 5.0) * one_ramp(dbz, 10.0, 20.0)
            is_aloft = one_ramp(dbz, 5.0, 25.0) if height > 1200.0 else 0.0
            compared[ring, n] = at_least(compared[ring, n], 1.0 if dbz == dbz else 0.0)
            confirmed[ring, n] = at_least(confirmed[ring, n], is_alike * confirms)
            equal[ring, n] = at_least(equal[ring, n], is_equal * equals)
            echo[ring, n] = at_least(echo[ring, n], is_aloft)


def repetition(patches: Patches, sweep: Witness, echo: Summary, twins: Sequence[Witness]) -> Signs:
    """Another sweep at the same elevation sees the same rain, but not the same second-trip echo."""
    if not twins:
        return {}
    seen = patches.whole(twins[0].dbz, len(echo.mean))
    nearby = highest_around(seen, _reach(sweep, twins[0]) / patches.ring) + 0 * seen
    return {"denied": ramp(echo.mean - nearby.clip(5, np.inf), (5, 20))}


def _reach(sweep: Witness, other: Witness) -> float:
    """The metres by which a shower may have shifted from one sweep to the other."""
    return _TILT + _DRIFT * min(abs(other.seconds - sweep.seconds), _LONGEST_DRIFT)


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
    rings = np.s_[: len(echo.mean), None]
    return {
        "low": ramp(patches.heights(scan)[rings], (1500, 300)),
        "near": ramp(patches.distances[rings].astype(np.float32), (30e3, 5e3)),
        "upward": ramp(np.array([scan.elevation], np.float32), (1, 3)),
        "strong": ramp(echo.mean, (10, 35)),
    }
