"""What a step reads of a volume, so that the rest is not decoded or worked on."""

from collections.abc import Iterable
from typing import NamedTuple

import xarray as xr

from .._geometry.scan import low_part
from .._precipitation.rates import MOMENTS
from .._quality.echo import VELOCITY_NAMES

USED_MOMENTS = (*MOMENTS, *VELOCITY_NAMES)


class Needs(NamedTuple):
    """By default: all that any of our own steps reads. Each sweep's reflectivity is always read."""

    moments: tuple[str, ...] | None = USED_MOMENTS  # None for all that the files hold
    high_gates: bool = True  # those over the ceiling

    @classmethod
    def of(cls, each: Iterable["Needs"]) -> "Needs":
        moments, high_gates = zip(low(), *each, strict=True)
        names = None if None in moments else tuple(sorted({n for own in moments for n in own}))
        return cls(names, any(high_gates))

    def to_read(self) -> set[str] | None:
        """The moments, as a reader takes them."""
        return None if self.moments is None else {"DBZH", *self.moments}

    def part_of(self, sweep: xr.Dataset) -> xr.Dataset:
        return sweep if self.high_gates else low_part(sweep)


EVERYTHING = Needs(None)


def low(*moments: str) -> Needs:
    """For a step whose result under the ceiling is the same without the gates over it."""
    return Needs(moments, high_gates=False)
