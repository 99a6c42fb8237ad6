"""What indices and merge methods do to a day of rain on the simulated network."""

import sys
import tempfile

import numpy as np
import xarray as xr

import qpe_xr as qx
from qpe_xr._core.reflectivity import dbz_to_rate


def series(network):
    return (qx.open_volumes(paths, engine="direct") for paths in network.volumes)


def merge_methods(network, truth):
    rates = {"weighted": [], "maximum": [], "nearest": [], "best": []}
    for volumes in series(network):
        rated = [v.qi.distance().qi.blockage(correct=True).qi.similarity() for v in volumes]
        stack = qx.to_grid(rated, truth, "cappi", pseudo=True)
        for method, maps in rates.items():
            maps.append(dbz_to_rate(qx.merge_radars(stack, method)["DBZH"]))
    print("\nMarshall–Palmer 24 h sums against the truth: RMSE in mm, ratio, share within 0.8–1.2")
    true = truth["rain_rate"].mean("time") * 24
    for method, maps in rates.items():
        total = xr.concat(maps, "time").mean("time") * 24
        rmse, ratio = np.sqrt(((total - true) ** 2).mean()), total.sum() / true.sum()
        print(
            f"  {method:14}{rmse.item():6.1f}{ratio.item():6.2f}{(abs(total / true - 1) <= 0.2).mean().item():6.0%}"
        )


with tempfile.TemporaryDirectory() as directory:
    network = qx.samples.simulate(directory, 144, step="10min", gauges=200, gauge_interval="1h")
    qx.set_options(dem=network.terrain)
    truth = qx.open_field(network.truth)
    ratios = qx.verification.ablation(series(network), truth, qx.open_gauges(network.gauges))
    print("SIMULATED. Calibrated 24 h sums at 200 gauges: share within 0.8–1.2, s.d. of the ratio")
    for stage, share, spread in zip(
        ratios["stage"].values,
        ratios["share"].values,
        ratios["ratio"].std("id").values,
        strict=True,
    ):
        print(f"  {stage:14}{share:6.0%}{spread:7.3f}")
    if len(sys.argv) > 1:
        figure = qx.plot.ratios(ratios)[0].figure
        figure.suptitle("Simulated network, 24 h sums")
        figure.savefig(sys.argv[1], dpi=90)
    merge_methods(network, truth)
