"""A writer for each format. ``cf`` readies data for NetCDF and Zarr, and ``maps`` for images."""

from .attributes import stored_attrs
from .cf import prepared
from .geotiff import to_geotiff
from .netcdf import to_netcdf
from .odim_composite import to_odim
from .zarr import to_zarr
