"""What is made of rain: sums, quantiles, ensembles and catchments, behind ``qprec``."""

from .accessor import RainAccessor
from .accumulate import accumulate
from .distribution import (
    amount,
    chance_above,
    crps_values,
    evaluate,
    gamma_parameters,
    rate,
    rate_at_level,
)
from .ensemble import ensemble
