"""How the gauges around a point correct the field there, in one step.

``neighbours`` leads. It does the ``kriging`` of the ``predictors`` with their ``correlation``, in
``tiles``. ``fallback`` gives the rain from the gauges alone.
"""

from .correlation import correlations
from .fallback import Fallback, fit_fallback
from .kriging import DRIFT_DEVIATIONS, EVERYWHERE, LONG, NUGGET, SHORT, Model, prior_variances
from .neighbours import Kriged, Neighbours, Readings, at_gauges, local_weights
from .predictors import CORE, predictors_at, rate_at_gauges
from .tiles import split
