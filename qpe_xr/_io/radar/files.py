"""The sweeps of one radar file, of any format."""

from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._core import sweeps
from ..._core.errors import InputError, reading
from ..._core.provenance import require_readable
from .. import hdf5
from ..transport import InputFile, limits
from . import formats
from .detect import detect_format
from .gate import SiteLike, checked_sweeps, labelled, settled_site

NUMBER_IN_FILE = "number_in_file"  # in the encoding of a sweep that was read without its values
_READERS = {
    "cfradial1": formats.read_cfradial,
    "cfradial2": formats.read_cfradial,
    "gamic": formats.read_gamic,
    "iris": formats.read_iris,
    "knmi": formats.read_knmi,
    "rainbow": formats.read_rainbow,
    "uf": formats.read_uf,
}


def read_file(
    file: InputFile | Path,
    moments: Collection[str] | None = None,
    site: SiteLike = None,
    label: Callable[[formats.RawSweep, Collection[str] | None], xr.Dataset | None] = labelled,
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
                found = []
                for number, one in enumerate(raw):
                    if (sweep := label(one, moments)) is not None:
                        sweep.encoding = {} if label is labelled else {NUMBER_IN_FILE: number}
                        found.append(sweep)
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
    hdf5.require_credible(content)
    with xr.open_datatree(BytesIO(content), engine="h5netcdf") as tree:
        require_readable(tree.attrs, "it")
        if any(map(sweeps.stack_dim, tree.subtree)):
            raise InputError(
                "it holds scans that are stacked in time; open it with xr.open_datatree"
            )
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
