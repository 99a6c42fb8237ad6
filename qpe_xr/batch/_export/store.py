"""One Zarr store that grows. Its list of arrays is replaced last, so it always opens."""

import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..._core.atomic import PARTIAL_SUFFIX, atomic_path
from ..._core.errors import InputError, reading
from ..._core.provenance import FORMAT_ATTRIBUTE, FORMAT_VERSION, require_readable
from ..._io.export import prepared
from ..._io.grids import is_zarr
from .selection import Selection

_STATE, _ARRAYS = ".qpe-xr-export.json", ".zmetadata"
_TILE = 32  # cells on each side of a chunk
_FEWEST_STEPS, _MOST_STEPS, _BLOCK_BYTES = 16, 256, 200e6  # of one variable, written together
_LABELS_IN_A_CHUNK = 65_536


def write_store(selection: Selection, path: Path, overwrite: bool) -> int:
    """The number of times that were written."""
    state = _state(selection, path, overwrite)
    held = np.array(state.get("times", []), "datetime64[ns]")
    selection = selection.at(np.union1d(held, selection.times))
    layout, versions = _layout(selection), selection.versions()
    arrays = {str(k): [*map(int, v.encoding["chunks"]), str(v.dtype)] for k, v in layout.items()}
    new = {
        FORMAT_ATTRIBUTE: FORMAT_VERSION,
        "subject": selection.subject(),
        "arrays": arrays,
        "all_chunks": True,
        "times": selection.times.astype(np.int64).tolist(),
        "versions": versions,
    }
    is_alike = state.get("arrays") == arrays and state.get("all_chunks")
    if is_alike and (selection.times[: held.size] == held).all():
        old = state["versions"] + [None] * (len(versions) - held.size)
        changed = np.flatnonzero([one != other for one, other in zip(old, versions, strict=True)])
        for left in (*path.glob(f".*{PARTIAL_SUFFIX}"), *path.glob(f"*/*{PARTIAL_SUFFIX}")):
            left.unlink()  # of a killed export
        if changed.size:
            _update(selection, layout, changed, new, path)
        return changed.size
    with atomic_path(path) as scratch:
        _update(selection, layout, np.arange(len(versions)), new, scratch)
    return len(versions)


def _state(selection: Selection, path: Path, overwrite: bool) -> dict[str, Any]:
    """What the store holds, if it may be kept."""
    if path.is_file() or (path.is_dir() and any(path.iterdir()) and not is_zarr(path)):
        raise InputError(f"{path}: exists and is no Zarr store; choose another name")
    if overwrite or not is_zarr(path):
        return {}
    remedy = "choose another name, or replace it with --overwrite"
    if not (path / _STATE).exists():
        raise InputError(f"{path}: is no export of qpe-xr; {remedy}")
    with reading(path, "an export"):
        state = json.loads((path / _STATE).read_bytes())
        require_readable(state, "it")
        if state["subject"] != selection.subject():
            raise InputError(f"it holds another product or region; {remedy}")
        if not all(time in selection.results for time in np.array(state["times"], "M8[ns]")):
            raise InputError(f"it holds times that the output folder has lost; {remedy}")
    return state


def _layout(selection: Selection) -> xr.Dataset:
    """The labels and encodings, without any values. A chunk serves both series and maps."""
    series = selection.series()
    hollow = {k: da.empty(v.shape, dtype=v.dtype, chunks=-1) for k, v in series.items()}
    layout = prepared(series.copy(data=hollow))
    for name, variable in layout.variables.items():
        if name in layout.data_vars:
            steps = _BLOCK_BYTES // (variable.nbytes // variable.shape[0])
            steps = int(np.clip(steps, 1 if variable.ndim > 3 else _FEWEST_STEPS, _MOST_STEPS))
            tile = tuple(min(size, _TILE) for size in variable.shape[-2:])
            variable.encoding["chunks"] = (steps, *variable.shape[1:-2], *tile)
        elif "time" in variable.dims:
            variable.encoding["chunks"] = (_LABELS_IN_A_CHUNK, *variable.shape[1:])
    return layout


def _update(
    selection: Selection, layout: xr.Dataset, changed: np.ndarray, state: dict[str, Any], path: Path
) -> None:
    import zarr

    with tempfile.TemporaryDirectory() as folder:
        frame = Path(folder, "frame")
        options: dict[str, Any] = {"safe_chunks": False, "write_empty_chunks": True}
        layout.to_zarr(frame, zarr_format=2, consolidated=True, compute=False, **options)
        for name in map(str, layout.data_vars):
            _copy(frame, path, f"{name}/.z*")
            # Without a fill value, a chunk that is left out is undefined.
            needs_all = json.loads((path / name / ".zarray").read_bytes())["fill_value"] is None
            with zarr.config.set({"array.write_empty_chunks": needs_all}):
                array = zarr.open_array(path / name, mode="r+", zarr_format=2)
            for block in np.split(changed, np.flatnonzero(np.diff(changed // array.chunks[0])) + 1):
                span = slice(int(block[0]), int(block[-1]) + 1)
                array[span] = selection.at(selection.times[span]).values(name)
        for pattern in (*(f"{name}/*" for name in layout.coords), ".zgroup", ".zattrs", _ARRAYS):
            _copy(frame, path, pattern)
    for left in (
        one for one in path.glob("*/") if one.is_dir() and one.name not in layout.variables
    ):
        shutil.rmtree(left)
    with atomic_path(path / _STATE) as scratch:
        scratch.write_text(json.dumps(state))


def _copy(frame: Path, path: Path, pattern: str) -> None:
    for file in frame.glob(pattern):
        with atomic_path(path / file.relative_to(frame)) as scratch:
            shutil.copyfile(file, scratch)
