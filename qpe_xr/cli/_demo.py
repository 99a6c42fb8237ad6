"""``qpe-xr demo``: the whole chain on a simulated network, scored against its true rain."""

from pathlib import Path

import click
import matplotlib
import numpy as np
import xarray as xr

import qpe_xr as qx

from .._core.reflectivity import dbz_to_rate
from ..samples import _world as world
from ._compile_ahead import compiling_ahead

_STEPS, _INTERVAL = 8, "10min"
_CONFIG = """# The demo's run, on simulated data. Repeat it with `qpe-xr run qpe-xr.toml`.
version = 1

[radars]
files = ["simulated/radar/*.h5"]
offsets = "offsets.nc"

[grid]
crs = "{crs}"
bounds = [-120e3, -120e3, 120e3, 120e3]
resolution = 2000

[terrain]
dem = "simulated/terrain.tif"

[quality]
prepare = {{}}

[products]
surface = {{}}
cmax = {{}}
cappi = {{ height = 1500, pseudo = true }}

[precipitation]
input = "surface"
gauges = "simulated/gauges.csv"

[output]
directory = "run"
"""


def run_demo(out: Path, seed: int) -> None:
    with compiling_ahead(from_the_start=True):
        _run(out, seed)


def _run(out: Path, seed: int) -> None:
    matplotlib.use("Agg")
    click.echo("Simulating three radars, their mountains, birds and 80 gauges for 40 minutes ...")
    network = qx.samples.simulate(
        out / "simulated", _STEPS, gauge_interval=_INTERVAL, seed=seed, birds=True, attenuation=True
    )
    truth, gauges = qx.open_field(network.truth), qx.open_gauges(network.gauges)
    click.echo("Comparing the radars (the first run also compiles) ...")
    offsets = qx.radar_offsets(
        [v for paths in network.volumes[::4] for v in _rated(paths, network)]
    )
    qx.to_netcdf(offsets, out / "offsets.nc")
    config = out / "qpe-xr.toml"
    config.write_text(_CONFIG.format(crs=world.CRS), "utf-8")
    click.echo("Compositing, and adjusting to the gauges ...")
    qx.batch.run(config, 0, overwrite=True)
    surface, cmax, cappi, rain = (
        qx.batch.open_output(config, name).load()
        for name in ("surface", "cmax", "cappi", "precipitation")
    )
    paper = qx.convert(surface, qx.calibrate(surface, gauges)).qprec.accumulate(_INTERVAL)
    qx.report.write_report(config, out / "report.html", title="Simulated radar network")
    for name, product in (("surface", surface), ("cmax", cmax), ("cappi", cappi), ("rain", rain)):
        qx.to_netcdf(product, out / f"{name}.nc")
    true_rate = _interval_means(truth["rain_rate"])
    _draw(surface, rain, true_rate, out / "demo.png")
    found = ", ".join(
        f"{k} {v:+.1f} (true {network.offsets[k]:+.0f})"
        for k, v in offsets["offset"].to_series().items()
    )
    click.echo(f"\nRadar offsets in dB: {found}")
    click.echo(f"\nScores against the simulated truth, for {_INTERVAL} means in mm/h:")
    click.echo(f"  {'':24}{'RMSE':>6}{'ratio':>8}{'r':>7}")
    for name, rate in (
        ("Marshall-Palmer, as read", _interval_means(_plain_rain(network, surface))),
        ("radar alone, prepared", _interval_means(surface["RATE"])),
        ("calibrate and convert", paper.qprec.rate()),
        ("estimate", rain.qprec.rate()),
    ):
        true = true_rate.where(rate.notnull())
        rmse, ratio = np.sqrt(((rate - true) ** 2).mean()), rate.sum() / true.sum()
        click.echo(
            f"  {name:24}{rmse.item():6.2f}{ratio.item():8.2f}{xr.corr(rate, true).item():7.2f}"
        )
    click.echo(f"\nWrote report.html, demo.png, rain.nc and three composites to {out}")


def _rated(paths: list[Path], network: "qx.samples.Network") -> list[xr.DataTree]:
    return [one.qi.prepare(network.terrain) for one in qx.open_volumes(paths)]


def _plain_rain(network: "qx.samples.Network", grid: xr.Dataset) -> xr.DataArray:
    """Of the lowest sweeps, with no index and no correction."""
    scans = [
        qx.composite(qx.open_volumes(paths), grid, "ppi", time=time)["DBZH"]
        for time, paths in zip(network.times, network.volumes, strict=True)
    ]
    return dbz_to_rate(xr.concat(scans, "time", coords="minimal", compat="override"))


def _interval_means(rate: xr.DataArray) -> xr.DataArray:
    return rate.resample(time=_INTERVAL, closed="right", label="right").mean()


def _draw(surface: xr.Dataset, rain: xr.Dataset, true_rate: xr.DataArray, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 2, figsize=(10.5, 8.6), layout="constrained")
    qx.plot.composite(surface.isel(time=-1), ax=axes[0])
    qx.plot.field(
        rain.qprec.rate().isel(time=-1).assign_attrs(long_name="Estimated rain"), ax=axes[1, 0]
    )
    qx.plot.field(
        true_rate.isel(time=-1).assign_attrs(long_name="True rain", units="mm h-1"), ax=axes[1, 1]
    )
    figure.suptitle("Simulated network")
    figure.savefig(path, dpi=110)
    plt.close(figure)
