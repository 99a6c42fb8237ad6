"""Radar files of any format to volumes."""

from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any, Literal
from uuid import uuid4

import xarray as xr

from ..._core.errors import require_choice
from ..._core.types import Chunks
from ..transport import Paths
from .deferred import deferred_file
from .files import read_file
from .finding import radar_files
from .gate import SiteLike
from .volumes import as_tree, assemble, sort_into_volumes

Engine = Literal["auto", "xradar", "direct"]
_ENGINES = ("auto", "xradar", "direct")


def open_volume(
    paths: Paths,
    *,
    reflectivity: str | None = None,
    moments: Collection[str] | None = None,
    site: SiteLike = None,
    chunks: Chunks = None,
    engine: Engine = "auto",
    storage_options: Mapping[str, object] | None = None,
) -> xr.DataTree:
    """Read one radar's volume.

    Parameters
    ----------
    paths : path, URL, open file, or a list of those
        One file, perhaps compressed; or the per-sweep and per-moment files of one volume, as a
        list, a pattern, a folder, or a tar or zip bundle. NEXRAD's real-time chunks are joined.
    reflectivity : str, optional
        The moment to use as ``DBZH``. Default: the filtered one, else ``TH`` with a warning.
    moments : collection of str, optional
        The other moments to keep. Default: all, with the file's quality layers.
    site : (lon, lat, altitude), optional
        The antenna's position in degrees and metres above sea level, in place of the file's.
    chunks : dict, optional
        Gives dask arrays; ``{}`` is one chunk for each sweep. Only the headers are read now, and
        each sweep when it is needed, so the file must stay in its place.
    engine : str, default "auto"
        Each format has its reader. ``"xradar"`` and ``"direct"`` are older names for that.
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
    found = read_sweeps(paths, reflectivity, moments, site, storage_options, chunks is not None)
    return as_tree(_chunked(found, chunks))


def open_volumes(
    paths: Paths,
    *,
    reflectivity: str | None = None,
    site: SiteLike = None,
    chunks: Chunks = None,
    engine: Engine = "auto",
    storage_options: Mapping[str, object] | None = None,
) -> list[xr.DataTree]:
    """Read the files of several radars or times.

    Parameters
    ----------
    paths : path, URL, open file, or a list of those
        Files, patterns, folders, and tar or zip bundles. Pictures and listings are passed over.
    reflectivity, chunks, engine, storage_options : optional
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
    read = read_file if chunks is None else deferred_file
    parts = {file: read(file, site=site) for file in radar_files(paths, storage_options)}
    volumes = [assemble(files, reflectivity) for files in sort_into_volumes(parts)]
    return [as_tree(_chunked(found, chunks)) for found in volumes]


def open_groups(
    paths: Paths,
    *,
    drop_variables: str | Iterable[str] | None = None,
    group: str | None = None,
    reflectivity: str | None = None,
    moments: Collection[str] | None = None,
    site: SiteLike = None,
    storage_options: Mapping[str, object] | None = None,
) -> dict[str, xr.Dataset]:
    """The nodes of a volume for xarray's back end, with no moment read yet."""
    tree = as_tree(read_sweeps(paths, reflectivity, moments, site, storage_options, True))
    if name := (group or "").strip("/"):
        require_choice("group", name, tree.children)
        nodes = {"/": tree.children[name].to_dataset(inherit=False)}
    else:
        nodes = {node.path: node.to_dataset(inherit=False) for node in tree.subtree}
    return {
        path: one.drop_vars(drop_variables or (), errors="ignore") for path, one in nodes.items()
    }


def _chunked(found: list[xr.Dataset], chunks: Chunks) -> list[xr.Dataset]:
    """Only the moments become lazy. Each gets a name of its own, as hashing would read it."""
    if chunks is None:
        return found
    return [one.chunk(chunks, token=uuid4().hex).assign_coords(one.coords) for one in found]


def read_sweeps(
    paths: Paths,
    reflectivity: str | None = None,
    moments: Collection[str] | None = None,
    site: SiteLike = None,
    options: Mapping[str, Any] | None = None,
    defer: bool = False,
) -> list[xr.Dataset]:
    if moments is not None:
        moments = {*([moments] if isinstance(moments, str) else moments), reflectivity or "DBZH"}
    read = partial(deferred_file if defer else read_file, moments=moments, site=site)
    return assemble({file: read(file) for file in radar_files(paths, options)}, reflectivity)
