"""Rain at hidden gauges on the four real cases, beside the usual baselines."""

import json
import time

import numpy as np
import pandas as pd
from scipy.stats import gmean
from workload import data, machine

import qpe_xr as qx
from qpe_xr.verification import METHODS, cross_validate, scores


def load(folder):
    gauges = qx.open_gauges(
        folder / "gauges.csv", json.loads((folder / "case.json").read_text())["interval"]
    )
    folds = pd.read_csv(folder / "gauges.csv", dtype={"id": str}).groupby("id")["fold"].first()
    return qx.open_field(folder / "radar.nc")["rain_rate"], gauges, folds


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string()}")


cases = {folder.name: load(folder) for folder in data("gauge-cases/*")}
hidden = {
    (name, method): cross_validate(radar, gauges, method, folds=folds)
    for name, (radar, gauges, folds) in cases.items()
    for method in METHODS
}
scored = pd.DataFrame({key: scores(rain) for key, rain in hidden.items()})
rmse, mae, crps, outside, wet = (
    scored.loc[key].unstack(0).loc[list(METHODS)]
    for key in ("rmse", "mae", "crps", "outside", "outside_wet")
)
ours = ["estimate", "paper"]
show("RMSE in mm", rmse)
for title, ratios in (
    ("RMSE / KED's", rmse / rmse.loc["ked"]),
    ("CRPS / KED's MAE", crps.loc[ours] / mae.loc["ked"]),
):
    show(title, ratios.assign(geometric_mean=gmean(ratios, axis=1)))
show("Share outside the central 95% interval", outside.loc[ours])
show("The same, of wet readings", wet.loc[ours])

daily_gauges = qx.sum_gauges(cases["gothenburg"][1], "24h")
daily = {
    method: scores(hidden["gothenburg", method].qprec.accumulate("24h"), daily_gauges)
    for method in ours
}
show("Gothenburg's 24 h sums", pd.DataFrame(daily).T[["n", "rmse", "outside", "outside_wet"]])

changes = {}
for name, (radar, gauges, folds) in cases.items():
    noise = radar.copy(data=np.random.default_rng(0).normal(250, 20, radar.shape)).assign_attrs(
        units="K"
    )
    alone = hidden[name, "estimate"]
    useless, twice = (
        cross_validate({"radar": radar, "other": other}, gauges, folds=folds)
        for other in (noise, radar)
    )
    widths = [
        rain.qprec.quantile([0.025, 0.975]).diff("quantile").mean().item()
        for rain in (twice, alone)
    ]
    changes[name] = {
        "RMSE with a useless source": scores(useless).rmse / scores(alone).rmse,
        "width with a twin": widths[0] / widths[1],
    }
show("Against the radar alone", pd.DataFrame(changes))

radar, gauges, _ = cases["germany"]
began = time.perf_counter()
qx.estimate(radar, gauges)
print(f"\nOne 900 × 900 map with 1,142 gauges: {time.perf_counter() - began:.1f} s; {machine()}")
