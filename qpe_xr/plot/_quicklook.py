"""A picture or an animation of whatever a file holds."""

import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import xarray as xr
from PIL import Image

from .._core.atomic import atomic_path, output_path
from .._core.errors import InputError
from . import _maps
from ._charts import calibration, profile
from ._sweep import sweep

_MOST_FRAMES = 300
_FRAME_MILLISECONDS = 300


def quicklook(data: xr.Dataset | xr.DataTree, path: str | os.PathLike[str]) -> Path:
    """Save the usual plot of a volume, composite, rain, calibration or other field.

    A ``.gif`` animates a series, in at most 300 evenly spaced frames. Any other format shows the
    last time. Of several heights or radars, the first is shown.

    Parameters
    ----------
    data : Dataset or DataTree
        What to draw.
    path : path
        A ``.png``, ``.jpg``, ``.pdf``, ``.svg`` or ``.gif`` file.

    Returns
    -------
    Path
        The path that was written.
    """
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in ("gif", "png", "jpg", "jpeg", "pdf", "svg"):
        raise InputError(f"{path}: name a .png, .jpg, .pdf, .svg or .gif file")
    frames: list[Any] = [data]
    if isinstance(data, xr.Dataset) and "time" in data.dims:
        count = data.sizes["time"]
        shown = range(0, count, -(-count // _MOST_FRAMES)) if kind == "gif" else [-1]
        frames = [data.isel(time=number) for number in shown]
    with atomic_path(path) as scratch:
        if kind == "gif":
            first, *others = _images(frames)
            timing = {"duration": _FRAME_MILLISECONDS, "loop": 0}
            first.save(scratch, "GIF", save_all=True, append_images=others, **timing)
        else:
            _save(frames[0], scratch, kind, 130)
    return output_path(path)


def _images(frames: list[Any]) -> Iterator[Image.Image]:
    for frame in frames:
        buffer = io.BytesIO()
        _save(frame, buffer, "png", 80)
        yield Image.open(buffer).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)


def _save(data: Any, target: Any, kind: str, dpi: int) -> None:
    axes: Any
    if isinstance(data, xr.DataTree) or "range" in data.dims:
        axes = sweep(data)
    elif "relative_reflectivity" in data:
        axes = [profile(data)]
    elif "value" in data.dims:
        axes = calibration(data)
    else:
        data = data.isel(z=0, radar=0, missing_dims="ignore")
        if "p_rain" in data:
            axes = _maps.rain(data)
        else:
            is_composite = "quality" in data and {"DBZH", "RATE"} & set(data)
            axes = _maps.composite(data) if is_composite else [_maps.field(data)]
    figure = axes[0].figure
    try:
        figure.savefig(target, format=kind, dpi=dpi)
    finally:
        plt.close(figure)
