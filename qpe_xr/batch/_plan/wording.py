"""The lines that plans and summaries share."""

from collections.abc import Mapping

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
