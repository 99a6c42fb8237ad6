"""How much of the skill of ``estimate`` comes from choosing its priors on the cases that score it.

Sets of priors are drawn far around the shipped ones, which are not among them. For each case, the
sets that do best on the other cases are chosen, and scored on the case that was left out.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from cases import load_cases

from qpe_xr._precipitation.estimation.local import kriging, predictors
from qpe_xr.verification import cross_validate, scores

SPREAD, CHOSEN = 0.7, 3  # of the log of each deviation; sets that are averaged


def main(count):
    cases, dice = load_cases(), np.random.default_rng(0)

    def errors(method):
        return {
            n: scores(cross_validate(c.radar, c.gauges, method, folds=c.folds)).rmse
            for n, c in cases.items()
        }

    ked, rows = pd.Series(errors("ked")), []
    priors = [(array, array.copy()) for array in (kriging.DEVIATIONS, kriging.DRIFT_DEVIATIONS)]
    for _ in range(count):
        for array, shipped in priors:
            array[...] = shipped * dice.lognormal(0, SPREAD, shipped.shape)
        predictors._CORE_GAIN, predictors._WIDESPREAD_SHARE = dice.uniform([0.9, 0.5], [1.2, 1.5])
        rows.append(pd.Series(errors("estimate")) / ked)
    logs = np.log(pd.DataFrame(rows))
    left_out = {
        n: logs[n][logs.drop(columns=n).mean(axis=1).nsmallest(CHOSEN).index].mean() for n in cases
    }
    table = pd.DataFrame({"case left out": left_out, "any set": logs.mean()})
    table.loc["geometric mean"] = table.mean()
    print(f"RMSE / KED's, from {count} sets\n{np.exp(table).round(3).to_string()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if sys.argv[1:] else 12)
