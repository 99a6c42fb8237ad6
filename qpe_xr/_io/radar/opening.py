"""Radar files of any format to volumes."""

from collections.abc import Collection, Mapping
from contextlib import nullcontext
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..._core import sweeps
from ..._core.errors import InputError, reading, require_choice
from ..._core.provenance import require_readable
from ..._core.types import Chunks
from .. import hdf5
from ..transport import InputFile, Paths, each_file, limits
from . import formats
from .detect import detect_format
from .gate import SiteLike, checked_sweeps, labelled, settled_site
from .volumes import as_tree, assemble, sort_into_volumes

Engine = Literal["xradar", "direct"]
_ENGINES = ("xradar", "direct")

_READERS = {
    "cfradial1": formats.read_cfradial,
    "cfradial2": formats.read_cfradial,
    "gamic": formats.read_gamic,
    "iris": formats.read_iris,
    "knmi": formats.read_knmi,
    "rainbow": formats.read_rainbow,
    "uf": formats.read_uf,
}


def open_volume(
    paths: Paths,
    *,
    reflectivity: str | None = None,
    moments: Collection[str] | None = None,
    site: SiteLike = None,
    chunks: Chunks = None,
    engine: Engine = "xradar",
    storage_options: Mapping[str, object] | None = None,
) -> xr.DataTree:
    """Read one radar's volume.

    Parameters
    ----------
    paths : path, URL, open file, or a list of those
        One file, perhaps compressed; or the per-sweep and per-moment files of one volume, as a
        list, a pattern, or a tar or zip bundle.
    reflectivity : str, optional
        The moment to use as ``DBZH``. Default: the filtered one, else ``TH`` with a warning.
    moments : collection of str, optional
        The other moments to keep. Default: all, with the file's quality layers.
    site : (lon, lat, altitude), optional
        The antenna's position in degrees and metres above sea level, in place of the file's.
    chunks : dict, optional
        Gives dask arrays; ``{}`` is one chunk for each sweep. The file is still read at once;
        ``batch.lazy_products`` defers the reading too.
    engine : {"xradar", "direct"}, default "xradar"
        It makes no difference, and stays for the programs that pass it.
    storage_options : dict, optional
        Arguments of the fsspec file system of a URL, such as ``{"anon": True}``.

    Returns
    -------
    xarray.DataTree
        The sweeps, with ``sweep_0`` the lowest. In ``DBZH``, no echo is −32 dBZ and missing is
        NaN. Each sweep carries its site, beam width and radar name. No file stays open.

    Examples
    --------
    >>> volume = qx.open_volume(network.volumes[0][0])
    >>> float(volume["sweep_0"]["sweep_fixed_angle"])
    0.5
    """
    require_choice("engine", engine, _ENGINES)
    found = read_sweeps(paths, reflectivity, moments, site, storage_options)
    if chunks is not None:
        found = [sweep.chunk(chunks).assign_coords(sweep.coords) for sweep in found]
    return as_tree(found)


def open_volumes(
    paths: Paths,
    *,
    reflectivity: str | None = None,
    site: SiteLike = None,
    engine: Engine = "xradar",
    storage_options: Mapping[str, object] | None = None,
) -> list[xr.DataTree]:
    """Read the files of several radars or times into memory.

    Parameters
    ----------
    paths : path, URL, open file, or a list of those
        Files, patterns, and tar or zip bundles.
    reflectivity, engine, storage_options : optional
        As in ``open_volume``.
    site : dict of (lon, lat, altitude), optional
        Positions in degrees and metres, by radar name, in place of those in the files.

    Returns
    -------
    list of xarray.DataTree
        One volume for each radar and time.

    Examples
    --------
    >>> [volume.attrs["radar"] for volume in qx.open_volumes(network.volumes[0])]
    ['simwest', 'simeast', 'simnorth']
    """
    require_choice("engine", engine, _ENGINES)
    parts = {file: read_file(file, site=site) for file in each_file(paths, storage_options)}
    return [as_tree(assemble(files, reflectivity)) for files in sort_into_volumes(parts)]


def read_sweeps(
    paths: Paths,
    reflectivity: str | None = None,
    moments: Collection[str] | None = None,
    site: SiteLike = None,
    options: Mapping[str, Any] | None = None,
) -> list[xr.Dataset]:
    if moments is not None:
        moments = {*([moments] if isinstance(moments, str) else moments), reflectivity or "DBZH"}
    read = partial(read_file, moments=moments, site=site)
    return assemble({file: read(file) for file in each_file(paths, options)}, reflectivity)


def read_file(
    file: InputFile | Path, moments: Collection[str] | None = None, site: SiteLike = None
) -> list[xr.Dataset]:
    """The PPI sweeps of one file, with or without reflectivity."""
    with reading(file, "a radar file"):
        content = (InputFile(str(file)) if isinstance(file, Path) else file).read()
        kind = detect_format(content)
        with library_lock(kind):
            if kind == "qpe_xr":
                found = _read_saved(content, site)
            else:
                raw = raw_sweeps(content, kind, site, quality_layers=moments is None)
                found = [sweep for one in raw if (sweep := labelled(one, moments)) is not None]
        if not found and moments is None:
            raise InputError("it has no PPI sweep with reflectivity")
    for sweep in found:
        sweep.attrs.setdefault("file_format", kind)
    return found


def library_lock(kind: str) -> Any:
    """The NetCDF library must be used by one thread at a time."""
    return (
        hdf5.LOCK
        if kind in ("cfradial1", "cfradial2", "qpe_xr", "furuno", "datamet")
        else nullcontext()
    )


def raw_sweeps(
    content: bytes, kind: str, site: SiteLike, *, quality_layers: bool = False, brief: bool = False
) -> list[formats.RawSweep]:
    """The checked sweeps of a file, with no moment decoded yet."""
    if kind == "odim":
        raw = formats.read_odim(content, quality_layers=quality_layers)
    elif kind == "nexradlevel2":
        raw = formats.read_nexrad(content, brief)
        is_given = site is not None and (not isinstance(site, Mapping) or raw[0].radar in site)
        if raw[0].site is None and not is_given:
            raw[0].site = formats.site_of_station(raw[0].radar or "")
    else:
        raw = _READERS.get(kind, partial(formats.read_through_xradar, kind=kind))(content)
    return checked_sweeps(raw, site)


def _read_saved(content: bytes, site: SiteLike) -> list[xr.Dataset]:
    """A volume that we saved comes back with its indices and all their attributes."""
    with xr.open_datatree(BytesIO(content), engine="h5netcdf") as tree:
        require_readable(tree.attrs, "it")
        scans = [node.to_dataset() for node in tree.children.values() if "range" in node.dims]
        limits.check_volume([sum(v.size for v in scan.values()) for scan in scans])
        found = []
        for scan in scans:
            # xradar's writers put the rays in order of time.
            scan = scan.swap_dims(time="azimuth").sortby("azimuth") if "time" in scan.dims else scan
            position = {
                key: (scan if key in scan.variables else tree)[key].variable
                for key in sweeps.SITE_COORDINATES
            }
            settled = settled_site(
                sweeps.Site(*map(float, position.values())), tree.attrs.get("radar"), site
            )
            moved = {
                key: v.copy(data=np.array(at))
                for (key, v), at in zip(position.items(), settled, strict=True)
            }
            found.append(scan.assign_coords(moved).load().drop_encoding())
    return found
