"""The lines that plans and summaries share."""

from collections.abc import Mapping

import numpy as np

from ..._core.time import SLOWEST_CADENCE, time_text

_SHOWN = 10


def shortened(lines: list[str]) -> list[str]:
    return lines if len(lines) <= _SHOWN else [*lines[:_SHOWN], f"  and {len(lines) - _SHOWN} more"]


def problem_lines(problems: Mapping[str, str]) -> list[str]:
    return _listing("Skipped: ", problems)


def kept_lines(kept: Mapping[str, str]) -> list[str]:
    return _listing("Kept:    ", kept)


def _listing(title: str, causes: Mapping[str, str]) -> list[str]:
    listed = [f"  {name}: {cause}" for name, cause in sorted(causes.items())]
    return [f"{title} {len(listed)}", *shortened(listed)] if listed else []


def silent_radars(lasts: Mapping[str, np.datetime64], step: np.timedelta64) -> set[str]:
    """Remarks on the radars whose last slot lies well before that of the others."""
    latest = max(lasts.values(), default=None)
    return {
        f"radar {radar} has gone silent: its last scan is of {time_text(last)}, and the others go "
        f"on to {time_text(latest)}"
        for radar, last in lasts.items()
        if latest is not None and latest - last > max(SLOWEST_CADENCE - step, 2 * step)
    }
