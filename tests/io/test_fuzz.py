"""Damaged input to our own parsers ends in a result or an InputError, soon and in little memory.

``QPE_XR_SOAK_SECONDS`` makes each test try new seeds for that long.
"""

import os
import random
import re
import resource
import time
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from published_gauges import FILES
from synthetic import write_odim

import qpe_xr as qx

WORDS = ["", "0", "-1", "1e308", "nan", "inf", "9999-12-31", "1800-01-01", "99999999999", '"', ",", ";", "\n", "\t", "#", "é", "\0", "T", "1ns", "[]", "{}", "true", "1.5", "'x'", "24:00"]  # fmt: skip
VALUES = [None, 0.0, -1.0, 1e-300, 1e30, np.nan, np.inf, 2**40, "", "x", "99999999", np.zeros(0), np.zeros(3), np.full(36, np.nan), np.array([b"a", b"b"]), True]  # fmt: skip
TABLES = [text for text, *_ in FILES.values()] + [
    "id,lon,lat,time,rain\n" + "".join(f"44,10,50,2024-06-01 0{n}:00,{n % 3}\n" for n in range(8)),
    "time;44;45\n01.06.2024 01:00;0,2;0\n01.06.2024 02:00;0;1\n",
    "id,start,end,rain\n44,2024-06-01 01:00,2024-06-01 02:00,1\n44,2024-06-01 02:00,2024-06-01 05:00,0\n",
    "id,time,rain\n" + "".join(f"44,2024-06-01 01:{n * n:02d}:11,0.2\n" for n in range(7)),
]


def damaged(dice, text):
    parts = re.split(r'([,;\n= "])', text)
    for _ in range(dice.randint(1, 3)):
        at = dice.randrange(len(parts))
        parts[at] = dice.choice(
            [
                dice.choice(WORDS),
                dice.choice(parts),
                parts[at][:-1],
                2 * parts[at],
                re.sub(r"\d", str(dice.randrange(10)), parts[at], count=1),
            ]
        )
    return "".join(parts)


def gauge_table(dice, folder):
    (folder / "g.csv").write_text(damaged(dice, dice.choice(TABLES)), "utf-8")
    stations = pd.DataFrame({"id": ["44", "45"], "lon": 10.0, "lat": 50.0})
    qx.open_gauges(
        folder / "g.csv",
        dice.choice([None, "1h"]),
        stations=dice.choice([None, stations, stations]),
    )


def odim_header(dice, folder):
    keys = [
        f"dataset1/how/{k}"
        for k in (
            "startazA",
            "stopazA",
            "elangles",
            "startazT",
            "astart",
            "beamwidth",
            "wavelength",
        )
    ]
    with h5py.File(write_odim(folder / "a.h5")) as file:
        file.visititems(lambda name, member: keys.extend(f"{name}/{key}" for key in member.attrs))
    write_odim(
        folder / "a.h5",
        changes={dice.choice(keys): dice.choice(VALUES) for _ in range(dice.randint(1, 3))},
    )
    volume = qx.open_volume(folder / "a.h5", engine="direct").qi.distance().qi.similarity()
    qx.composite([volume], qx.make_grid("EPSG:4326", (9.8, 49.8, 10.2, 50.2), 0.1), "ppi")


def config(dice, folder):
    lines = (Path(qx.__file__).parent / "batch/template.toml").read_text().splitlines()[1:]
    skipped = ("dem", "terrain", "blockage", "height = {}", "pp =")
    text = "\n".join(
        line.removeprefix("# ").partition("#")[0].strip()
        for line in lines
        if not any(word in line for word in skipped)
    )
    (folder / "c.toml").write_text(damaged(dice, text), "utf-8")
    qx.batch.load_config(folder / "c.toml")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("parse", [gauge_table, odim_header, config])
def test_damaged_input(parse, tmp_path):
    end, seed, results = time.monotonic() + float(os.environ.get("QPE_XR_SOAK_SECONDS", 0)), 0, 0
    failures = {}
    while seed < 200 or time.monotonic() < end:
        before = resource.getrusage(resource.RUSAGE_SELF)
        try:
            parse(random.Random(seed), tmp_path)
            results += 1
        except qx.InputError:
            pass
        except Exception as error:
            failures.setdefault(repr(error)[:80], seed)
        after = resource.getrusage(resource.RUSAGE_SELF)
        if after.ru_maxrss - before.ru_maxrss > 1_000_000 or after.ru_utime - before.ru_utime > 60:
            failures[f"unbounded at {seed}"] = seed
        seed += 1
    print(f"{parse.__name__}: {results} results in {seed} tries")
    assert failures == {} and results > 0
