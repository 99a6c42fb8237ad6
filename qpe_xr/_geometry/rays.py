"""The layout of a sweep's rays, which may come in any order and at any spacing."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .._core.errors import InputError

_JITTER = 0.15  # degrees by which a ray may miss its nominal azimuth
_WIDEST_GAP = 2.5  # spacings between rays, over which a sector counts as not scanned


@dataclass(frozen=True, eq=False)
class Rays:
    """Rays in clockwise order.

    ``order`` picks them from the data, and is None if the data has that order already.
    ``azimuths`` are nominal, so that jitter between scans does not change the geometry.
    ``joined[i]`` tells whether ray ``i + 1`` follows ray ``i`` without a missing sector between.
    """

    order: np.ndarray | None
    azimuths: np.ndarray
    joined: np.ndarray
    step: float

    def sort(self, values: np.ndarray) -> np.ndarray:
        return values if self.order is None else values[self.order]

    def unsort(self, values: np.ndarray) -> np.ndarray:
        if self.order is None or values.shape[0] == 1:
            return values
        return values[np.argsort(self.order)]

    def neighbours(self, reach: int) -> np.ndarray:
        """For each ray of the data, the rows from ``reach`` before to after it; -1 past a gap."""
        if reach not in self._tables:
            self._tables[reach] = self._neighbours(reach)
        return self._tables[reach]

    @cached_property
    def _tables(self) -> dict[int, np.ndarray]:
        return {}

    def _neighbours(self, reach: int) -> np.ndarray:
        count = self.azimuths.size
        table = np.full((count, 2 * reach + 1), -1)
        table[:, reach] = np.arange(count)
        for offset in range(
            1, min(reach, (count - 1) // 2 if self.joined.all() else count - 1) + 1
        ):
            ahead, behind = table[:, reach + offset - 1], table[:, reach - offset + 1]
            onward = (ahead >= 0) & self.joined[ahead]
            back = (behind >= 0) & self.joined[behind - 1]
            table[:, reach + offset] = np.where(onward, (ahead + 1) % count, -1)
            table[:, reach - offset] = np.where(back, (behind - 1) % count, -1)
        if self.order is None:
            return table
        return self.unsort(np.where(table >= 0, self.order[table], -1))

    def covering(self, azimuths: np.ndarray) -> np.ndarray:
        """Clockwise number of the ray over each azimuth; -1 in a missing sector."""
        before = (np.searchsorted(self.azimuths, azimuths % 360, side="right") - 1) % len(self)
        after = (before + 1) % len(self)
        behind = (azimuths - self.azimuths[before]) % 360
        ahead = (self.azimuths[after] - azimuths) % 360
        covered = self.joined[before] | (np.minimum(behind, ahead) <= self.step / 2)
        return np.where(covered, np.where(behind < ahead, before, after), -1)

    def __len__(self) -> int:
        return self.azimuths.size


def arrange_rays(
    azimuths: np.ndarray, times: np.ndarray | Callable[[], np.ndarray] | None = None
) -> Rays:
    """``times`` settle the order of rays that share an azimuth."""
    measured = np.asarray(azimuths, dtype=np.float64).tobytes()
    rays = _arrange(measured, None)
    if times is not None and (rays.azimuths[1:] == rays.azimuths[:-1]).any():
        return _arrange(
            measured, (times() if callable(times) else times).astype("datetime64[ns]").tobytes()
        )
    return rays


@lru_cache(maxsize=2048)
def _arrange(azimuth_bytes: bytes, time_bytes: bytes | None) -> Rays:
    measured = np.frombuffer(azimuth_bytes) % 360
    if measured.size == 0 or not np.isfinite(measured).all():
        raise InputError("the sweep has no rays, or rays without an azimuth")
    nominal = _snap(measured)
    times = np.frombuffer(time_bytes, np.int64) if time_bytes else np.zeros(measured.size)
    order = np.lexsort((times, measured, nominal))
    gaps = _gaps(nominal[order])
    step = _spacing(gaps)
    in_order = (order == np.arange(order.size)).all()
    return Rays(
        None if in_order else order, nominal[order], gaps <= _WIDEST_GAP * max(step, 1), step
    )


def _gaps(clockwise: np.ndarray) -> np.ndarray:
    return np.diff(clockwise, append=clockwise[0] + 360)


def _spacing(gaps: np.ndarray) -> float:
    distinct = np.sort(gaps[gaps > 1e-3])[:-1]  # the widest may be the unscanned sector
    return float(np.median(distinct)) if distinct.size else 1.0


def _snap(measured: np.ndarray) -> np.ndarray:
    """Move rays that lie close to an evenly spaced set onto it."""
    clockwise = np.sort(measured)
    guess = round(360 / _spacing(_gaps(clockwise)))
    counts = np.unique(np.clip([*range(guess - 10, guess + 11), measured.size], 1, None))
    phases = np.exp(1j * np.radians(counts[:, None] * clockwise)).mean(axis=1)
    best = np.abs(phases).argmax()
    step = 360 / counts[best]
    grain = step / 10 if step <= 2 else 0.1
    first = round(np.angle(phases[best]) / (2 * np.pi) * step / grain) * grain
    lattice = first + np.round((measured - first) / step) * step
    close = (np.abs(lattice - measured) <= min(_JITTER, step / 4)) & (abs(phases[best]) > 0.7)
    return np.where(close, lattice, measured).round(4) % 360
