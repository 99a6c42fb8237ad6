"""``qpe-xr plot``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import xarray as xr

from .._core.errors import InputError, reading
from .._core.provenance import FORMAT_ATTRIBUTE
from .._io import hdf5
from .._io.grids import open_field
from .._io.hdf5 import is_hdf5
from .._io.radar import detect_format, open_volume
from .._io.transport import bundles, expand_paths, find_files, is_url, read_content
from ..batch import open_output
from ..plot import quicklook


def write_plot(files: Sequence[str], output: Path | None) -> Path:
    matplotlib.use("Agg")
    paths = expand_paths(files)
    if any(is_url(name) or bundles.is_named_so(name) for name in files):
        paths, data = [Path(find_files(files)[0].name)], open_volume(files)
    else:
        data = _open(paths)
    is_series = isinstance(data, xr.Dataset) and data.sizes.get("time", 1) > 1
    beside = paths[0].absolute().with_suffix(".gif" if is_series else ".png")
    return quicklook(data, output or beside)


def _open(paths: list[Path]) -> Any:
    first = paths[0].absolute()
    if (first / "recipe.json").exists():
        return open_output(first.parent, first.name)
    if not first.is_dir():
        with reading(paths[0], "a product or a radar file"):
            content = read_content(first)
            if is_hdf5(content):
                with hdf5.Image(content) as file:
                    if FORMAT_ATTRIBUTE in file.attrs and {"value", "relative_reflectivity"} & set(
                        file
                    ):
                        return xr.load_dataset(first)
            if _is_polar(content):
                return open_volume(paths)
    return open_field(paths, chunks={"time": 1})


def _is_polar(content: bytes) -> bool:
    try:
        if detect_format(content) != "odim":
            return True
    except InputError:
        return False
    with hdf5.Image(content) as file:
        return hdf5.attributes(file, "what").get("object") not in ("COMP", "IMAGE", "CVOL")
