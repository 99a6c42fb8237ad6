"""What further networks and fields bring, as RMSE at hidden gauges in the real cases."""

import warnings

import numpy as np
from cases import load_cases, rmse
from workload import data

import qpe_xr as qx

STEPS_IN_A_SUM = {"nrw-2018": 23, "emilia": 11, "borderland-2019": 24, "valparaiso-persianncdr": 7}
LINKS = {"gothenburg-0827": ("openMRG*", "mm/h"), "emilia": ("openrainer*", "mm")}


def hidden_rmse(case, networks_of):
    amounts, folds = np.empty(case.observed.shape), case.folds[case.gauges.id.values].values
    for fold in np.unique(folds):
        known, hidden = (case.gauges.isel(id=mask) for mask in (folds != fold, folds == fold))
        rain = qx.estimate(case.radar, networks_of(known), at=hidden)
        amounts[:, folds == fold] = case.amounts(rain)
    return rmse(case, amounts)


def every(gauges, nth):
    return gauges.isel(id=slice(None, None, nth))


def with_sums(case, steps):
    """One gauge in eight keeps its interval, and the others give only sums of ``steps``."""
    times = case.gauges.time.values
    length = steps * np.diff(times).min()
    offset = (times[-1] - np.datetime64(0, "s")) % length

    def both(known):
        others = known.drop_sel(id=every(known, 8).id)
        return {"few": every(known, 8), "sums": qx.sum_gauges(others, length, offset)}

    return hidden_rmse(case, both) / hidden_rmse(case, lambda known: every(known, 8))


def with_network(case, network, nth=1):
    both = hidden_rmse(case, lambda known: {"gauges": every(known, nth), "further": network})
    return both / hidden_rmse(case, lambda known: every(known, nth))


def near(case, network, degrees=0.4):
    """The case, scored only at the gauges around a network."""
    east, north = (case.gauges[key].values - network[key].values.mean() for key in ("lon", "lat"))
    is_near = np.hypot(east * np.cos(np.radians(case.gauges.lat.values)), north) < degrees
    return case._replace(observed=np.where(is_near, case.observed, np.nan))


def main():
    cases = load_cases()
    private = qx.open_gauges(data("gauge-files/pws_5min_20170223.nc"))
    for nth in (1, 4, 16):
        ratio = with_network(near(cases["netherlands-0223"], private), private, nth)
        print(f"Private stations, near Amsterdam, with one gauge in {nth}: {ratio:.3f}")
    for name, steps in STEPS_IN_A_SUM.items():
        print(f"Sums of {steps} steps, {name}: {with_sums(cases[name], steps):.3f}")
    for name, (pattern, units) in LINKS.items():
        case, links = cases[name], qx.open_links(data(f"links/{pattern}"), units)
        alone = rmse(case, case.amounts(qx.estimate(case.radar, links, at=case.gauges)))
        print(f"Links, {name}: ÷ the raw radar {alone / rmse(case, case.raw):.3f}", end="; ")
        print(f"with gauges, ÷ those alone {with_network(case, links):.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
