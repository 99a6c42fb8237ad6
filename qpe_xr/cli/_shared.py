"""The grid and the output file, which several commands take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

import qpe_xr as qx

from .._core.atomic import output_path
from .._core.errors import InputError
from .._io.transport import expand_paths

_WRITERS = {".nc": "to_netcdf", ".nc4": "to_netcdf", ".zarr": "to_zarr"}
_WRITERS |= {".tif": "to_geotiff", ".tiff": "to_geotiff", ".h5": "to_odim", ".hdf": "to_odim"}


@dataclass(frozen=True, kw_only=True)
class GridOptions:
    dem: str | None
    resolution: float
    crs: str | None
    bounds: tuple[float, float, float, float] | None

    def grid(self) -> xr.Dataset | None:
        """None if it is to cover the radars."""
        if self.bounds and not self.crs:
            raise InputError("--bounds needs --crs")
        return (
            qx.make_grid(self.crs, self.bounds, self.resolution)
            if self.bounds and self.crs
            else None
        )


def writer_for(
    output: Path, inputs: Sequence[str], images: Sequence[str] = ()
) -> Callable[[xr.Dataset, Path], Path]:
    """``images`` are the endings that are allowed besides those of NetCDF and Zarr."""
    output = output_path(output)
    endings = (".nc", ".nc4", ".zarr", *images)
    if output.suffix.lower() not in endings:
        raise InputError(f"{output}: the output must end in one of {', '.join(endings)}")
    if output.resolve() in [path.resolve() for path in expand_paths(inputs)]:
        raise InputError(f"{output}: is one of the inputs; name another output")
    return getattr(qx, _WRITERS[output.suffix.lower()])
