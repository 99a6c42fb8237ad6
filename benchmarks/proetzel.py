"""From the polar scans of Prötzel to 30 real daily gauges: the default chain and simpler ones."""

import warnings

import pandas as pd
from workload import data

import qpe_xr as qx
from qpe_xr.verification import cross_validate, scores

CHAINS = {
    "no index": lambda sweep: sweep,
    "clean, distance, similarity": lambda sweep: sweep.qi.clean().qi.distance().qi.similarity(),
    "prepare, without a band": lambda sweep: sweep.qi.prepare(),
    "prepare": lambda sweep: sweep.qi.prepare(band="C"),
}


def main():
    paths, (table,) = data("proetzel-2018/scans/*.h5"), data("proetzel-2018/gauges_daily.csv")
    volumes = qx.open_volumes(paths)
    grid, gauges, rows = qx.grid_covering(volumes[0], 1000), qx.open_gauges(table, "24h"), {}
    for name, chain in CHAINS.items():
        product = ("surface", "RATE") if "prepare" in name else ("ppi", "DBZH")
        radar = qx.composite(
            map(chain, volumes), grid, product[0], variable=product[1], step="5min"
        )
        rows[name] = {
            m: scores(cross_validate(radar, gauges, m, folds=10)).rmse
            for m in ("raw", "ked", "estimate")
        }
    print(f"RMSE in mm at hidden gauges\n{pd.DataFrame(rows).T.round(2).to_string()}")
    points = qx.open_gauges(data("proetzel-2018/rw_points.csv"))
    alone = scores(qx.rain(paths, band="C", interval="1h", offset="50min"), points)
    print(f"Unadjusted hours against RADOLAN's cells\n{alone.round(3).to_string()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
