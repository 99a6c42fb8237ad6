"""What each interval of rain would be made from."""

from collections.abc import Sequence

import numpy as np

from ..._core.provenance import VERSION
from ..._core.time import SLOWEST_CADENCE, Timeline
from ..._geometry.cache import digest
from .._archive import RADAR_PREFIX, Inputs, Results, Status, total_amounts
from .sources import Field, Network

CADENCE_MARGIN = 4 * SLOWEST_CADENCE  # scans this near an interval tell its radars' cadences
_STRAY_GAP, _MOST_STRAYS = np.timedelta64(2, "D"), 2


def latest_of(times: np.ndarray) -> np.datetime64:
    """The last of sorted times, but for a few far ahead of the rest, as from a wrong clock."""
    count = max(int(times.searchsorted(np.datetime64("now") + _STRAY_GAP)), 1)
    for strays in range(1, min(_MOST_STRAYS, count - 1) + 1):
        if times[count - strays] - times[count - strays - 1] > _STRAY_GAP and count > 2 * strays:
            return times[count - strays - 1]
    return times[count - 1]


class Intervals:
    def __init__(
        self,
        composites: Results,
        sources: Sequence[Network | Field],
        length: np.timedelta64,
        slot: np.timedelta64,
    ) -> None:
        self._sources, self._length, self._slot = sources, length, slot
        self.labels = np.array(sorted(composites), "datetime64[ns]")
        self.latest = latest_of(self.labels) if self.labels.size else np.datetime64("NaT", "ns")
        self._composites = [composites[time] for time in sorted(composites)]
        self._versions = [
            (one.version or str(self.labels[number])) + one.release
            for number, one in enumerate(self._composites)
        ]

    def between(self, first: np.datetime64, last: np.datetime64) -> slice:
        """Of the composites, in order of time."""
        return slice(self.labels.searchsorted(first), self.labels.searchsorted(last, "right"))

    def composites(self, some: slice) -> Results:
        return dict(zip(self.labels[some], self._composites[some], strict=True))

    def timeline(self, some: slice) -> Timeline | None:
        delays = [one.delay for one in self._composites[some]]
        return Timeline.of_scans(self.labels[some], delays, self._slot) if delays else None

    def own(self, end: np.datetime64) -> list[Inputs]:
        return self._composites[self.between(end - self._length, end)]

    def is_mixed(self, some: slice) -> bool:
        """Whether any radar misses a slot, so that its cadence must be found from its scans."""
        kinds = {tuple(one.amounts) for one in self._composites[some]}
        radars = {frozenset(kind for kind in k if kind.startswith(RADAR_PREFIX)) for k in kinds}
        return len(radars) > 1 or bool((np.diff(self.labels[some]) > self._slot).any())

    def inputs(self, end: np.datetime64, is_mixed: bool) -> Inputs:
        """An interval's own composites, readings and maps."""
        amounts, others = total_amounts(self.own(end)), []
        for source in self._sources:
            for kind, amount, version in source.parts(end - self._length, end):
                amounts[kind] = amounts.get(kind, 0) + amount
                others.append(version)
        own = digest(*self._versions[self._near(end, False)], *others)
        version = digest(*self._versions[self._near(end, True)], *others) if is_mixed else own
        is_unfinished = bool(self.labels.size and self.latest + self._slot < end)
        status = int(Status.UNFINISHED) * is_unfinished
        return Inputs(version, amounts, release=VERSION, status=status, own=own)

    def is_as_before(self, end: np.datetime64, old: Inputs, new: Inputs) -> bool:
        """For rain of an earlier release: whether only scans around its interval have come."""
        if old.version in (new.version, new.own):
            return True
        near = self._near(end, True)
        pairs = zip(self._versions[near], self._composites[near], strict=True)
        versions = [version for version, one in pairs if one.is_outdated]
        others = [p.version for one in self._sources for p in one.parts(end - self._length, end)]
        is_old = all(one.is_outdated for one in self.own(end))
        return is_old and old.version == digest(*versions, *others)

    def _near(self, end: np.datetime64, is_mixed: bool) -> slice:
        margin = CADENCE_MARGIN * is_mixed
        return self.between(end - self._length - self._slot - margin, end + margin)
