"""The scans of proetzel-2018 from loose files, a .tar.gz and a .zip: the time, and the products."""

import shutil
import tempfile
from pathlib import Path

import xarray as xr
from workload import data, run

import qpe_xr as qx


def main(scratch):
    (folder,) = data("proetzel-2018/scans")
    sources = {"loose": f"{folder}/*.h5"}
    sources |= {
        kind: shutil.make_archive(scratch / "scans", kind, folder) for kind in ("gztar", "zip")
    }
    seconds = {}
    for kind, files in sources.items():
        settings = {
            "radars": {"files": files},
            "grid": {"resolution": 2000},
            "quality": {"distance": {}},
            "products": {"ppi": {}},
            "output": {"directory": str(scratch / kind)},
        }
        seconds[kind] = run(settings, 0)[0]
        xr.testing.assert_equal(
            *(qx.batch.open_output(scratch / k, "ppi").load() for k in (kind, "loose"))
        )
        ratio = seconds[kind] / seconds["loose"]
        print(f"{kind}: {seconds[kind]:.1f} s, {ratio:.2f} of loose; equal products")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory))
