"""Short cuts through HDF5, each of which hands an unusual case to the library.

``files`` opens them and reads attributes, by ``header`` where it can. ``arrays`` does the filters.
``netcdf`` checks what a file claims before xarray reads it.
"""

from .arrays import array_id, read_array, write_array
from .files import LOCK, Image, add_text, attributes, has_member, is_hdf5, text, write_attributes
from .netcdf import load_result, open_netcdf, require_credible, require_sound_chunks
