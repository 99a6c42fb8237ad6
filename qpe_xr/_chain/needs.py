"""What a step reads of a volume, so that the rest is not decoded or worked on."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import xarray as xr

from .._geometry.scan import Scan, levels_of, under_ceiling
from .._precipitation.rates import MOMENTS
from .._quality.echo import VELOCITY_NAMES

USED_MOMENTS = (*MOMENTS, *VELOCITY_NAMES)


class Needs(NamedTuple):
    """By default: all that any of our own steps reads. The reflectivity is always read."""

    moments: tuple[str, ...] | None = USED_MOMENTS  # None for all that the files hold
    high_gates: bool = True  # whether those over the ceiling bear on its result under it
    upper_sweeps: bool = True  # whether they bear on its result at the lowest elevation

    @classmethod
    def of(cls, each: Iterable["Needs"]) -> "Needs":
        moments, high_gates, upper_sweeps = zip(of_sweep(), *each, strict=True)
        names = None if None in moments else tuple(sorted({n for own in moments for n in own}))
        return cls(names, any(high_gates), any(upper_sweeps))

    def to_read(self) -> set[str] | None:
        """The moments, as a reader takes them."""
        return None if self.moments is None else {"DBZH", *self.moments}

    def gates_of(self, sweep: xr.Dataset) -> xr.Dataset:
        return sweep if self.high_gates else under_ceiling(sweep)

    def sweeps_of(self, found: Sequence[xr.Dataset]) -> list[xr.Dataset]:
        """The first of ``found``, which are in rising order."""
        count = None if self.upper_sweeps else len(levels_of([*map(Scan.of, found)])[0])
        return list(found[:count])


EVERYTHING = Needs(None)


def of_sweep(*moments: str) -> Needs:
    """For a step that takes each sweep alone, and reads it under the ceiling."""
    return Needs(moments, high_gates=False, upper_sweeps=False)


def of_volume(*moments: str) -> Needs:
    """For a step that reads all sweeps together, under the ceiling."""
    return Needs(moments, high_gates=False)
