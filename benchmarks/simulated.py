"""What indices and merge methods do to a day of rain on the simulated network."""

import sys
import tempfile

import numpy as np
import xarray as xr

import qpe_xr as qx
from qpe_xr._core.reflectivity import dbz_to_rate


def series(network, offsets):
    for paths in network.volumes:
        yield qx.apply_offsets(qx.open_volumes(paths), offsets)


def merge_methods(network, offsets, truth):
    rates = {"weighted": [], "maximum": [], "nearest": [], "best": []}
    for volumes in series(network, offsets):
        rated = [v.qi.distance().qi.blockage(correct=True).qi.similarity() for v in volumes]
        stack = qx.to_grid(rated, truth, "cappi", pseudo=True)
        for method, maps in rates.items():
            maps.append(dbz_to_rate(qx.merge_radars(stack, method)["DBZH"]))
    print("Marshall–Palmer 24 h sums against the truth: RMSE in mm, ratio, share within 0.8–1.2")
    true = truth["rain_rate"].mean("time") * 24
    for method, maps in rates.items():
        total = xr.concat(maps, "time").mean("time") * 24
        rmse, ratio = np.sqrt(((total - true) ** 2).mean()), total.sum() / true.sum()
        share = (abs(total / true - 1) <= 0.2).mean()
        print(f"  {method:14}{rmse.item():6.1f}{ratio.item():6.2f}{share.item():6.0%}")


def ablation(network, offsets, truth):
    gauges = qx.open_gauges(network.gauges)
    ratios = qx.verification.ablation(series(network, offsets), truth, gauges)
    print("Calibrated 24 h sums at 200 gauges: share within 0.8–1.2, s.d. of the ratio")
    for name in ratios["stage"].values:
        stage = ratios.sel(stage=name)
        print(f"  {name:14}{stage['share'].item():6.0%}{stage['ratio'].std().item():7.3f}")
    return ratios


with tempfile.TemporaryDirectory() as directory:
    network = qx.samples.simulate(directory, 144, step="10min", gauges=200, gauge_interval="1h")
    qx.set_options(dem=network.terrain)
    truth = qx.open_field(network.truth)
    sample = [volume for paths in network.volumes[::24] for volume in qx.open_volumes(paths)]
    found = qx.radar_offsets(
        [volume.qi.similarity().qi.blockage(correct=True) for volume in sample]
    )
    for title, offsets in (("as they are", found * 0), ("levelled by radar_offsets", found)):
        print(f"\nSIMULATED, radars {title}")
        ratios = ablation(network, offsets, truth)
        merge_methods(network, offsets, truth)
    if len(sys.argv) > 1:
        figure = qx.plot.ratios(ratios)[0].figure
        figure.suptitle("Simulated network, 24 h sums")
        figure.savefig(sys.argv[1], dpi=90)
