"""Echo of the ground and the sea: the most dBZ that precipitation could have in each patch."""

from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Floats
from ..._core.kernels import kernel
from ..._core.reflectivity import UNDETECT
from .moments import Moments
from .patches import SECTORS, Patches, count_around, highest_around

STEEPEST = 4.0  # degrees; a steeper beam meets no ground
# Precipitation fades with height by so many dB/km at most, and a sweep may miss it by a margin.
_STEEPEST_FADE, _MARGIN = 12.0, 12.0
_BEAM_EDGE = 24.0  # dB of two-way loss, one beam width off the axis of a Gaussian beam
_SAG = 0.25  # beam widths under the axis, where the echo of shallow precipitation is centred
_LEAST_APART, _MOST_APART = 0.4, 3.0  # beam widths between two sweeps that are compared
_TILT, _DRIFT = 2000.0, 15.0  # metres and m/s by which a shower may be elsewhere in another sweep
_LONGEST_DRIFT = 600.0  # seconds
_SENSITIVITY_RANGE = 50e3  # metres; an ordinary radar sees 0 dBZ up to here
_SKIRT = 2  # patches around clutter, in which there is no margin
_HIGHEST_THRESHOLD = 10.0  # dBZ; some services store no weaker echo
_SPIKE, _LARGEST_SPIKE = 10.0, 3  # dB by which so few patches exceed the rest of 5 × 5
_STANDING = 0.6  # m/s; slower echo may be the ground


def ceiling_from_above(
    patches: Patches, sweep: Moments, means: Floats, above: Sequence[tuple[Moments, Floats]]
) -> Floats:
    """Precipitation has depth, so the sweeps above see it too. ``above`` are free of clutter."""
    ceiling, is_limited = np.full(means.shape, np.inf, np.float32), False
    sensitivity = 20 * np.log10(np.maximum(patches.distances / _SENSITIVITY_RANGE, 1))
    for upper, seen in above:
        apart = (upper.scan.elevation - sweep.scan.elevation) / sweep.scan.beam_width
        if apart < _LEAST_APART or (apart > _MOST_APART and is_limited):
            continue
        rise = (patches.heights(upper.scan) - patches.heights(sweep.scan)) / 1000
        fade = np.minimum(_STEEPEST_FADE * rise, _BEAM_EDGE * (apart + _SAG) ** 2)
        reach = _TILT + _DRIFT * min(abs(upper.seconds - sweep.seconds), _LONGEST_DRIFT)
        nearby = highest_around(seen, reach / patches.ring)
        _lower(ceiling, seen, nearby, sensitivity.astype(np.float32), fade.astype(np.float32))
        is_limited = is_limited or bool(np.isfinite(ceiling).any())
    margin = np.full(means.shape, _MARGIN, np.float32)
    if sweep.velocity is not None:
        stands = np.abs(patches.samples(sweep.scan, sweep.velocity)) < _STANDING
        margin[stands] /= 2
    if (is_over := means > ceiling + margin).any():
        margin[count_around(is_over, _SKIRT, _SKIRT) > 0] = 0
    return ceiling + margin


@kernel
def _lower(
    ceiling: Floats, seen: Floats, nearby: Floats, sensitivity: Floats, fade: Floats
) -> None:
    """To the echo ``nearby`` in a sweep above, or the least that it could see, plus ``fade``."""
    count, dry, beyond = seen.shape[1], np.float32(UNDETECT), np.float32(np.inf)
    least, faintest = np.empty(count, np.float32), np.float32(_HIGHEST_THRESHOLD)
    for ring in range(count):
        least[ring] = faintest
    for sector in range(SECTORS):
        own = seen[sector]
        for ring in range(count):
            least[ring] = np.minimum(least[ring], own[ring] if own[ring] > dry else beyond)
    for ring in range(count):
        faintest = min(faintest, least[ring])
    for sector in range(SECTORS):
        own, around, limits = seen[sector], nearby[sector], ceiling[sector]
        for ring in range(count):
            limit = max(around[ring], max(sensitivity[ring], faintest)) + fade[ring]
            limits[ring] = np.minimum(limits[ring], limit if own[ring] == own[ring] else beyond)


@kernel
def spike_ceiling(means: Floats) -> Floats:
    """For a sweep with none above it: no shower is as small and as steep as a mast or a turbine."""
    ceiling, count = np.full(means.shape, np.inf, np.float32), means.shape[1]
    for sector in range(SECTORS):
        for ring in range(count):
            limit, alike = means[sector, ring] - np.float32(_SPIKE), 0
            if not limit > 0:
                continue
            for other in range(sector - 2, sector + 3):
                for value in means[other % SECTORS, max(ring - 2, 0) : ring + 3]:
                    alike += not value < limit
            if alike <= _LARGEST_SPIKE:
                ceiling[sector, ring] = limit
    return ceiling
