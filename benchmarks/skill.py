"""Rain at hidden gauges on the real cases, beside the usual baselines.

With ``fitted``, also beside KED with a variogram that GSTools fits.
"""

import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import peers
from cases import area_intervals, kept_in_cores, load_cases, on_dry_ground, rmse, with_twenty_gauges

import qpe_xr as qx
from qpe_xr._geometry.locate import Locator
from qpe_xr.verification import METHODS, cross_validate, scores


def fitted_ked(case):
    amounts, folds = np.full(case.observed.shape, np.nan), case.folds[case.gauges.id.values].values
    for step, (read, radar) in enumerate(zip(case.observed, case.raw, strict=True)):
        present = np.isfinite(read + radar)
        for fold in np.unique(folds[present]):
            known, hidden = present & (folds != fold), present & (folds == fold)
            inputs = (
                case.places[known],
                radar[known],
                read[known],
                case.places[hidden],
                radar[hidden],
            )
            amounts[step, hidden] = peers.fitted_ked(*inputs)
    return amounts


def trials(case):
    hidden = {
        method: cross_validate(case.radar, case.gauges, method, folds=case.folds)
        for method in METHODS
    }
    scored = {method: scores(rain) for method, rain in hidden.items()}
    ours, ked = scored["estimate"], scored["ked"]
    fitted = rmse(case, fitted_ked(case)) if "fitted" in sys.argv else np.nan
    usual = [one for method, one in scored.items() if method not in ("estimate", "paper")]
    inside, width, single = area_intervals(case)
    return {f"RMSE / KED's: {method}": one.rmse / ked.rmse for method, one in scored.items()} | {
        "RMSE / KED's: fitted KED": fitted / ked.rmse,
        "estimate / fitted KED": ours.rmse / fitted,
        "RMSE in mm": ours.rmse,
        "RMSE / the best baseline's": ours.rmse / min(one.rmse for one in usual),
        "CRPS / the best MAE": ours.crps / min(one.mae for one in usual),
        "outside the 95% interval": ours.outside,
        "the same, without gauges": scores(
            qx.estimate(case.radar, at=case.gauges), case.gauges
        ).outside,
        "rain kept in cores": kept_in_cores(case, case.amounts(hidden["estimate"])),
        "20 gauges: RMSE / raw": with_twenty_gauges(case),
        "dry ground, mm/h": on_dry_ground(case),
        "areas: number": inside.size,
        "areas: inside the 90% interval": inside.mean(),
        "areas: width / single": width.sum() / single.sum(),
    }


def costs(case):
    print(f"The German map: {peers.best_of_three(qx.estimate, case.radar, case.gauges):.2f} s")
    members = qx.estimate(case.radar, case.gauges).qprec.ensemble(50)
    print(
        f"Fifty members: {peers.timed(lambda: members.compute(scheduler='synchronous'))[0]:.0f} s"
    )
    dice, rates = np.random.default_rng(0), case.radar.values[0]
    lon, lat = Locator(case.radar).lonlat()
    for count in (2000, 20_000):
        cells = dice.choice(np.flatnonzero(np.isfinite(rates)), count, replace=False)
        table = {
            "id": range(count),
            "lon": lon.flat[cells],
            "lat": lat.flat[cells],
            "time": case.gauges.time.values[0],
        }
        table["rainfall_amount"] = (rates.flat[cells] * dice.lognormal(0, 0.4, count)).round(1)
        gauges = qx.open_gauges(pd.DataFrame(table), "1h")
        tracemalloc.start()
        qx.estimate(case.radar, gauges)
        peak = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
        print(
            f"{count} simulated gauges: "
            f"{peers.timed(qx.estimate, case.radar, gauges)[0]:.1f} s, {peak:.2f} GB of arrays"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = load_cases()
    table = pd.DataFrame({name: trials(case) for name, case in cases.items()})
    table["geometric mean"] = np.exp(np.log(table.where(table > 0)).mean(axis=1))
    print(table.round(3).to_string())
    costs(cases["germany"])
