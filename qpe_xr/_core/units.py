"""The spellings of units that files use."""

import re
from functools import cache, lru_cache
from typing import Any

from .errors import InputError

_LENGTHS = {
    1.0: "m meter metre gpm",
    1000.0: "km kilometer kilometre",
    0.3048: "ft foot feet",
    0.01: "cm centimeter centimetre",
}
# For Pint. A kilogram is one of water, so kg m-2 is a depth.
_DEFINITIONS = (
    "mm = [length] = millimeter = millimetre",
    "cm = 10 mm = centimeter = centimetre",
    "m = 1000 mm = meter = metre",
    "inch = 25.4 mm = in = inche",
    "kg = 1e6 mm ** 3 = kilogram = l = liter = litre",
    "h = [time] = hr = hour",
    "min = h / 60 = minute",
    "s = h / 3600 = sec = second",
    "d = 24 h = day",
)
_NAMES = [name for line in _DEFINITIONS for name in line.split(" = ") if name.isalpha()]
_NAME = "|".join(name + "s?" * (len(name) > 3) for name in sorted(_NAMES, key=len, reverse=True))
_TOKEN = re.compile(
    rf"({_NAME}|days|hrs)(?:(?:\^|\*\*)?\{{?(-?\d)(?![\d.]*[a-z]{{2}})\}}?)?|(\d*\.?\d+)|(.)"
)
_POWERS = str.maketrans("⁻¹²³", "-123")
_OUR_OWN = {"mm": (1.0, None), "mm h-1": (None, 1.0), "1": (None, None)}  # these need no Pint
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
    return _as_rain(str(unit))[0]


def rate_factor(unit: object) -> float | None:
    """mm/h in one unit of rain rate, such as ``kg m-2 s-1``; None if it is no rate."""
    return _as_rain(str(unit))[1]


@lru_cache(maxsize=256)
def _as_rain(unit: str) -> tuple[float | None, float | None]:
    if unit in _OUR_OWN or not (expression := _expression(unit)):
        return _OUR_OWN.get(unit, (None, None))
    try:
        quantity = _registry().Quantity(_registry().parse_expression(expression)).to_root_units()
    except Exception:  # Pint passes on whatever its parser raises
        return None, None
    size, kind = float(f"{quantity.magnitude:.15g}") or None, dict(quantity.dimensionality)
    is_amount, is_rate = kind == {"[length]": 1}, kind == {"[length]": 1, "[time]": -1}
    return size if is_amount else None, size if is_rate else None


def _expression(unit: str) -> str:
    """A spelling such as ``kgm-2`` or ``mm per 5min``, as Pint takes it; empty if it is no rain."""
    text = re.sub(r"(?<![a-z])per|\bper\b|(?<=mm)per", "/", unit.lower().translate(_POWERS))
    terms: list[str] = []
    for name, power, number, other in _TOKEN.findall(re.sub(r"[·\[\]]|\.(?!\d)", " ", text)):
        if other not in " */()" or len(terms) > 20:
            return ""
        name = name if name in _NAMES else name.removesuffix("s")
        terms.append(f"{name}**{power or 1}" if name else number or other.strip(" *"))
    text = " ".join(filter(None, terms))
    return re.sub(r"(\*\*-?\d) / ([\d.]+ [a-z]+\*\*1)", r"\1 / (\2)", text)


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None)
    for line in _DEFINITIONS:
        registry.define(line)
    return registry
