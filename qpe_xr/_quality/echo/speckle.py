"""Speckle: echo that is patchy within its own sweep.

Precipitation is contiguous and varies smoothly; clutter, insects and interference are patchy and
jump from bin to bin. Echo is kept if it has a smooth core, or is joined to one nearby.
"""

from typing import Any

import numpy as np

from ..._core.arrays import Doubles, Floats, Integers, Mask, Words
from ..._core.kernels import kernel, plain
from ..._core.reflectivity import UNDETECT
from ..._geometry.rays import Rays
from ..neighbourhood import echo_end, gate_lengths, gates_in
from ..polarimetric import polarimetric_rating
from ..spokes import CONTRAST, LENGTH, MAX_WIDTH, find_spokes

_FLOOR = -5.0  # dBZ; weaker echo jumps with noise, and is next to no rain
_WEAK = 20.0  # dBZ; weak rain is widespread, so its core must be wider
_CORE_REACH = 750.0  # metres from a core's centre that must be full of echo
_JUMP = 7.0  # dB from gate to gate that rain rarely exceeds
_JUMP_PER_METRE = 0.004  # and more between longer gates
_NEAR, _FAR = 1500.0, 5000.0  # metres over which jumps are counted
_ANGLES, _MOST_RAYS = (2.0, 8.0), 127  # degrees either way for the same; rays that a byte counts
_SIDE_STEP = (500.0, 2500.0)  # metres; bounds of what a step to the next ray counts for
_MOST_JUMPS = 0.08  # their share around a core
_SHEET_GAPS = 0.02  # share of gaps in a wide sheet of noisy echo
_JOIN_REACH = 12e3  # metres through echo from a core; half of it from a weak one
_NEAR_FIELD = 3e3  # metres; the transmitter's leakage is smooth too
_NOT_WEATHER = 0.25  # polarimetric quality under which echo cannot be a core


def unlike_rain(
    rays: Rays, ranges: Doubles, dbz: Floats, rhohv: Floats | None, phase: Floats | None
) -> Mask:
    """Spokes, and echo with a poor polarimetric rating."""
    found = find_spokes(rays, ranges, MAX_WIDTH, CONTRAST, LENGTH, dbz)
    if rhohv is not None:
        found |= polarimetric_rating(rays, dbz, rhohv, phase) < _NOT_WEATHER
    return found


def without_speckle(rays: Rays, ranges: Doubles, dbz: Floats, unlike_rain: Mask) -> Floats:
    """The reflectivity without speckle."""
    dbz, along = plain(dbz), gate_lengths(ranges)
    jumps, gaps, ends = _flags(
        dbz, unlike_rain, (_JUMP + _JUMP_PER_METRE * along).astype(np.float32)
    )
    near_rays, far_rays = (min(max(2, round(angle / rays.step)), _MOST_RAYS) for angle in _ANGLES)
    reaches = gates_in(_CORE_REACH, ranges), *(max(2, gates_in(x, ranges)) for x in (_NEAR, _FAR))
    first = int(np.searchsorted(ranges, _NEAR_FIELD))
    lengths = _cores(dbz, jumps, gaps, ends, rays.neighbours(far_rays), near_rays, *reaches, first)
    across = np.clip(np.abs(ranges) * np.radians(rays.step), *_SIDE_STEP)
    along, across = along.astype(np.float32), across.astype(np.float32)
    order = np.arange(len(rays)) if rays.order is None else rays.order
    return _unjoined_removed(dbz, lengths, ends, order, rays.neighbours(1), along, across)


@kernel
def _flags(dbz: Floats, unlike_rain: Mask, limits: Floats) -> Any:
    """Two flags in each number, a byte apart, so that one sum over rays counts both.

    ``jumps``: the echo jumps to the next gate's; both gates have echo. A step like the one before
    or after it is a slope, as on the flank of a small cell. ``gaps``: no rain; none or faint.
    """
    rays, gates = dbz.shape
    jumps, gaps = np.zeros((rays, gates), np.uint16), np.full((rays, gates), 0x101, np.uint16)
    ends, nothing = np.empty(rays, np.int64), np.float32(np.nan)
    dry, floor = np.float32(UNDETECT), np.float32(_FLOOR)
    echo = np.full(gates + 3, nothing, np.float32)
    for ray in range(rays):
        own, end, false = dbz[ray], echo_end(dbz[ray]), unlike_rain[ray]
        ends[ray], inner, own_gaps, own_jumps = end, echo[1:], gaps[ray], jumps[ray]
        for gate in range(end):
            value = own[gate]
            inner[gate] = (value if value > floor else floor) if value > dry else nothing
            gap = (value <= dry) | false[gate]
            own_gaps[gate] = np.uint16(gap) | np.uint16(np.uint16(gap | (value <= floor)) << 8)
        inner[end : end + 2] = nothing
        following, last = echo[2:], echo[3:]
        for gate in range(end):
            step = following[gate] - inner[gate]
            half = abs(step) * np.float32(0.5)
            before, after = inner[gate] - echo[gate], last[gate] - following[gate]
            slope = (abs(step - before) < half) | (abs(after - step) < half)
            jump = (abs(step) > limits[gate]) & ~slope
            own_jumps[gate] = np.uint16(jump) | np.uint16(np.uint16(step == step) << 8)
    return jumps, gaps, ends


@kernel
def _cores(
    dbz: Floats, jumps: Words, gaps: Words, ends: Integers, neighbours: Integers, near_rays: int,
    core_reach: int, near_reach: int, far_reach: int, first: int,
) -> Any:  # fmt: skip
    """Metres at which each path starts: 0 in a core, more in a weak one, and else infinite."""
    rays, gates = dbz.shape
    middle, pad = neighbours.shape[1] // 2, max(far_reach, 2 * core_reach) + 1
    start = np.full((rays, gates), np.inf, np.float32)
    sums = np.empty((5, gates), np.uint16)
    far_jumps, far_gaps, near_jumps = sums[0], sums[1], sums[2]
    beside_gaps, wide_gaps = sums[3], sums[4]
    # Running sums along the ray, padded at both ends. Each number holds three counts of 21 bits.
    far, near = np.zeros(gates + 2 * pad, np.int64), np.zeros(gates + 2 * pad, np.int64)
    beside = np.zeros(gates + 2 * pad, np.int64)
    for ray in range(rays):
        end = ends[ray]
        if end <= first:
            continue
        span, count = min(end + pad, gates), 0
        far_jumps[:span], far_gaps[:span] = 0, 0
        for apart in range(middle + 1):
            for side in range(2 if apart else 1):
                other = neighbours[ray, middle + (apart if side else -apart)]
                if other >= 0:
                    count += 1
                    _add(far_jumps, jumps[other], span)
                    _add(far_gaps, gaps[other], span)
            if apart == near_rays:
                _copy(near_jumps, far_jumps, span)
            if apart in (1, 2):
                _copy(beside_gaps if apart == 1 else wide_gaps, far_gaps, span)
        far_sum = near_sum = beside_sum = np.int64(0)
        far_on, near_on, beside_on = far[pad:], near[pad:], beside[pad:]
        for gate in range(span):
            far_on[gate] = _spread(far_jumps[gate]) | np.int64(far_gaps[gate] >> 8) << 42
            near_on[gate] = _spread(near_jumps[gate])
        for gate in range(span):
            beside_on[gate] = (
                np.int64(beside_gaps[gate] & 0xFF) | np.int64(wide_gaps[gate] & 0xFF) << 21
            )
        for gate in range(span):
            far_sum += far_on[gate]
            near_sum += near_on[gate]
            beside_sum += beside_on[gate]
            far_on[gate], near_on[gate], beside_on[gate] = far_sum, near_sum, beside_sum
        far_on[span : span + pad], near_on[span : span + pad] = far_sum, near_sum
        beside_on[span : span + pad] = beside_sum
        windows = (
            _window(far, pad, far_reach), _window(near, pad, near_reach),
            _window(beside, pad, core_reach), _window(beside, pad, 2 * core_reach),
        )  # fmt: skip
        _rate_ray(dbz[ray], start[ray], end, count, far_reach, *windows)
        start[ray, :first] = np.inf
    return start


@kernel
def _rate_ray(
    dbz: Floats,
    start: Floats,
    end: int,
    rays: int,
    far_reach: int,
    far: tuple[Integers, Integers],
    near: tuple[Integers, Integers],
    beside: tuple[Integers, Integers],
    wide: tuple[Integers, Integers],
) -> None:
    for gate in range(end):
        in_far, in_near = far[1][gate] - far[0][gate], near[1][gate] - near[0][gate]
        far_share = _count(in_far, 0) / _count(in_far, 1)
        near_share = _count(in_near, 0) / _count(in_near, 1)
        most = np.float32(_MOST_JUMPS)
        smooth = (far_share < most) & (near_share < most)
        is_full = _count(beside[1][gate] - beside[0][gate], 0) == 0
        cell = smooth & (dbz[gate] >= np.float32(_WEAK)) & is_full
        patch = smooth & (_count(wide[1][gate] - wide[0][gate], 1) == 0)
        # Some radars are noisy, but only precipitation fills a wide area without a gap.
        size = np.int32(rays * (min(gate + far_reach + 1, dbz.size) - max(gate - far_reach, 0)))
        whole = _count(in_far, 2) / np.float32(size) < np.float32(_SHEET_GAPS)
        sheet = (far_share < most + most) & (near_share < most + most) & whole
        length = np.float32(_JOIN_REACH / 2) if patch else np.float32(np.inf)
        length = np.float32(0) if cell | sheet else length
        start[gate] = length if dbz[gate] > np.float32(UNDETECT) else np.float32(np.inf)


@kernel
def _add(total: Words, row: Words, size: int) -> None:
    for gate in range(size):
        total[gate] += row[gate]


@kernel
def _copy(target: np.ndarray, row: np.ndarray, size: int) -> None:
    for gate in range(size):
        target[gate] = row[gate]


@kernel
def _spread(pair: np.uint16) -> Any:
    return np.int64(pair & 0xFF) | np.int64(pair >> 8) << 21


@kernel
def _count(packed: np.int64, place: int) -> Any:
    return np.float32(np.int32((packed >> (21 * place)) & 0x1FFFFF))


@kernel
def _window(running: Integers, pad: int, reach: int) -> Any:
    """The running sums before and at the end of each gate's window."""
    return running[pad - reach - 1 :], running[pad + reach :]


@kernel
def _unjoined_removed(
    dbz: Floats,
    length: Floats,
    ends: Integers,
    order: Integers,
    beside: Integers,
    along: Floats,
    across: Floats,
) -> Any:
    """Follow paths from the cores through echo, and remove the echo that none reaches."""
    rays, gates = dbz.shape
    result = np.empty((rays, gates), np.float32)
    outside, starts = np.empty(rays * gates + 1, np.uint32), np.zeros(rays + 1, np.int64)
    words = np.zeros(gates // 8 + 1, np.uint64)
    marks = words.view(np.uint8)
    for ray in range(rays):
        found, own, own_length = starts[ray], dbz[ray], length[ray]
        kept, end = result[ray], ends[ray]
        for gate in range(gates):
            kept[gate] = own[gate]
        for gate in range(end):
            marks[gate] = (own[gate] > np.float32(UNDETECT)) & (own_length[gate] > 0)
        # Most of a ray is core or dry, so eight marks are looked at together.
        for word in range((end + 7) // 8):
            for gate in range(8 * word, min(8 * word + 8, end) if words[word] else 0):
                outside[np.uint64(found)] = gate
                found += marks[gate]
        starts[ray + 1] = found
    stale = np.ones(rays + 1, np.bool_)  # the last stands for any ray beyond a sector's edge
    for turn in range(4):
        for place in range(rays):
            ray = order[place if turn % 2 else rays - 1 - place]
            if not stale[ray]:
                continue
            own, listed = length[ray], outside[starts[ray] : starts[ray + 1]]
            left, right = (
                length[ray if beside[ray, 0] < 0 else beside[ray, 0]],
                length[ray if beside[ray, 2] < 0 else beside[ray, 2]],
            )
            changed, one, reach = False, np.uint32(1), np.float32(_JOIN_REACH)
            for gate in listed:
                best = min(left[gate], right[gate]) + across[gate]
                best = min(best, own[gate - one] + along[gate]) if gate else best
                if best < own[gate] and best <= reach:
                    own[gate], changed = best, True
            for back in range(listed.size):
                gate = listed[listed.size - 1 - back]
                best = own[gate + one] + along[gate] if gate < gates - 1 else own[gate]
                if best < own[gate] and best <= reach:
                    own[gate], changed = best, True
            stale[ray] = False
            if changed:
                stale[beside[ray, 0]], stale[beside[ray, 2]] = True, True
    for ray in range(rays):
        for gate in outside[starts[ray] : starts[ray + 1]]:
            if length[ray, gate] > _JOIN_REACH:
                result[ray, gate] = UNDETECT
    return result
