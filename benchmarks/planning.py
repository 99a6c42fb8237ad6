"""Planning a season of 13 radars from a ready catalogue. The files are empty stand-ins."""

import json
import tempfile
import time
from pathlib import Path

import pandas as pd
from workload import machine

import qpe_xr as qx
from qpe_xr._io.transport.sources import version_of
from qpe_xr.batch._archive.ledger import Ledger

TIMES = pd.date_range("2017-05-01", periods=153 * 288, freq="5min")


def catalogue(root):
    for radar in range(13):
        folder = root / f"radar/{radar}"
        folder.mkdir(parents=True)
        content = json.dumps(
            [f"r{radar}", [14 + radar, 48 + radar % 3, 500], 240e3, [0.5, 1.5], ["DBZH"]]
        )
        for number, moment in enumerate(TIMES):
            path = f"{folder}/{number}.h5"
            Path(path).touch()
            yield path, version_of(path), f"{moment.value} {content}"


with tempfile.TemporaryDirectory() as directory:
    root = Path(directory)
    with Ledger(root / "out", writable=True) as ledger:
        ledger.note_files("radar", catalogue(root))
    settings = {
        "radars": {"files": f"{root}/radar/**/*.h5"},
        "products": {"cmax": {}, "cappi": {}, "ppi": {}},
        "output": {"directory": root / "out"},
    }
    began = time.perf_counter()
    plan = qx.batch.plan(settings)
    seconds, files = time.perf_counter() - began, sum(plan.radars.values())
    print(f"{files:,} files in {plan.pending:,} slots planned in {seconds:.1f} s; {machine()}")
