"""The evidence for the indices, on real files."""

import warnings

import numpy as np
import wradlib
from workload import data

import qpe_xr as qx
from qpe_xr._core.reflectivity import UNDETECT, dbz_to_rate
from qpe_xr._geometry.locate import Locator, take_cells
from qpe_xr._geometry.scan import Scan

warnings.simplefilter("ignore")


def lowest(paths):
    return qx.open_volume(paths)["sweep_0"].to_dataset()


def rain(dbz):
    return dbz_to_rate(dbz.where(dbz > 7).clip(max=55)).sum().item()


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


def cleaning():
    print("Marshall–Palmer rain kept in the lowest sweep: clean, wradlib's filter_gabella")
    wet = [
        *data("belgium-2019/*.pvol.hdf"),
        *data("formats/IDR66*"),
        *data("formats/KLBB*"),
        *data("formats/*ENMI*"),
    ]
    for path in [*data("belgium-2020-dry/*dbzh*"), *data("slovakia/*41*2013*"), *wet]:
        sweep = lowest(path)
        dbz = sweep["DBZH"]
        clutter = wradlib.classify.filter_gabella(
            dbz.values, wsize=5, thrsnorain=0, tr1=6, n_p=8, tr2=1.3
        )
        ours, theirs = (
            rain(kept) / rain(dbz) for kept in (sweep.qi.clean().DBZH, dbz.where(~clutter))
        )
        print(f"  {path.name:48}{ours:7.1%}{theirs:7.1%}")


def spokes_and_polarimetry():
    print("Rain rated under 0.5 in the lowest sweep")
    cases = {
        "spokes": [*data("slovakia/*2013*"), *data("belgium-2019/*.pvol.hdf")],
        "polarimetric": [data("belgium-2020-dry/*130000*"), *data("formats/*.mvol")],
    }
    for index, files in cases.items():
        for paths in files:
            rated = getattr(lowest(paths).qi, index)()
            share = rain(rated["DBZH"].where(rated[f"qi_{index}"] < 0.5)) / rain(rated["DBZH"])
            print(f"  {index:14}{np.ravel(paths)[0].name:48}{share:7.1%}")


def attenuation():
    sweep = lowest(data("formats/*.mvol"))
    phase, echo = (
        sweep.qi.attenuation("X", method)["path_integrated_attenuation"].values[:, -1]
        for method in ("phidp", "reflectivity")
    )
    print(
        f"Bonn X band, loss along each ray: mean {phase.mean():.1f} dB from PHIDP and "
        f"{echo.mean():.1f} dB from reflectivity, r = {correlation(phase, echo):.2f}"
    )


def cloud_type():
    sweep, product = (
        lowest(data("belgium-2013/*.hdf")),
        qx.open_cloud_product(data("belgium-2013/*.h5")[0]),
    )
    classes = take_cells(product.values, Locator(product).cells_under(Scan.of(sweep)))
    echo = sweep["DBZH"].values > UNDETECT
    # wradlib wants the classes of 2013, and by default doubts only the cloud-free ones, 1 to 4.
    theirs = wradlib.classify.filter_cloudtype(
        sweep["DBZH"].values, np.where(classes <= 4, classes, 8), thrs=UNDETECT
    )
    print(
        f"belgium-2013, echo under a clear sky\n  {'filter_cloudtype':26}{theirs[echo].mean():7.1%}"
    )
    for label, options in (
        ("defaults", {}),
        ("no tolerance or parallax", {"tolerance": 0, "parallax": False}),
    ):
        ours = sweep.qi.cloud_type(product, **options)["qi_cloud_type"].values < 0.05
        agreement = (ours == theirs)[echo].mean()
        print(f"  {label:26}{ours[echo].mean():7.1%}; they agree on {agreement:.1%}")


def average():
    sweeps = [lowest(path).qi.similarity() for path in data("belgium-2020-dry/*dbzh*")]
    quality = sweeps[-1].qi.average(sweeps, of="similarity")["qi_average"].values
    strong = np.sum([sweep["DBZH"] > 20 for sweep in sweeps], axis=0)
    found = [np.median(quality[strong == count]) for count in (8, 1, 0)]
    print(
        "belgium-2020-dry, median qi_average of bins over 20 dBZ in 8, 1 and 0 of 8 scans:",
        np.round(found, 2),
    )


def offsets():
    volumes = [v.qi.similarity() for v in qx.open_volumes(data("belgium-2019/*.pvol.hdf"))]
    before = qx.radar_offsets(volumes, "behel")
    after = qx.radar_offsets(
        qx.apply_offsets(volumes, {"behel": 0, "bejab": 0, "bewid": -3}), "behel"
    )
    print(f"belgium-2019, offsets against behel\n{before.to_dataframe().round(2).to_string()}")
    found = (after - before)["offset"].sel(radar="bewid").item()
    print(f"  3 dB added to bewid is found as {found:.2f} dB")


for report in (cleaning, spokes_and_polarimetry, attenuation, cloud_type, average, offsets):
    report()
