"""What is made of rain: sums, quantiles, ensembles and catchments, behind ``qprec``."""

from .accessor import RainAccessor
from .accumulate import Sum, accumulate, sums_over
from .catchments import catchment_shares, means_over
from .distribution import (
    amount,
    chance_above,
    crps_values,
    evaluate,
    exceedance,
    gamma_parameters,
    quantile,
    rate,
    rate_at_level,
)
from .ensemble import ensemble
from .extremes import HIGHEST, ITS_END, highest_after, highest_of_table, label_highest, steps_in
from .motion import FASTEST, TILE, rain_along_motion, source_along_motion
