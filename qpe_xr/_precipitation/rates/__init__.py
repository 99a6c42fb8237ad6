"""Rain rates from a radar's moments: ``rate`` applies the published ``relations``."""

from .rate import (
    MOMENTS,
    as_relation,
    rain_rate,
    with_own_rate_reflectivity,
    with_rate_reflectivity,
    with_rates,
)
from .relations import HAIL_CAP
