"""Where real volumes hold precipitation, and where false echo. All is model-labelled from pictures.

Each label is a function of the patches' azimuth, range in km, dBZ, elevation and RHOHV.
"""

WET, FALSE, BIRDS = "precipitation", "false", "birds_or_insects"


def wet(beyond, over):
    return lambda p: {WET: (p.km > beyond) & (p.dbz > over)}


def sector(p, first, last):
    return (p.azimuth - first) % 360 < (last - first) % 360


def by_rhohv(p):
    return {
        WET: p.rhohv > 0.96,
        FALSE: (p.rhohv > 0) & (p.rhohv < 0.75) & (p.km < 90) & (p.dbz < 25) & (p.elevation < 2),
    }


def high_rhohv(p):
    """For radars whose RHOHV is low in distant rain too."""
    return {WET: getattr(p, "rhohv", 0) > 0.96}


def birds(p):
    return {BIRDS: p.km < 140}


def clutter(p):
    return {"clutter": p.km > 0}


def spokes(p):
    return {"interference": p.km > 50, "clutter": p.km <= 50}


# The files, the radar's name if they make one volume, and the label.
CASES = [
    ("birds/dry/*", None, birds),
    ("night-2015/dry/*", None, birds),
    ("france-2015/fr[bno]*", None, birds),
    ("sweden-2009/pvol_se[ahlov]*", None, clutter),
    ("sweden-2009/*sekkr*", None, clutter),
    ("belgium-2020-dry/20200207130000*", "behel", clutter),
    ("belgium-2013/*.hdf", "bewid", lambda p: {"clutter": (p.km < 160) & (p.elevation < 0.5)}),
    ("formats/dkbor*", None, clutter),
    ("formats/rix*", None, spokes),
    ("slovakia/*PAGZ41*2013*", "skjav", spokes),
    (
        "slovakia/*PAJZ41*",
        "skjav",
        lambda p: {
            "clutter": (p.km < 90) & (p.dbz > 25) & (p.elevation < 0.7),
            "interference": (p.km > 130) & (p.elevation < 1.2),
        },
    ),
    (
        "volumes/KLIX*",
        None,
        lambda p: {
            BIRDS: sector(p, 255, 105) & (p.km < 130),
            WET: sector(p, 110, 220) & (p.km > 120),
        },
    ),
    (
        "france-2015/frcol*",
        None,
        lambda p: {
            BIRDS: sector(p, 270, 30) & (p.km < 120),
            WET: sector(p, 95, 180) & (p.km > 115) & (p.dbz > 8),
            "clutter": sector(p, 100, 160)
            & (abs(p.km - 57) < 28)
            & (p.dbz > 15)
            & (p.elevation < 1),
        },
    ),
    (
        "winter/plrze*",
        None,
        lambda p: {WET: abs(p.km - 49) < 41, "interference": sector(p, 130, 230) & (p.km > 125)},
    ),
    (
        "formats/knmi_polar*",
        "nldhl",
        lambda p: {
            WET: (p.km > 85) & (p.dbz > 5),
            "clutter": (p.km < 30) & (p.dbz > 25) & (p.elevation < 0.35),
        },
    ),
    ("bright-band/KNMI*", "nldhl", lambda p: {WET: sector(p, 180, 359) & (p.km > 20)}),
    (
        "slovakia/*PAGZ51*",
        "skkoj",
        lambda p: {WET: sector(p, 20, 100) & (p.km > 70) & (p.dbz > 8) & (p.elevation < 1.2)},
    ),
    (
        "proetzel-2018/scans/*0711T0300*",
        "depro",
        lambda p: {BIRDS: p.km < 40, WET: (p.km > 45) & (p.dbz > 15)},
    ),
    ("proetzel-2018/scans/*0711T1420*", "depro", wet(15, 20)),
    ("proetzel-2018/scans/*0712T0600*", "depro", wet(5, 5)),
    ("proetzel-2018/scans/*0712T2200*", "depro", wet(45, 15)),
    ("swabia-2008/scans/*T1700*", None, wet(25, 15)),
    ("storms/*", None, wet(40, 12)),
    ("overpass/*.h5", None, wet(40, 12)),
    ("formats/IDR66*", None, wet(40, 12)),
    ("formats/*ENMI*", None, wet(40, 12)),
    ("volumes/cfrad_GOA*", None, wet(40, 12)),
    ("sweden-2009/*sekir*", None, wet(60, 8)),
    ("belgium-2019/*.pvol.hdf", None, wet(20, 3)),
    ("france-2015/frale*", None, wet(20, 3)),
    ("winter/var*", "sevar", wet(8, 3)),
    ("night-2015/wet/*", None, wet(20, 3)),
    ("formats/ukcas*", None, wet(20, 3)),
    ("saxony-2019/*", None, wet(8, 3)),
    ("formats/T_PAZ*_20230420065[0-4]*", "frave", wet(20, 3)),
    ("birds/mixed/*", "KBGM2", by_rhohv),
    ("formats/KLBB*", None, by_rhohv),
    ("winter/KMKX*", None, by_rhohv),
    ("volumes/ODIM*", "nlhrw", by_rhohv),
    ("formats/MLL*", None, high_rhohv),
    ("formats/cor-main*", None, high_rhohv),
    ("winter/caxah*", None, high_rhohv),
    ("volumes/SUR*", None, high_rhohv),
    ("formats/2014-08-10*", None, high_rhohv),
    ("bright-band/albis-2021/*", "albis", high_rhohv),
    ("dual-pol/jma-2023/*", "jma", high_rhohv),
]
