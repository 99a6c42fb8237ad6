"""What an output was made from, and whether other inputs may replace it."""

import base64
import enum
import json
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.provenance import VERSION

INPUTS_ATTRIBUTE, STATIONS_ATTRIBUTE = "qpe_xr_inputs", "qpe_xr_stations"
STATUS = "status"
RADAR_PREFIX, READINGS = "radar ", "gauge readings"


class Status(enum.IntFlag):
    """Why rain is not final."""

    UNFINISHED = 1  # the scans end before its interval does
    PROVISIONAL = 2  # it learnt from the last hours only
    UNADJUSTED = 4  # the config names gauges, but its period has no reading

    @property
    def words(self) -> str:
        return " ".join(str(flag.name).lower() for flag in self) or "final"


class Inputs(NamedTuple):
    """Stored in each output, so that it holds even when the ledger is lost.

    ``version`` changes when any input does, and is empty for a file that recorded none.
    ``amounts`` tells how much there was of each kind of input. ``fitted_on`` is the version of all
    that the rain learnt from. ``delay`` is a composite's ``scan_delay`` in seconds.
    ``release`` is the version of qpe_xr that made it, from 0.3.0 on. For rain, ``own`` is the
    version of its own interval's inputs, and ``errors`` is its ``ErrorCorrelation``.
    """

    version: str
    amounts: Mapping[str, float]
    fitted_on: str = ""
    delay: float = 0.0
    release: str = ""
    status: int = 0
    own: str = ""
    errors: Sequence[float] = ()

    @property
    def is_outdated(self) -> bool:
        """Whether it was made by another release, whose methods may differ."""
        return self.release != VERSION

    @property
    def radars(self) -> list[str]:
        kinds = (kind for kind in self.amounts if kind.startswith(RADAR_PREFIX))
        return sorted(kind.removeprefix(RADAR_PREFIX) for kind in kinds)

    @classmethod
    def parse(cls, text: str) -> "Inputs":
        return cls(**json.loads(text))

    def text(self) -> str:
        return json.dumps(self._asdict())

    def lacking(self, other: "Inputs") -> list[str]:
        """The kinds of input that ``other`` has more of."""
        return sorted(
            kind
            for kind, amount in other.amounts.items()
            if self.amounts.get(kind, 0) < amount - 1e-6
        )


class Policy(NamedTuple):
    """What the user allows a run to do to stored results."""

    overwrite: bool = False
    allow_fewer_inputs: bool = False
    upgrade: bool = False
    refit: bool = False


def total_amounts(parts: Iterable[Inputs]) -> dict[str, float]:
    total: Counter[str] = Counter()
    for part in parts:
        total.update(part.amounts)
    return dict(total)


def reason_to_keep(lacking: Iterable[str]) -> str:
    return f"it was made with more than there is now of: {', '.join(lacking)}"


def station_codes(ids: Iterable[object]) -> np.ndarray:
    """A short number for each gauge, so that a rain file can list thousands."""
    return np.array([zlib.crc32(str(name).encode(errors="replace")) for name in ids], "<u4")


def pack_stations(codes: np.ndarray) -> str:
    return base64.b64encode(np.sort(codes).tobytes()).decode()


def unpack_stations(text: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<u4")
