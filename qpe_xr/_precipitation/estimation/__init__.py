"""``estimate``: the fields are blended, the gauges correct the blend, and its errors are learnt."""

from .estimate import calendar_of, estimate, rain_from
from .networks import Networks, named_networks
from .targets import Points, point_layout
