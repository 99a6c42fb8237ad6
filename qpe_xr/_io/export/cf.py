"""What NetCDF and Zarr exports share: a Dataset made ready for the CF conventions."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ..._core import sweeps
from ..._core.errors import InputError
from ..._core.lazy import metadata
from ..._core.provenance import dataset_attrs, origin_of, storable
from ..._core.time import SECOND, TIME_ENCODING
from ..._core.types import Field
from ..._geometry.grid import CELL_STEPS, GRID_MAPPING, Grid, spatial_dims
from ..radar import as_tree
from ..trees import Sweeps, checked_sweeps_of, is_stacked, map_volume


def as_dataset(data: object) -> xr.Dataset:
    if isinstance(data, xr.DataArray):
        return data.to_dataset(name=data.name or "field").assign_attrs(origin_of(data.attrs))
    if not isinstance(data, xr.Dataset):
        raise InputError(f"expected a Dataset or DataArray to write, not {type(data).__name__}")
    return data


def prepared(data: Field) -> xr.Dataset:
    """A copy with provenance, storable attributes, and encodings that lose nothing."""
    dataset = as_dataset(data).copy()
    title = dataset.attrs.get("title", "Radar product")
    dataset.attrs = _storable_attrs(dataset_attrs(title) | dataset.attrs)
    _describe_grid(dataset)
    bounds = set()
    for name, variable in dataset.variables.items():
        links = {k: v for k, v in variable.encoding.items() if k in ("bounds", "grid_mapping")}
        attrs = _storable_attrs(links | variable.attrs)
        for key in ("bounds", "grid_mapping"):
            if attrs.get(key) not in dataset.variables:
                attrs.pop(key, None)
        if name in dataset.data_vars and variable.ndim > 1 and GRID_MAPPING in dataset.coords:
            attrs.setdefault("grid_mapping", GRID_MAPPING)
        bounds.add(attrs.get("bounds"))
        variable.attrs, variable.encoding = attrs, {}
        if name in dataset.coords and variable.dtype.kind == "f":
            variable.encoding["_FillValue"] = None
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "M":
            if (
                not np.isnat(times := metadata(variable)).any()
                and not ((times - np.datetime64(0, "s")) % SECOND).any()
            ):
                variable.encoding = dict(TIME_ENCODING)
            if name not in bounds and name in dataset.coords:
                described = {"standard_name": "time", "units_metadata": "leap_seconds: none"}
                variable.attrs = described | variable.attrs
    return dataset


def prepared_nodes(volume: xr.DataTree) -> dict[str, xr.Dataset]:
    """A volume's nodes, with reflectivity in the package's codes. A stack keeps its own layout."""
    if is_stacked(volume):
        tree = map_volume(_standard, volume)
    else:
        tree = as_tree(list(_standard(checked_sweeps_of(volume)).values()))
    return {name: prepared(node.to_dataset(inherit=False)) for name, node in tree.subtree_with_keys}


def _standard(found: Sweeps) -> Sweeps:
    """Copies, as a stack takes only the arrays that are new."""
    return {p: sweeps.with_reflectivity(s, sweeps.reflectivity(s).copy()) for p, s in found.items()}


def _describe_grid(dataset: xr.Dataset) -> None:
    """Grids from other libraries often lack the attributes that CF asks of their axes."""
    with suppress(InputError):
        ours = Grid.of(dataset).coords()
        names = dict(zip(ours, (*spatial_dims(dataset), GRID_MAPPING), strict=True))
        for key, name in names.items():
            if name in dataset.variables:
                dataset.variables[name].attrs = ours[key].attrs | dataset.variables[name].attrs
        if GRID_MAPPING in dataset.variables:  # it goes stale when the grid is cut or flipped
            dataset[GRID_MAPPING].attrs[CELL_STEPS] = ours[GRID_MAPPING].attrs[CELL_STEPS]
        for variable in dataset.variables.values():
            variable.attrs.pop("GeoTransform", None)


def _storable_attrs(attrs: dict[Any, Any]) -> dict[Any, Any]:
    def plain(value: object) -> Any:
        items = value if isinstance(value, list | tuple) else ()
        is_numbers = items and all(isinstance(item, int | float | np.number) for item in items)
        return np.array(value) if is_numbers else storable(value)

    return {key: plain(value) for key, value in attrs.items() if value is not None}
