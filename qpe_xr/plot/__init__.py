"""Plots in one call. Each takes ``ax=``, returns its axes, and works offline.

Dry is white, and missing is grey.
"""

from ._charts import calibration, deviations, profile, reliability, series
from ._comparison import comparison
from ._maps import composite, field, rain, ratios
from ._quicklook import quicklook
from ._sweep import sweep

__all__ = [
    "calibration",
    "comparison",
    "composite",
    "deviations",
    "field",
    "profile",
    "quicklook",
    "rain",
    "ratios",
    "reliability",
    "series",
    "sweep",
]
