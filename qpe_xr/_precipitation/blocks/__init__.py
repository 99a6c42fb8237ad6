"""The paper's plain method: ``calibrate`` fits the ``curves``, then ``convert`` and ``combine``."""

from .calibrate import Pairs, calibrate, calibration_of, curves_of
from .combine import combine
from .convert import convert, convert_values, converted
from .curves import Curves, marshall_palmer_prior, skill_of
