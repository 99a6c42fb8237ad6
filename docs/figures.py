"""Draws the pictures of docs/images and the notebooks, from the real data in QPE_XR_DATA.

Usage: figures.py [NOTEBOOK...]. Default: all notebooks.
"""

import base64
import io
import os
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
from nbclient import NotebookClient
from PIL import Image

import qpe_xr as qx

DATA, IMAGES = Path(os.environ["QPE_XR_DATA"]), Path(__file__).parent / "images"
warnings.simplefilter("ignore", qx.DataWarning)


def save(axes, name):
    axes[0].figure.savefig(IMAGES / f"{name}.png", dpi=90, bbox_inches="tight")


def lowest(pattern):
    return qx.open_volume(DATA / pattern)["sweep_0"].to_dataset()


qx.set_options(dem=DATA / "terrain/belgium_30s.tif")
volumes = qx.open_volumes(DATA / "belgium-2019/*.pvol.hdf")
rated = [volume.qi.prepare() for volume in volumes]
save(
    qx.plot.composite(qx.composite(rated, qx.grid_covering(volumes), "surface", variable="RATE")),
    "composite",
)

sweep = lowest("belgium-2013/*.hdf").qi.distance().qi.similarity().qi.blockage().qi.height()
sweep = sweep.qi.cloud_type(next(DATA.glob("belgium-2013/*.h5"))).qi.time(dt_max="1min")
save(qx.plot.sweep(sweep.qi.melting_layer(1500).qi.clean(remove=False).qi.total()), "indices")

history = [
    lowest(f"belgium-2020-dry/*0713{minute:02d}00*").qi.polarimetric() for minute in range(0, 40, 5)
]
dry = history[-1].qi.average(history, of="polarimetric").sel(range=slice(100e3))
spoked = lowest("slovakia/T_PAGZ41*2013*").qi.spokes()
weakened = lowest("formats/*.mvol").qi.attenuation("X")
figure, axes = plt.subplots(2, 4, figsize=(15.5, 6.6), layout="constrained")
qx.plot.sweep(spoked, ax=axes[0, :2])
qx.plot.sweep(weakened, ax=axes[0, 2:])
qx.plot.sweep(dry.drop_vars("qi_average"), ax=axes[1, :2])
qx.plot.sweep(dry.drop_vars("qi_polarimetric"), ax=axes[1, 2:])
save(axes[0], "false-echo")

case = DATA / "gauge-cases/emilia"
gauges = qx.open_gauges(case / "gauges.csv")
rain = qx.estimate(qx.open_field(case / "radar.nc"), gauges)
save(qx.plot.rain(rain.qprec.accumulate("1h").isel(time=1), threshold=5, gauges=gauges), "rain")


def store_notebook(path):
    """With its pictures in few colours, which keeps the file small."""
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(
            notebook, record_timing=False, resources={"metadata": {"path": folder}}
        ).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for data in (o.data for o in cell.get("outputs", []) if "image/png" in o.get("data", {})):
            image, small = Image.open(io.BytesIO(base64.b64decode(data["image/png"]))), io.BytesIO()
            image.thumbnail((1000, 1000))
            image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
                small, "PNG", optimize=True
            )
            data["image/png"] = base64.b64encode(small.getvalue()).decode()
    nbformat.write(notebook, path)


for path in sys.argv[1:] or sorted(IMAGES.parents[1].glob("notebooks/*.ipynb")):
    store_notebook(path)
