"""A reader for each radar format. Each gives the ``RawSweep`` of ``raw``, unchecked."""

from .cfradial import MOMENT_NAMES, read_cfradial, scanned_gates, wavelength_of
from .gamic import read_gamic
from .iris import read_iris
from .knmi import gain_and_offset, knmi_time, read_knmi
from .nexrad import read_nexrad, site_of_station
from .odim import decode, read_odim
from .odim_header import numbered, odim_time, read_outline, source_identifiers
from .others import read_through_xradar
from .rainbow import read_rainbow
from .raw import REFLECTIVITIES, RawSweep
from .uf import read_uf
