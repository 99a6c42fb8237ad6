"""Files in each publisher's layout, written for these tests. Each holds 0, 1.27 and 2.54 mm."""

DWD = "STATIONS_ID;MESS_DATUM;QN;{};eor\n" + "".join(
    f"   44;{{}};    3;  {v};eor\n" for v in ("0.00", "1.27", "2.54")
)
KNMI = "# BRON: KNMI\n# STN    LON(east)  LAT(north)  ALT(m)  NAME\n# 44:  10.000  50.000  1.90  De Test\n"
KNMI += "# RH : Uursom van de neerslag (in 0.1 mm) (-1 voor <0.05 mm)\n"
SMHI = "Stationsnamn;Stationsnummer;Stationsnät\nByn A;44;SMHI\n\nTidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd;"
SMHI += "Latitud (decimalgrader);Longitud (decimalgrader)\n1999-03-01 00:00:00;2024-10-01 19:20:11;3.0;50.0;10.0\n\n"
HOBO = '"Plot Title: 44"\n"#","Date Time, GMT-05:00","Temp, °F (LGR S/N: 7)","{} (LGR S/N: 7, SEN S/N: 7)"\n'
LCD = '"STATION","DATE","LATITUDE","LONGITUDE","REPORT_TYPE","HourlyPrecipitation","REM"\n'


def rows(pattern, *columns):
    return "".join(pattern.format(*cells) + "\n" for cells in zip(*columns, strict=True))


MM, TENTHS, INCHES, N = (0, 1.27, 2.54), (-1, 12.7, 25.4), ("T", "0.05", "0.10s"), (1, 2, 3)

# By name: the text, the end of its first interval in UTC, and its hours.
FILES = {
    "dwd hourly": (DWD.format("  R1", *(f"202406010{n}" for n in N)), "06-01T01:00", 1),
    "dwd 10 minutes": (DWD.format("RWS_10", *(f"2024060101{n}0" for n in N)), "06-01T01:10", 1 / 6),
    "dwd daily": (DWD.format("RSK", *(f"2024060{n}" for n in N)), "06-02T05:50", 24),
    "dwd 1 minute": (
        "STATIONS_ID;MESS_DATUM_BEGINN;MESS_DATUM_ENDE;QN;RS_01;eor\n"
        + rows("44;20240601010{0};20240601010{0};3;{1};eor", N, MM),
        "06-01T01:01",
        1 / 60,
    ),
    "knmi hourly": (
        KNMI
        + "# STN,YYYYMMDD,   HH,   RH\n#\n"
        + rows("  44,20240601, {},  {}", (22, 23, 24), TENTHS),
        "06-01T22:00",
        1,
    ),
    "knmi daily": (
        KNMI + "# STN,YYYYMMDD,   TG,   RH\n\n" + rows("  44,2024060{}, 9, {}", N, TENTHS),
        "06-02T00:00",
        24,
    ),
    "knmi manual": (
        "STN,YYYYMMDD,   RD,   SX,\n" + rows("044,2024060{}, {}, 0,", N, (0, 12.7, 25.4)),
        "06-01T08:00",
        24,
    ),
    "smhi hourly": (
        SMHI
        + "Datum;Tid (UTC);Nederbördsmängd;Kvalitet;;Tidsutsnitt:\n"
        + rows("2024-06-01;0{}:00:00;{};G{}", N, MM, (";;Text", "", "")),
        "06-01T01:00",
        1,
    ),
    "smhi daily": (
        SMHI
        + "Från Datum Tid (UTC);Till Datum Tid (UTC);Representativt dygn;Nederbördsmängd;Kvalitet\n"
        + rows("2024-06-0{0} 06:00:01;2024-06-0{1} 06:00:00;2024-06-0{0};{2};Y", N, (2, 3, 4), MM),
        "06-02T06:00",
        24,
    ),
    "meteoswiss": (
        "station_abbr;reference_timestamp;tre200s0;rre150z0\n"
        + rows("44;01.06.2024 01:{}0;9;{}", N, MM),
        "06-01T01:10",
        1 / 6,
    ),
    "meteoswiss daily": (
        "station_abbr;reference_timestamp;rre150d0;rka150d0\n"
        + rows("44;0{}.06.2024 00:00;{};9", N, MM),
        "06-02T06:00",
        24,
    ),
    "ghcn export": (
        '"STATION","NAME","DATE","PRCP"\n'
        + rows('"44","A, US","2024-06-0{}","{}"', N, ("0.00", "0.05", "0.10")),
        "06-02T00:00",
        24,
    ),
    "lcd": (
        LCD
        + rows(
            '"44","2024-06-01T0{0}:53:00","50.0","10.0","FM-15","{1}","METAR KAAA 010{2}53Z"',
            N,
            INCHES,
            (6, 7, 8),
        )
        + '"44","2024-06-01T02:20:00","50.0","10.0","FM-16","0.02",""\n',
        "06-01T06:53",
        1,
    ),
    "toa5": (
        '"TOA5","44","CR1000","1","x","CPU:r.CR1","1","T"\n"TIMESTAMP","RECORD","Rain_Tot"\n"TS","RN","inch"\n"","","Tot"\n'
        + rows('"2024-06-01 01:{0}0:00",{0},{1}', N, (0, 0.05, 0.1)),
        "06-01T01:10",
        1 / 6,
    ),
    "hobo": (
        HOBO.format("Rain, mm") + rows("{0},06/01/24 0{0}:00:00 PM,60.1,{1}", N, MM),
        "06-01T18:00",
        1,
    ),
}
