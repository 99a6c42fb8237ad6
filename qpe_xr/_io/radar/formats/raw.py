"""A sweep as a file states it, before any check. Its arrays are decoded only when asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...._core.arrays import Floats
from ...._core.kernels import loop
from ...._core.reflectivity import FILTERED_NAMES, UNDETECT, UNFILTERED_NAMES
from ...._core.sweeps import GASES_ATTRIBUTE, Site

LIGHT_SPEED = 299_792_458.0
REFLECTIVITIES = (*FILTERED_NAMES, *UNFILTERED_NAMES)


class Moment(NamedTuple):
    """``decode`` gives rays by gates: NaN where missing, and for dBZ ``UNDETECT`` where dry."""

    decode: Callable[[], np.ndarray]
    attrs: dict[str, Any] = {}  # noqa: RUF012


@dataclass
class RawSweep:
    """Angles are degrees and lengths metres. ``site`` is None if the file states no position."""

    azimuth: np.ndarray
    elevation: np.ndarray
    time: np.ndarray
    ranges: np.ndarray
    fixed_angle: float
    site: Site | None
    moments: dict[str, Moment]
    radar: str | None = None
    beam_width: float | None = None
    wavelength: float | None = None
    nominal_time: np.datetime64 | None = None
    is_ppi: bool = True
    in_transition: np.ndarray | None = None
    malfunction: bool = False
    attrs: dict[str, Any] = field(default_factory=dict)


def gas_attrs(assumed_loss: object) -> dict[str, str]:
    """Whether the radar gave back the loss in gases, if its file states what loss it assumed."""
    if not isinstance(assumed_loss, int | float | np.number):
        return {}
    return {GASES_ATTRIBUTE: "yes" if assumed_loss else "no"}


def no_echo_value(name: str) -> float:
    """What a moment is where the radar looked and saw nothing."""
    return UNDETECT if name in REFLECTIVITIES else np.nan


def scaled(
    counts: np.ndarray,
    gain: float,
    offset: float,
    name: str,
    dry: float,
    missing: float | None = None,
) -> np.ndarray:
    """Physical values from raw counts, given the codes for no echo and for no measurement."""
    if missing is not None and missing == dry:
        dry = np.nan
    return decoded(
        counts, gain, offset, np.nan if missing is None else missing, dry, no_echo_value(name)
    )


def decoded(
    counts: np.ndarray, gain: float, offset: float, nodata: float, undetect: float, no_echo: float
) -> Floats:
    """A code of NaN stands for none. ``no_echo`` is also the lowest value that can come out."""
    counts = counts if counts.dtype in (np.uint8, np.uint16) else counts.astype(np.float64)
    values, flat = np.empty(counts.shape, np.float32), counts.ravel()
    flat.flags.writeable = False  # one type for the kernel, so that it compiles once
    _decode(flat, *map(float, (gain, offset, nodata, undetect, no_echo)), values.reshape(-1))
    return values


@loop
def _decode(
    counts: np.ndarray, gain: float, offset: float,
    nodata: float, undetect: float, no_echo: float, values: Floats,
) -> None:  # fmt: skip
    for n in range(counts.size):
        count = np.float64(counts[n])
        value = np.nan if count == nodata else count * gain + offset
        values[n] = no_echo if (count == undetect) | (value < no_echo) else value


def ray_centres(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The middle of each ray, whichever way the antenna turns, and across north."""
    return (start + ((stop - start + 180) % 360 - 180) / 2) % 360


def even_times(start: np.datetime64, seconds: float, rays: int, first_ray: int = 0) -> np.ndarray:
    """For rays that state no time: evenly through the turn, from ``first_ray`` on."""
    turn = np.roll((np.arange(rays) + 0.5) / rays, first_ray)
    return start + np.round(turn * seconds * 1000).astype("timedelta64[ms]")
