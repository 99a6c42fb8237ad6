"""The default chain without each of its steps, at the real gauges of De Bilt and Prötzel."""

import time
import warnings

import pandas as pd
from workload import data

import qpe_xr as qx

SHOWN = ["rmse", "ratio", "rmse_ratio", "rmse_ratio_low", "rmse_ratio_high", "n", "verdict"]
DEFAULT = qx.Chain.default()


def trial(title, chain, files, gauges, rival, **options):
    start = time.perf_counter()
    qx.verification.compare({"alone": chain}, files, gauges, band="C", workers=0, **options)
    middle = time.perf_counter()
    candidates = chain.ablations() | {"the paper's chain": rival}
    table = qx.verification.compare(candidates, files, gauges, band="C", workers=0, **options)
    cost = (time.perf_counter() - middle) / (middle - start)
    print(f"{title}: {len(candidates)} candidates cost {cost:.1f} runs")
    print(table[SHOWN].to_dataframe().round(3).to_string(), flush=True)


def main():
    hourly = pd.read_csv(data("de-bilt-2016/gauges.csv")[0], parse_dates=["time"])
    knmi = qx.open_gauges(hourly[hourly.time.dt.minute == 0], "1h")  # DWD's hours end earlier
    daily = qx.open_gauges(data("proetzel-2018/gauges_daily.csv"), "24h")
    cases = {
        "De Bilt": (data("de-bilt-2016/scans/*"), knmi, 2000),
        "Prötzel": (data("proetzel-2018/scans/*.h5")[70:360], daily, 1000),
    }
    paper = qx.Chain.paper()
    for name, (files, gauges, cell) in cases.items():
        alone = DEFAULT.without("adjust"), files, gauges, paper.without("adjust")
        trial(f"{name}, radar alone", *alone, resolution=cell)
        trial(f"{name}, adjusted", DEFAULT, files, gauges, paper, resolution=cell)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
