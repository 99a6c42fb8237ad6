"""From the verdict on each patch to its bins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.arrays import Floats, Integers
from ..._core.error_scale import ERROR_SCALE
from ..._core.kernels import loop, one_ramp
from ..._core.reflectivity import UNDETECT, exp
from .decision import CLUTTER, INTERFERENCE, RAIN, USUAL_SPOKE, Verdict, judge
from .moments import Moments
from .patches import Patches
from .sweep_signs import SpokeShape
from .windows import SECTORS, bordered

# The dB of error from a wrong decision, from this echo up.
_MISTAKE, _FULL_MISTAKE_DBZ = map(np.float32, (20, 15))
_FILL_ERROR, _FEWEST_AROUND = np.float32(3), 6  # dB, where so many of 3 × 3 fill the middle patch
_HIDING_DBZ = 20.0  # of clutter that could hide rain


class Cleaned(NamedTuple):
    """One sweep, as rays by gates."""

    dbz: Floats  # without false echo
    quality: Floats
    kinds: np.ndarray  # the numbers in ``CLASSES``


def cleaned_sweeps(
    sweeps: Sequence[Moments],
    time: np.datetime64,
    shape: SpokeShape = USUAL_SPOKE,
    caution: float = 0.0,
) -> list[Cleaned]:
    """The gates under the ceiling are judged alone, so the others need not be read for rain."""

    def cleaned(parts: Sequence[Moments]) -> list[Cleaned]:
        parts = [without_cuts(part) for part in parts]
        patches = Patches.of([part.scan for part in parts])
        verdicts = judge(parts, time, shape, caution=caution)
        return [_cleaned(patches, *pair) for pair in zip(parts, verdicts, strict=True)]

    lows = cleaned([sweep.under_ceiling() for sweep in sweeps])
    if all(sweep.scan.under_ceiling is sweep.scan for sweep in sweeps):
        return lows
    wholes = cleaned(sweeps)
    for low, whole in zip(lows, wholes, strict=True):
        for part, layer in zip(low, whole, strict=True):
            layer[:, : part.shape[1]] = part
    return wholes


def without_cuts(sweep: Moments) -> Moments:
    """A copy. Where the radar's own filter cut out strong clutter, it did not see dry air."""
    dbz = np.array(sweep.dbz, np.float32, order="C")
    if sweep.unfiltered is not None:
        dbz[(sweep.unfiltered > _HIDING_DBZ) & (dbz == UNDETECT)] = np.nan
    return sweep._replace(dbz=dbz)


def _cleaned(patches: Patches, sweep: Moments, verdict: Verdict) -> Cleaned:
    """Each bin follows its patch. It changes the sweep's own dBZ.

    Swarms and speckle become no echo, and a spoke the echo beside it. Clutter hides the weather,
    so it takes the mean of the patches around it, or else is missing.
    """
    echo, _, kind, chance, beside = verdict
    left, quality = np.empty((2, *kind.shape), np.float32)
    _rate(echo.mean, echo.peak, kind, chance, beside, left, quality)
    if (hidden := np.flatnonzero(kind == CLUTTER)).size:
        rings, sectors = np.divmod(hidden, SECTORS)
        around = sliding_window_view(bordered(left), (3, 3))[rings, sectors]
        counts = np.isfinite(around).sum(axis=(1, 2))
        means = np.nansum(around, axis=(1, 2)) / np.maximum(counts, 1)
        left[rings, sectors] = np.where(counts < _FEWEST_AROUND, np.nan, means)
    kinds = (sweep.dbz > UNDETECT).view(np.int8)
    if sweep.unfiltered is not None:
        kinds[np.isnan(sweep.dbz) & (sweep.unfiltered > _HIDING_DBZ)] = CLUTTER
    _remove(sweep.dbz, kinds, kind, left, *patches.places(sweep.scan))
    return Cleaned(sweep.dbz, patches.at_bins(sweep.scan, quality), kinds)


@loop
def _rate(
    mean: Floats, peak: Floats, kind: np.ndarray, chance: Floats, beside: Floats,
    left: Floats, quality: Floats,
) -> None:  # fmt: skip
    """The dBZ that is ``left`` of each patch, and its quality by the chance of a wrong decision."""
    for ring in range(kind.shape[0]):
        for n in range(kind.shape[1]):
            own, dbz, sides, odd = kind[ring, n], mean[ring, n], beside[ring, n], chance[ring, n]
            instead = sides if own == INTERFERENCE else np.float32(UNDETECT)
            left[ring, n] = (
                dbz if own == RAIN else np.float32(np.nan) if own == CLUTTER else instead
            )
            wrong = odd if own == RAIN else 1.0 - odd
            error = _MISTAKE * wrong * one_ramp(peak[ring, n], 0.0, _FULL_MISTAKE_DBZ)
            share = (_FILL_ERROR if own == CLUTTER else error) / np.float32(ERROR_SCALE)
            quality[ring, n] = exp(-share * share)


@loop
def _remove(
    dbz: Floats,
    kinds: np.ndarray,
    kind: np.ndarray,
    left: Floats,
    sectors: Integers,
    gates: Integers,
) -> None:
    """The bins of each false patch are lowered to what is ``left``, or are missing."""
    for ray in range(dbz.shape[0]):
        sector = np.uint64(sectors[ray])
        for ring in range(kind.shape[0]):
            if kind[ring, sector] != RAIN:
                for gate in range(gates[ring], gates[ring + 1]):
                    value, most = dbz[ray, gate], left[ring, sector]
                    kinds[ray, gate] = kind[ring, sector] if value > UNDETECT else kinds[ray, gate]
                    dbz[ray, gate] = most if value > most or most != most else value
