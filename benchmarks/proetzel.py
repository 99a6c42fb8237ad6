"""From the polar scans of Prötzel to 30 real daily gauges: what each index and correction does."""

import warnings

import pandas as pd
from workload import data

import qpe_xr as qx
from qpe_xr.verification import cross_validate, scores

CHAINS = {
    "no index": [],
    "distance": ["distance"],
    "distance, similarity": ["distance", "similarity"],
    "+ clean": ["clean", "distance", "similarity"],
    "+ clean, spikes replaced": ["clean", "distance", "replace"],
    "+ clean, attenuation": ["clean", "distance", "similarity", "attenuation"],
}
STEPS = {
    "replace": lambda sweep: sweep.qi.similarity(replace_below=0.2),
    "attenuation": lambda sweep: sweep.qi.attenuation("C", correct=True),
}


def field(sweeps, grid, steps):
    for step in steps:
        sweeps = [STEPS[step](one) if step in STEPS else getattr(one.qi, step)() for one in sweeps]
    return qx.composite(sweeps, grid, "ppi", step="5min")


def main():
    paths, (table,) = data("proetzel-2018/scans/*.h5"), data("proetzel-2018/gauges_daily.csv")
    sweeps = [
        qx.open_volume(path, engine="direct")["sweep_0"].to_dataset(inherit="all_coords")
        for path in paths
    ]
    grid, gauges, rows = qx.grid_covering(sweeps[:1], 1000), qx.open_gauges(table, "24h"), {}
    for name, chain in CHAINS.items():
        radar = field(sweeps, grid, chain)
        rows[name] = {
            m: scores(cross_validate(radar, gauges, m, folds=10)).rmse
            for m in ("raw", "ked", "estimate")
        }
        print(name, pd.Series(rows[name]).round(2).to_dict(), flush=True)
    print(f"RMSE in mm at hidden gauges\n{pd.DataFrame(rows).T.round(2).to_string()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
