import re
import subprocess
import sys
import tomllib
from pathlib import Path

import qpe_xr as qx
from qpe_xr._quality.accessor import INDICES

ROOT = Path(__file__).parents[1]
BUILT_IN = [name for name, index in INDICES.items() if index.__module__.startswith("qpe_xr")]


def test_import_is_silent_and_loads_nothing_heavy():
    heavy = "{'numba', 'wradlib', 'xradar', 'matplotlib', 'rasterio', 'distributed', 'scipy'}"
    code = "import sys, xarray; before = set(sys.modules); import qpe_xr.cli; "
    code += f"print({heavy} & (set(sys.modules) - before))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("set()\n", "")


def test_environment_matches_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    listed = re.findall(r"- (\S+>=\S+)", (ROOT / "environment.yml").read_text())
    conda_names = {"matplotlib": "matplotlib-base", "isal": "python-isal", "dask": "dask-core"}
    pairs = (entry.lower().split(">=") for entry in project["dependencies"])
    expected = [f"{conda_names.get(name, name)}>={version}" for name, version in pairs]
    assert listed == [f"python{project['requires-python']}", *expected]


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    scan = qx.open_volume(next(ROOT.glob("data-samples/simulated/*.h5")))["sweep_0"].to_dataset()
    names = [
        *qx.__all__,
        *qx.plot.__all__,
        *qx.batch.__all__,
        *qx.report.__all__,
        *qx.samples.__all__,
        *qx.verification.__all__,
    ]
    names += [*BUILT_IN, *(name for name in dir(scan.qprec) if name[0] != "_")]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []
