"""The products. Each takes a radar's sweeps to the cells around it, as ``product`` lays down."""

from .cappi import Cappi
from .cmax import Cmax
from .pp import PrecipitationPotential
from .ppi import Ppi
from .product import AVERAGES, NO_SETTINGS, Product
from .surface import CORRECTION_LIMITS, Surface, has_weights
