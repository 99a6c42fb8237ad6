"""What a column holds, from its name."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from ...._core.errors import InputError, require_choice, suggestion
from ...._core.gauges import AMOUNT

# Within a role, earlier names win over later ones.
_NAMES = {
    "id": "id stationid gaugeid stationsid stationcode stationnumber stationno siteid sensorid stn "
    "stationabbr abbr stationsnummer code wmo wmoid "
    "station gauge site sensor stanica stationname gaugename name",
    "time": "time datetime timestamp validtime obstime messdatum zeitstempel zeit uhrzeit cas "
    "heure tijd localtime utc dateandtime",
    "end": "end endtime timeend enddate intervalend periodend to until bisdatum dateto validto",
    "start": "start starttime timestart startdate intervalstart periodstart begin from vondatum "
    "datefrom validfrom since",
    "date": "date datum fecha yyyymmdd",
    "year": "year yyyy jahr",
    "month": "month monat",
    "day": "day dd tag",
    "hour": "hour hh stunde",
    "minute": "minute min",
    AMOUNT: "rainfallamount precipitationamount rainamount rainfall precipitation precip prcp rain "
    "amount rr r1 rws10 niederschlag niederschlagshohe niederschlagshoehe "
    "neerslag pluie pioggia zrazky srazky "
    "rainrate rainfallrate intensity counter cumulative total sum value mm",
    "lon": "lon longitude long lng geolaenge geogrlaenge longitud stationcoordinateswgs84lon",
    "lat": "lat latitude geobreite geogrbreite latitud stationcoordinateswgs84lat",
    "x": "x easting east rechtswert",
    "y": "y northing north hochwert",
    "name": "stationname stationsname gaugename name location",
}
_ZONE_LETTERS = r"\b(([ACEHMNP]|A[CEKW]|NZ)[SD]T|([BIJK]|EE|SA)ST|[EW]ET|MSK|HKT|SGT)\b"
TOTAL = r"(?i)(grand )?(totals?|sum|summe|mean|average|gesamt)\b"
_UNITS = {"mm": "mm", "cm": "cm", "in": "in", "inch": "in", "inches": "in", "m": "m"}
_QUALIFIERS = {*_UNITS, "h", "hr", "utc", "gmt", "z", "local", "cet", "cest", "deg", "degrees"}
_QUALIFIERS |= {"e", "n", "wgs84", "cumulative", "cum", "total", "sum", "hourly", "daily"}


def _words(name: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    return re.findall(r"[a-z0-9]+", plain)


def _spellings(name: str) -> set[str]:
    """The name, and the name without its unit or zone."""
    words = _words(re.sub(r"[(\[].*", "", name))
    bare = [
        word for word in words if word not in _QUALIFIERS and not re.match(r"\d+(h|min)$", word)
    ]
    return {"".join(words), "".join(bare)}


def find_columns(names: Sequence[str], given: Mapping[str, str]) -> dict[str, list[str]]:
    """The best candidates for each role that some column has."""
    for role in given:
        require_choice("key of columns", role, _NAMES)
    spellings = {name: _spellings(name) for name in names if name not in given.values()}
    found = {role: [name] for role, name in given.items() if name in names}
    for role, known in _NAMES.items():
        for word in [] if role in found else known.split():
            if matches := [name for name in names if word in spellings.get(name, ())]:
                found[role] = matches
                break
    return found


def settle_columns(names: Sequence[str], given: Mapping[str, str]) -> dict[str, str]:
    found = find_columns(names, given)
    for role, matches in found.items():
        if len(matches) > 1 and role != "name":
            raise InputError(
                f"the columns {' and '.join(map(repr, matches))} could each be the {role}; choose "
                f"with columns={{{role!r}: ...}}"
            )
    return {role: matches[0] for role, matches in found.items()}


def lacking(role: str, names: Sequence[str], given: Mapping[str, str]) -> InputError:
    if role in given:
        return InputError(f"it has no column {given[role]!r}; {suggestion(given[role], names)}")
    listed = ", ".join(names[:12])
    return InputError(f"found no {role} among {listed}; name it with columns={{{role!r}: ...}}")


def stated_unit(name: str) -> str | None:
    """The unit in a name such as ``rain (mm/h)`` or ``precip_in``."""
    words = _words(name)
    text = name.casefold()
    if scaled := re.search(r"(0[.,]\d+|1/10+)\s*(mm|inch|in)\b", text):
        return f"{scaled[1].replace(',', '.')} {scaled[2]}"
    if part := re.search(r"(tenth|zehntel|hundredth)", text):
        return f"{0.01 if part[1] == 'hundredth' else 0.1} {'in' if 'inch' in text else 'mm'}"
    if rate := re.search(r"(mm|inch|in)\s*(?:/|_|per| )\s*(hour|hr|h)\b|mmh\b", text):
        return f"{rate[1] or 'mm'}/h"
    if rate := re.search(r"(mm|inch|in)\s*/\s*(\d*\s*min|s)\b", text):
        return f"{rate[1]}/{rate[2]}"
    unit = next((_UNITS[word] for word in reversed(words) if word in _UNITS), None)
    if unit is None and {"rate", "rainrate", "intensity"} & set(words):
        raise InputError(f"the column {name!r} is a rate without a unit; pass units='mm/h'")
    return unit


def commented_unit(preamble: str, column: str) -> str | None:
    """The unit in a line above the table that speaks of the column, of rain or of units."""
    lines = preamble.split("\n")[:-1]
    own = [line for line in lines if re.match(rf"\W*{re.escape(column)}\s*[:=]", line)]
    about = r"(?i)\b(units?|einheit|rain|precip|niederschlag|neerslag|values?|amounts?)"
    for line in own or [line for line in lines if re.search(about, line)]:
        # "in" and "m" are too common as words, and a resolution is no unit.
        line = re.sub(
            r"(?i)\b(resolution|accuracy|bucket|tip|trace|under|below|less)\b[^,;)]*|<[^,;)]*",
            "",
            line,
        )
        line = re.sub(r"(?i)\b(m|rate|intensity)\b|(?<![(\[:=])(?<![:=] )\bin\b", "", line)
        line = re.sub(r"(?i)millimet(er|re)s?", "mm", line)
        if unit := stated_unit(line):
            return unit
    return None


def is_local_time(name: str) -> bool:
    local = {"local", "localtime", "ortszeit", "cet", "cest", "mez", "mesz", "lt", "lst", "ldt"}
    return bool(
        local & set(_words(name))
        or re.search(_ZONE_LETTERS, name)
        or re.search(r"(utc|gmt)\s*[+-]\s*0?[1-9]", name.casefold())
    )
