"""Rain rates from a radar's moments: ``rate`` applies the published ``relations``."""

from .rate import MOMENTS, rain_rate, with_rates
from .relations import HAIL_CAP
