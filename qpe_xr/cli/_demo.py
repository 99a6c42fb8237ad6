"""``qpe-xr demo``: the whole chain on a simulated network, scored against its true rain."""

from pathlib import Path

import click
import matplotlib
import numpy as np
import xarray as xr

import qpe_xr as qx

from .._core.reflectivity import dbz_to_rate

_STEPS, _INTERVAL = 24, "30min"


def run_demo(out: Path, seed: int) -> None:
    matplotlib.use("Agg")
    click.echo("Simulating three radars, their mountains and 80 gauges for two hours ...")
    network = qx.samples.simulate(out / "simulated", _STEPS, gauge_interval=_INTERVAL, seed=seed)
    truth, gauges = qx.open_field(network.truth), qx.open_gauges(network.gauges)
    click.echo("Rating and compositing (the first run also compiles) ...")
    offsets = qx.radar_offsets(
        [v for paths in network.volumes[::6] for v in _rated(paths, network)]
    )
    series: dict[str, list[xr.Dataset]] = {"cmax": [], "cappi": []}
    for paths in network.volumes:
        volumes = qx.apply_offsets(_rated(paths, network), offsets)
        series["cmax"].append(qx.composite(volumes, truth, "cmax"))
        series["cappi"].append(qx.composite(volumes, truth, "cappi", height=1500, pseudo=True))
    cmax, cappi = (
        xr.concat(maps, "time", "all", ["time_bnds"], "override") for maps in series.values()
    )
    click.echo("Calibrating with the gauges ...")
    rain = qx.estimate(cappi, gauges)
    paper = qx.convert(cappi, qx.calibrate(cappi, gauges)).qprec.accumulate(_INTERVAL)
    for name, product in (("cmax", cmax), ("cappi", cappi), ("rain", rain)):
        qx.to_netcdf(product, out / f"{name}.nc")
    true_rate = _interval_means(truth["rain_rate"])
    _draw(cmax, rain, true_rate, out / "demo.png")
    found = ", ".join(
        f"{k} {v:+.1f} (true {network.offsets[k]:+.0f})"
        for k, v in offsets["offset"].to_series().items()
    )
    click.echo(f"\nRadar offsets in dB: {found}")
    click.echo(f"\nScores against the simulated truth, for {_INTERVAL} means in mm/h:")
    click.echo(f"  {'':24}{'RMSE':>6}{'ratio':>8}{'r':>7}")
    for name, rate in (
        ("Marshall-Palmer", _interval_means(dbz_to_rate(cappi["DBZH"]))),
        ("calibrate and convert", paper.qprec.rate()),
        ("estimate", rain.qprec.rate()),
    ):
        true = true_rate.where(rate.notnull())
        rmse, ratio = np.sqrt(((rate - true) ** 2).mean()), rate.sum() / true.sum()
        click.echo(
            f"  {name:24}{rmse.item():6.2f}{ratio.item():8.2f}{xr.corr(rate, true).item():7.2f}"
        )
    click.echo(f"\nWrote cmax.nc, cappi.nc, rain.nc and demo.png to {out}")


def _rated(paths: list[Path], network: "qx.samples.Network") -> list[xr.DataTree]:
    return [
        volume.qi.clean().qi.distance().qi.similarity().qi.blockage(network.terrain, correct=True)
        for volume in qx.open_volumes(paths, engine="direct")
    ]


def _interval_means(rate: xr.DataArray) -> xr.DataArray:
    return rate.resample(time=_INTERVAL, closed="right", label="right").mean()


def _draw(cmax: xr.Dataset, rain: xr.Dataset, true_rate: xr.DataArray, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 2, figsize=(10.5, 8.6), layout="constrained")
    qx.plot.composite(cmax.isel(time=-1), ax=axes[0])
    qx.plot.field(
        rain.qprec.rate().isel(time=-1).assign_attrs(long_name="Estimated rain"), ax=axes[1, 0]
    )
    qx.plot.field(
        true_rate.isel(time=-1).assign_attrs(long_name="True rain", units="mm h-1"), ax=axes[1, 1]
    )
    figure.suptitle("Simulated network")
    figure.savefig(path, dpi=110)
    plt.close(figure)
