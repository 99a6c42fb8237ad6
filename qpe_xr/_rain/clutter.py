"""A clutter map from many scans."""

import xarray as xr

from .._core.errors import each_warning_once
from .._core.types import Volumes
from .._io.radar import SiteLike, open_volumes
from .._io.transport import Paths
from .._products.radar import each_radar
from .._quality.climatology import Tallies, clutter_dataset
from .supply import files_or_volumes


def clutter_map(volumes: Volumes | Paths, *, site: SiteLike = None) -> xr.Dataset:
    """Learn from many scans which bins are hot with clutter, and which rays are always weak.

    Only one volume is in memory at a time. A day of scans shows the hot bins. Weak rays need rain
    on five or more days, and on many more if it falls in showers. What is not sure is left out.

    Parameters
    ----------
    volumes : DataTrees or paths
        Of any radars, as a list, a generator or a stack in time. Sweeps up to 4° are used.
    site : (lon, lat, altitude) or dict, optional
        For files: positions in degrees and metres, as in ``open_volumes``.

    Returns
    -------
    Dataset
        On ``sweep``, ``azimuth`` and ``gate``: ``hot`` (0 or 1), ``loss`` in dB, and
        ``echo_share``. Pass it to ``qi.clutter_map`` or ``qi.prepare``; ``to_netcdf`` stores it.

    Examples
    --------
    >>> clutter = qx.clutter_map(volumes)
    >>> prepared = volume.qi.prepare(clutter=clutter)
    """
    paths, volumes = files_or_volumes(volumes)
    tallies = Tallies()
    with each_warning_once():
        for radar in each_radar(open_volumes(paths, site=site, chunks={}) if paths else volumes):
            tallies.add(radar.sweeps, radar.name)
    return clutter_dataset(tallies)
