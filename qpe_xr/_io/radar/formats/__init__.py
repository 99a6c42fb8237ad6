"""A reader for each radar format. Each gives the ``RawSweep`` of ``raw``, unchecked."""

from .cfradial import read_cfradial
from .gamic import read_gamic
from .iris import read_iris
from .knmi import read_knmi
from .nexrad import read_nexrad, site_of_station
from .odim import read_odim
from .odim_header import source_identifiers
from .others import read_through_xradar
from .rainbow import read_rainbow
from .raw import REFLECTIVITIES, RawSweep
from .uf import read_uf
