"""Maps of any kind: fields of rain, clouds, terrain and polygons.

``field`` picks among the readers of rain. ``terrain`` reads by window, also from ``copernicus``.
"""

from .cf_field import is_zarr
from .cloud import CLOUD_TOP, CLOUD_TYPE, as_cloud_product, open_cloud_product, read_cloud_product
from .field import main_variable, open_field, with_georeference
from .lightning import open_lightning
from .odim_composite import QUANTITIES
from .polygons import Polygons, read_polygons
from .terrain import Terrain, open_terrain, terrain_if_any
