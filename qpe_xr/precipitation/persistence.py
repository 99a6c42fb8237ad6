"""How errors at one place persist in time, which decides the uncertainty of sums."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.times import HOUR

_LASTING_LAGS = range(4, 25)
_PRIOR_PAIRS = 30


class Persistence(NamedTuple):
    """Errors ``lag`` hours apart correlate by ``lasting + (1 − lasting) exp(−lag / hours)``."""

    lasting: float = 0.15
    hours: float = 1.0

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Persistence":
        usual = cls()
        return cls(*(float(attrs.get(key, value)) for key, value in usual.attrs().items()))

    def attrs(self) -> dict[str, float]:
        return {"error_lasting_share": self.lasting, "error_decay_hours": self.hours}


def fit_persistence(errors: np.ndarray, ends: np.ndarray, interval: np.timedelta64) -> Persistence:
    """From errors on (time, id), NaN where unknown or dry, shrunk to the defaults."""
    usual, hours = Persistence(), float(interval / HOUR)
    numbers = (ends - ends[0]) // interval
    # Roots keep one storm from deciding all.
    damped = np.sign(errors) * np.sqrt(np.abs(errors))

    def correlation(lags: range, prior: float) -> float:
        sums = np.zeros(4)
        for lag in lags:
            _, early, late = np.intersect1d(numbers + lag, numbers, return_indices=True)
            both = np.isfinite(damped[early] + damped[late])
            a, b = damped[early][both], damped[late][both]
            sums += a @ b, a @ a, b @ b, a.size / len(lags)
        seen = sums[0] / max(np.sqrt(sums[1] * sums[2]), 1e-12)
        return float((sums[3] * seen + _PRIOR_PAIRS * prior) / (sums[3] + _PRIOR_PAIRS))

    lasting = float(np.clip(correlation(_LASTING_LAGS, usual.lasting), 0.05, 0.95))
    following = correlation(range(1, 2), lasting + (1 - lasting) * np.exp(-hours / usual.hours))
    fading = np.clip((following - lasting) / (1 - lasting), 0.05, 0.95)
    return Persistence(round(lasting, 4), round(float(-hours / np.log(fading)), 4))
