"""Quality-weighted radar composites and rainfall with honest uncertainty.

Importing the package registers the ``.qi`` and ``.qprec`` accessors. Everything else loads on
first use; ``__init__.pyi`` lists the public names.
"""

import lazy_loader as _lazy_loader
import xarray as _xr

from ._core.provenance import VERSION as __version__

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


@_xr.register_dataset_accessor("qi")
@_xr.register_datatree_accessor("qi")
def _qi(radar_data: _xr.Dataset | _xr.DataTree) -> object:
    from ._prepare import QualityAccessor

    return QualityAccessor(radar_data)


@_xr.register_dataset_accessor("qprec")
def _qprec(rain: _xr.Dataset) -> object:
    from ._precipitation.products import RainAccessor

    return RainAccessor(rain)
