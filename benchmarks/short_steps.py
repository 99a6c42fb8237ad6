"""Steps that are shorter than the gauges', and what motion does for scans that lie far apart."""

import time
import warnings

import numpy as np
from cases import load_cases, rmse
from workload import data

import qpe_xr as qx

STEPS_IN_A_SUM = {"emilia": 11, "gothenburg-0827": 4, "luxembourg": 6, "nrw-2018": 23}


def shared(case, steps):
    """The RMSE over the simple rule's, and the share of readings outside the 95% interval."""
    times, folds = case.gauges.time.values, case.folds[case.gauges.id.values].values
    step = np.diff(times).min()
    offset = (times[-1] - np.datetime64(0, "s")) % (steps * step)
    sums = qx.sum_gauges(case.gauges, steps * step, offset)
    owner = sums.time.values.searchsorted(times)
    ours, long, low, high = np.full((4, *case.observed.shape), np.nan)
    for fold in np.unique(folds):
        known, hidden = sums.isel(id=folds != fold), folds == fold
        at = case.gauges.isel(id=hidden)
        short = qx.estimate(case.radar, known, at=at, interval=step)
        ours[:, hidden] = case.amounts(short)
        band = short.qprec.quantile([0.025, 0.975], "amount").reindex(time=times)
        low[:, hidden], high[:, hidden] = band.transpose("quantile", "time", "id").values
        whole = qx.estimate(case.radar, known, at=at).rainfall_amount
        long[:, hidden] = whole.reindex(time=sums.time).values[owner]
    radar = case.raw * (case.raw > 0.02 * step / np.timedelta64(1, "h"))
    totals = np.array([radar[owner == own].sum(axis=0) for own in owner])
    simple = long * np.where(totals > 0, radar / np.maximum(totals, 1e-9), 1 / steps)
    is_whole = (np.bincount(owner)[owner] == steps)[:, None] & np.isfinite(simple + case.observed)
    case = case._replace(observed=np.where(is_whole, case.observed, np.nan))
    outside = (case.observed < low - 0.05) | (case.observed > high + 0.05)
    return rmse(case, ours) / rmse(case, simple), outside[is_whole].mean()


def motion():
    files, default = data("swabia-2008/scans/defbg*"), qx.Chain.default()
    hours, seconds = {}, {}
    for name, chain in [("moved", default), ("plain", default.without("motion"))] * 3:
        for nth in (1, 3):
            start = time.process_time()
            rain = qx.rain(files[::nth], chain=chain, band="C", interval="1h", workers=0)
            hours[name, nth] = rain.rainfall_amount.dropna("time", how="all")
            seconds.setdefault((name, nth), []).append(time.process_time() - start)
    truth = hours["moved", 1]
    moved, plain = (
        ((hours[name, 3] - truth) ** 2).where(truth > 1).mean() for name in ("moved", "plain")
    )
    print(f"Every third scan: RMSE {(moved / plain) ** 0.5:.2f} of that without motion")
    print(f"All scans: the total is {truth.sum() / hours['plain', 1].sum():.4f} of that without")
    print(f"Its share of the time: {1 - min(seconds['plain', 1]) / min(seconds['moved', 1]):.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = load_cases()
    for name, steps in STEPS_IN_A_SUM.items():
        print("{}: RMSE {:.3f}, outside {:.1%}".format(name, *shared(cases[name], steps)))
    motion()
