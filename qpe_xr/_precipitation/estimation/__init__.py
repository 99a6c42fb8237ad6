"""``estimate``: the fields are blended, the gauges correct the blend, and its errors are learnt."""

from .estimate import estimate, rain_from
from .networks import Networks, named_networks
