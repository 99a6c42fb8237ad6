"""Speed and memory of a batch run, from files to NetCDF, beside Py-ART."""

import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
import peers
import xarray as xr
from workload import BELGIAN_GRID, CHAINS, config, data, machine, replay, run

import qpe_xr as qx
from qpe_xr._geometry import cache
from qpe_xr._io.radar.opening import read_file
from qpe_xr._io.transport.sources import InputFile
from qpe_xr.batch._config import moments_needed

FEW, MANY, ROUNDS = 6, 30, 3


def first_step(settings):
    """With libraries and kernels loaded, as Py-ART's are, but no geometry."""
    for _ in range(2):
        shutil.rmtree(settings["output"]["directory"], ignore_errors=True)
        shutil.rmtree(os.environ["QPE_XR_CACHE"], ignore_errors=True)
        cache.forget()
        seconds = peers.timed(qx.batch.run, settings, 0)[0]
    return seconds


def show(label, seconds, remark=""):
    print(f"{label:44}{seconds:7.3f} s  {remark}", flush=True)


def compare_steps(files, runs):
    """A machine's speed drifts, so each round times Py-ART beside our runs. One core each."""
    rows = []
    for _ in range(ROUNDS):
        for chain, (few, many) in runs.items():
            short = run(few, 0)[0]
            pyart = peers.timed(peers.pyart_cappi, files)[0]
            long, peak = run(many, 0)
            step = (long - short) / (MANY - FEW)
            rows.append((chain, step, pyart / step, short - FEW * step, peak))
    table = pd.DataFrame(rows, columns=["chain", "step", "ratio", "start", "peak"])
    for chain, own in table.groupby("chain"):
        show(f"One more step, {chain}", own.step.median(), f"Py-ART / {spread(own.ratio)}")
        show("  starting the run", own.start.median(), f"peak {own.peak.max():.2f} GB")


def compare_readers():
    """What a batch run of the recommended chain reads, against Py-ART's reader of the format."""
    moments = moments_needed(
        qx.batch.load_config(
            CHAINS["recommended"] | {"radars": {"files": "*"}, "quality": {"clean": {}}}
        )
    )
    for pattern, reader in peers.readers().items():
        (path,) = data(pattern)
        file = InputFile(str(path))
        ours = peers.best_of_three(partial(read_file, file, moments=moments))
        theirs = peers.best_of_three(reader, str(path))
        show(f"Reading {path.name[:34]}", ours, f"Py-ART {theirs:.3f} s, {theirs / ours:.1f} times")


def spread(values):
    return f"{values.median():.3g} ({values.min():.3g} to {values.max():.3g})"


def main(scratch):
    os.environ["QPE_XR_CACHE"] = str(scratch / "cache")
    files, (dem,) = data("belgium-2019/*.pvol.hdf"), data("terrain/belgium_30s.tif")
    one, *folders = (replay(files, scratch / f"radar{steps}", steps) for steps in (1, FEW, MANY))
    print(f"belgium-2019, 700 × 700 cells; {machine()}")
    pyart = peers.best_of_three(peers.pyart_cappi, files)
    show("Py-ART, reading and one level", pyart)
    show("Decompressing the files alone", peers.best_of_three(peers.decompress, files))
    cold = first_step(config(one, scratch / "out", dem, BELGIAN_GRID))
    show("First step, empty geometry cache", cold, f"{cold / pyart:.2f} of Py-ART")
    product = xr.load_dataset(next(scratch.glob("out/surface/*.nc")))
    reading = peers.best_of_three(lambda: [read_file(path, moments=()) for path in files])
    writing = peers.best_of_three(qx.to_netcdf, product, scratch / "floor.nc")
    show("The floor: reading, inflating and writing", reading + writing)
    run(config(one, scratch / "out", dem, BELGIAN_GRID, "five indices"), 0)
    runs = {
        chain: [config(folder, scratch / "out", dem, BELGIAN_GRID, chain) for folder in folders]
        for chain in CHAINS
    }
    compare_steps(files, runs)
    compare_readers()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory))
