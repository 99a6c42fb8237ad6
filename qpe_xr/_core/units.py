"""The spellings of units that files use."""

import re

from .errors import InputError

_LENGTHS = {
    1.0: "m meter metre gpm",
    1000.0: "km kilometer kilometre",
    0.3048: "ft foot feet",
    0.01: "cm centimeter centimetre",
}
_DEPTH = r"mm|millimet(?:er|re)s?|(?:kg|l)(?:m-2|/m2)|cm|in(?:ch|ches)?|m"
_HOURS = {"hour": 1.0, "hr": 1.0, "h": 1.0, "min": 1 / 60, "s": 1 / 3600, "day": 24.0, "d": 24.0}
_METRES = {name: factor for factor, names in _LENGTHS.items() for name in names.split()}


def metres_per(unit: object) -> float | None:
    """None if it is no length."""
    word = next(iter(str(unit).lower().replace("_", " ").split()), "")
    return _METRES.get(word, _METRES.get(word.removesuffix("s")) if len(word) > 3 else None)


def require_length(name: str, unit: object) -> float:
    """Metres in one unit of a length that is in metres unless it says otherwise."""
    factor = 1.0 if unit in (None, "") else metres_per(unit)
    if factor is None:
        raise InputError(f"{name} is in {unit!r}, which is no known length")
    return factor


def is_radians(unit: object) -> bool:
    return str(unit).lower() in ("rad", "radian", "radians")


def amount_factor(unit: object) -> float | None:
    """Millimetres in one unit of rainfall, such as ``0.1 mm``; None if it is no amount."""
    match = re.fullmatch(rf"(\d*\.?\d+|1/10+)?({_DEPTH})", _compact(unit))
    if match is None:
        return None
    numerator, _, denominator = (match[1] or "1").partition("/")
    return float(numerator) / float(denominator or 1) * _millimetres(match[2])


def rate_factor(unit: object) -> float | None:
    """mm/h in one unit of rain rate, such as ``kg m-2 s-1``; None if it is no rate."""
    times = "|".join(_HOURS)
    match = re.fullmatch(rf"({_DEPTH})(?:(?:/|per)(\d*)({times})|({times})-1)", _compact(unit))
    if match is None:
        return None
    return _millimetres(match[1]) / _HOURS[match[3] or match[4]] / float(match[2] or 1)


def _compact(unit: object) -> str:
    return re.sub(
        r"[\s^*·\[\]]|\.(?!\d)", "", str(unit).lower().replace("²", "2").replace("⁻¹", "-1")
    )


def _millimetres(depth: str) -> float:
    return 25.4 if depth.startswith("in") else {"cm": 10.0, "m": 1000.0}.get(depth, 1.0)
