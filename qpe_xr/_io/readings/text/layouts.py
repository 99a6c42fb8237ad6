"""The layouts in which services and loggers publish gauge readings, each as an entry of data.

The first entry whose columns are all in a table's header applies. Columns are patterns.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Layout(NamedTuple):
    name: str
    columns: Mapping[str, str]  # by role
    units: str | None = "mm"  # None: as the column or the row under it states
    interval: str | None = None
    shift: str = "0h"  # from the stated time to the end of the interval
    before: tuple[str, str] | None = None  # a date, and the shift that held before it
    read_at: str | None = None  # the hour of a day's reading, on the file's clock
    dated_by_start: bool = False  # a day's sum is read on the day after its date
    rank: str | None = None  # matches a column that is higher for a reading that was checked more
    dayfirst: bool | None = None
    trace: tuple[str, ...] = ()
    missing: tuple[Any, ...] = ()
    bad_flag: str | None = None  # matches the column "flag" of a reading that failed its checks
    good_kind: str | None = None  # matches the column "kind" of the rows that count
    # Units by the look of a column: the first pattern that any of its cells matches.
    units_by: tuple[str, Mapping[str, str]] | None = None
    facts: tuple[str, ...] = ()  # patterns for id, lon, lat and name in the text above the table
    clock: str = "UTC"  # or "logger"; "standard" for local standard time; the usual local offset
    counter: str | None = None  # matches the name of a column that counts up
    remark: str | None = None
    exact_names: bool = False  # in another case its names are those of any plain table


_NUMBER = r"-?\d+\.\d+"
_DWD = {"id": "STATIONS_ID", "time": "MESS_DATUM"}
_DWD_SPAN = {"id": "STATIONS_ID", "time": "MESS_DATUM_ENDE", "first": "MESS_DATUM_BEGINN"}
_KNMI = {"id": "STN", "date": "YYYYMMDD"}
_KNMI_FACTS = (
    rf"(?m)^#\s*(?P<id>\d+):?\s+(?P<lon>{_NUMBER})\s+(?P<lat>{_NUMBER})\s+\S+\s+(?P<name>.*\S)",
)
_SMHI = {"rainfall_amount": "Nederb.{1,2}rdsm.{1,2}ngd", "flag": "Kvalitet"}
_SMHI_FACTS = (
    r"Stationsnamn;.*\n\"?(?P<name>[^;\"]*)\"?;\"?(?P<id>\d+)",
    rf"(?m)^(?P<since>[\dT: -]+);[\dT: -]+;[^;]*;(?P<lat>{_NUMBER});(?P<lon>{_NUMBER})",
)
_SWISS = {"id": "station_abbr|abbr|stn|station/location", "time": "reference_timestamp|time|date"}
_GHCN_DAY = "GHCN's days end at each observer's own hour; they are taken to end at 24:00"
_GHCN_DAY += " UTC; see read_at= and timezone="
_MIDAS_FACTS = (rf"location,G,(?P<lat>{_NUMBER}),(?P<lon>{_NUMBER})",)
_INMET_FACTS = (
    r"CODIGO \(WMO\):;(?P<id>\w+)",
    r"LATITUDE:;(?P<lat>[-\d,.]+).*\nLONGITUDE:;(?P<lon>[-\d,.]+)",
)
_FRENCH = {"id": "NUM_POSTE"}
_GHCN_UNITS = "rainfall_amount", {r"\d[eE]": "", r"[.,]\d\d": "in", "[.,]": "mm", "": "0.1 mm"}
_RAIN = r"(?i:.*(rain|precip|pluvio|niederschlag).*)"


def _dwd(name: str, columns: Mapping[str, str], interval: str, **more: Any) -> Layout:
    if interval.endswith("min"):
        more["before"] = "2000-01-01", "-1h"  # CET
    return Layout(f"DWD {name}", columns, interval=interval, rank=r"QN(_[368])?", **more)


LAYOUTS = (
    _dwd("hourly", _DWD | {"rainfall_amount": "R1"}, "1h"),
    _dwd("10 minutes", _DWD | {"rainfall_amount": "RWS_10"}, "10min"),
    _dwd("5 minutes", _DWD | {"rainfall_amount": "RS_05"}, "5min"),
    _dwd("5 minutes, historical", _DWD_SPAN | {"rainfall_amount": "RS_05"}, "5min"),
    _dwd("1 minute", _DWD | {"rainfall_amount": "RS_01"}, "1min"),
    _dwd("1 minute, historical", _DWD_SPAN | {"rainfall_amount": "RS_01"}, "1min"),
    _dwd(
        "daily",
        _DWD | {"rainfall_amount": "RSK?"},
        "24h",
        shift="29h50min",
        before=("2001-04-01", "30h30min"),
        dated_by_start=True,
    ),
    Layout(
        "Météo-France daily",
        _FRENCH | {"time": "AAAAMMJJ", "rainfall_amount": "RR"},
        interval="24h",
        shift="30h",
        dated_by_start=True,
    ),
    Layout(
        "Météo-France hourly",
        _FRENCH | {"time": "AAAAMMJJHH", "rainfall_amount": "RR1"},
        interval="1h",
    ),
    Layout(
        "Météo-France 6 minutes",
        _FRENCH | {"time": "AAAAMMJJHHMN", "rainfall_amount": "RR"},
        interval="6min",
    ),
    Layout(
        "Australia's Bureau of Meteorology",
        {
            "id": "Bureau of Meteorology station number",
            "year": "Year",
            "month": "Month",
            "day": "Day",
            "rainfall_amount": r"Rainfall amount \(millimetres\)",
            "count": "Period over which rainfall was measured.*",
        },
        interval="24h",
        read_at="9h",
        clock="+10:00",
    ),
    Layout(
        "MIDAS hourly",
        {"id": "id", "time": "ob_end_time", "rainfall_amount": "prcp_amt", "kind": "ob_hour_count"},
        interval="1h",
        good_kind="1",  # sums of 12 hours repeat the same rain
        rank="version_num",
        facts=_MIDAS_FACTS,
    ),
    Layout(
        "MIDAS daily",
        {
            "id": "id",
            "date": "ob_date",
            "hour": "ob_end_ctime",
            "rainfall_amount": "prcp_amt",
            "count": "ob_day_cnt",
        },
        interval="24h",
        rank="version_num",
        facts=_MIDAS_FACTS,
    ),
    Layout(
        "INMET",
        {"date": r"Data( \(.*)?", "time": r"Hora \(?UTC\)?", "rainfall_amount": "PRECIPITA.*mm."},
        interval="1h",
        facts=_INMET_FACTS,
    ),
    Layout(
        "KNMI hourly",
        _KNMI | {"hour": "HH?", "rainfall_amount": "RH"},
        "0.1 mm",
        "1h",
        trace=("-1",),
        facts=_KNMI_FACTS,
    ),
    Layout(
        "KNMI daily",
        _KNMI | {"rainfall_amount": "RH"},
        "0.1 mm",
        "24h",
        "24h",
        trace=("-1",),
        facts=_KNMI_FACTS,
    ),
    Layout(
        "KNMI manual", _KNMI | {"rainfall_amount": "RD"}, "0.1 mm", "24h", "8h", facts=_KNMI_FACTS
    ),
    Layout(
        "SMHI daily",
        _SMHI | {"start": r"Fr.{1,2}n Datum Tid \(UTC\)", "end": r"Till Datum Tid \(UTC\)"},
        bad_flag="R",
        facts=_SMHI_FACTS,
    ),
    Layout(
        "SMHI", _SMHI | {"date": "Datum", "time": r"Tid \(UTC\)"}, bad_flag="R", facts=_SMHI_FACTS
    ),
    Layout(
        "MeteoSwiss 10 minutes",
        _SWISS | {"rainfall_amount": "rre150z0"},
        interval="10min",
        dayfirst=True,
    ),
    Layout(
        "MeteoSwiss hourly", _SWISS | {"rainfall_amount": "rre150h0"}, interval="1h", dayfirst=True
    ),
    Layout(
        "MeteoSwiss daily",
        _SWISS | {"rainfall_amount": "rre150d0"},
        interval="24h",
        shift="30h",
        dated_by_start=True,
        dayfirst=True,
    ),
    Layout(
        "MeteoSwiss calendar days",
        _SWISS | {"rainfall_amount": "rka150d0"},
        interval="24h",
        shift="24h",
        dayfirst=True,
    ),
    Layout(
        "NOAA LCD",
        {
            "id": "STATION",
            "time": "DATE",
            "kind": "REPORT_TYPE",
            "rainfall_amount": "HourlyPrecipitation",
        },
        interval="1h",
        good_kind="FM-15",  # special reports in between repeat a part of the hour's rain
        units_by=("id", {r"^[A-Z]{2}": "mm", "": "in"}),  # version 2 has GHCN's ids, and SI units
        clock="standard",
    ),
    Layout(
        "GHCN-Daily",
        {"id": "STATION", "date": "DATE", "rainfall_amount": "PRCP", "flag": "PRCP_ATTRIBUTES"},
        interval="24h",
        shift="24h",
        bad_flag=r"[^,]*,[A-Z].*",
        units_by=_GHCN_UNITS,
        remark=_GHCN_DAY,
    ),
    Layout(
        "GHCN-Daily without flags",
        {"id": "STATION", "date": "DATE", "rainfall_amount": "PRCP"},
        interval="24h",
        shift="24h",
        units_by=_GHCN_UNITS,
        exact_names=True,
        remark=_GHCN_DAY,
    ),
    Layout(
        "GHCN-Daily by station or year",
        {
            "id": "ID",
            "date": "DATE",
            "kind": "ELEMENT",
            "rainfall_amount": "DATA_VALUE",
            "flag": "Q_FLAG",
        },
        "0.1 mm",
        "24h",
        "24h",
        bad_flag="[A-Z]",
        good_kind="PRCP",
        remark=_GHCN_DAY,
    ),
    Layout(
        "Campbell TOA5",
        {"time": "TIMESTAMP", "record": "RECORD", "rainfall_amount": _RAIN},
        None,
        missing=(7999, -7999, "inf"),
        facts=(r'TOA5"?[,;\t] *"?(?P<id>[^",;\t]+)',),
        clock="logger",
    ),
    Layout(
        "HOBO",
        {"record": "#", "time": r"Date[ -]Time.*", "rainfall_amount": rf"Event.*|{_RAIN}"},
        None,
        facts=(r"LGR S/N: ?(?P<id>\d+)", r'Plot Title: ?(?P<id>[^"\n,;\t]*[^"\s,;])'),
        clock="logger",
        counter=r"(?i)event|cumul",
    ),
)

# Files without a usable header: the pattern of their lines, and the columns of its groups.
HEADERLESS = (
    # DWD's station list
    (
        rf"\s*(\d+)\s+\d{{8}}\s+\d{{8}}\s+-?\d+\s+({_NUMBER})\s+({_NUMBER})\s+(.*?)(?:\s\s.*)?",
        "id lat lon name",
    ),
    # GHCN-Daily's station list
    (
        rf"([A-Z]{{2}}[\w-]{{9}}) +({_NUMBER}) +({_NUMBER}) +{_NUMBER} .. (.{{0,30}}).*",
        "id lat lon name",
    ),
    # GHCN-Daily by station or year
    (
        r"([A-Z]{2}[\w-]{9}),(\d{8}),(\w{4}),(-?\d+),[^,]*,([^,]*).*",
        "ID DATE ELEMENT DATA_VALUE Q_FLAG",
    ),
)
# GHCN-Daily's .dly has a month in each line: the start of a line, and each of its days.
MONTH_LINE, MONTH_DAY = (
    r"([A-Z]{2}[\w-]{9})(\d{6})([A-Z][A-Z\d*]{3})(?=[ \d-]{5})",
    r"([ \d-]{5}).?(.?).?",
)
