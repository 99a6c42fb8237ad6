"""A whole archive as one lazy Dataset, without opening each of its files first."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.delayed import delayed

from .._core.errors import InputError, reading, require_choice, require_number, warn
from .._core.provenance import require_readable
from .._core.times import with_time_bounds
from ..io import hdf5
from ..products.composite import Compositor
from ._chain import Chain
from ._compose import Composer
from ._config import Config, ConfigLike
from ._folders import stored_files
from ._ledger import version_of
from ._load import load_config
from ._plan import plan
from ._slots import Slot
from ._work import with_history

_OF_ONE_TIME = ("radars", "skipped_files", "indices_without_input", "index_parameters")


def open_output(source: ConfigLike, product: str | None = None) -> xr.Dataset:
    """What a run has written, as one lazy Dataset on ``time``, with a chunk for each file.

    ``source`` is the config or the output directory. ``product`` names a folder in it, such as
    ``"cmax"``, ``"precipitation"`` or ``"sums_24h"``, and may be left out if there is only one.
    """
    is_directory = not isinstance(source, Mapping | Config) and Path(source).is_dir()
    directory = Path(source) if is_directory else load_config(source).directory  # type: ignore[arg-type]
    folders = sorted(path.parent.name for path in directory.glob("*/recipe.json"))
    files = stored_files(directory, _chosen(product, folders)) if folders else {}
    if not files:
        raise InputError(
            f"{directory}: holds no {product or 'product'} yet; use `qpe-xr run` first"
        )
    return open_series(files)


def lazy_products(config: ConfigLike, product: str | None = None, chunk: int = 1) -> xr.Dataset:
    """A config's composites as one lazy Dataset on ``time``, computed from the radar files.

    Nothing is written. Each dask chunk holds ``chunk`` slots. A slot whose files are all bad is
    missing, with quality 0.
    """
    require_number("chunk", chunk, 1)
    planned = plan(config)
    chain, slots = planned._chain, planned._slots
    name = _chosen(product, list(chain.products))
    template = _blank(chain, name, planned.times[0])
    numbers = np.flatnonzero(np.isin([slot.time for slot in slots], planned.times))
    groups = [numbers[first : first + chunk].tolist() for first in range(0, numbers.size, chunk)]
    compose = delayed(partial(_compose, chain, name))
    stacks = [
        compose(delayed([(slots[n], n in own) for n in with_history(planned, own)], traverse=False))
        for own in groups
    ]
    arrays = {
        key: da.concatenate(
            [
                da.from_delayed(stack[key], (len(own), *variable.shape[1:]), variable.dtype)
                for stack, own in zip(stacks, groups, strict=True)
            ]
        )
        for key, variable in template.data_vars.items()
    }
    return _series(template, planned.times, arrays)


def open_series(files: Mapping[np.datetime64, Path]) -> xr.Dataset:
    paths, times = list(files.values()), np.array(list(files))
    with reading(paths[0], "a product"), hdf5.LOCK:
        template = xr.load_dataset(paths[0], engine="netcdf4").drop_encoding()
        require_readable(template.attrs, "it")
    token = tokenize([(str(path), version_of(path)) for path in paths])
    names = da.from_array(np.array([str(path) for path in paths], object), 1, f"paths-{token}")
    arrays = {
        key: _map_files(partial(_read, str(key)), names, variable, f"{key}-{token}")
        for key, variable in template.data_vars.items()
    }
    series = _series(template, times, arrays)
    if "p_rain" in template:
        return with_time_bounds(series, times - np.diff(template["time_bnds"].values[0]), times)
    return series


def _map_files(read: Callable[..., Any], names: Any, like: xr.DataArray, name: str) -> Any:
    chunks = (names.chunks[0], *((size,) for size in like.shape[1:]))
    meta, added = np.empty((0,) * like.ndim, like.dtype), range(1, like.ndim)
    return da.map_blocks(read, names, chunks=chunks, new_axis=added, meta=meta, name=name)


def _read(name: str, paths: np.ndarray) -> np.ndarray:
    with reading(paths[0], "a product"), hdf5.open_bytes(Path(paths[0]).read_bytes()) as file:
        return file[name][()]


def _series(template: xr.Dataset, times: np.ndarray, arrays: Mapping[Any, Any]) -> xr.Dataset:
    def lasting(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
        return {key: value for key, value in attrs.items() if key not in _OF_ONE_TIME}

    variables = {k: (v.dims, arrays[k], lasting(v.attrs)) for k, v in template.data_vars.items()}
    coords = {
        **template.drop_dims("time").coords,
        "time": ("time", times, {"standard_name": "time"}),
    }
    return xr.Dataset(variables, coords, lasting(template.attrs))


def _chosen(product: str | None, names: Sequence[str]) -> str:
    if product is None and len(names) > 1:
        raise InputError(f"there are several products; name one of {', '.join(names)}")
    require_choice("product", product or names[0], names)
    return product or names[0]


def _blank(chain: Chain, name: str, time: np.datetime64) -> xr.Dataset:
    return (
        Compositor(chain.grid, *chain.products[name])
        .result(time)
        .expand_dims("time")
        .drop_vars("time_bnds")
    )


def _compose(chain: Chain, name: str, jobs: Sequence[tuple[Slot, bool]]) -> dict[Any, np.ndarray]:
    composer, made = Composer(chain), []
    for slot, wanted in jobs:
        products = composer.composites(slot, [name] * wanted)
        if wanted:
            made.append(products[name] if products else _blank(chain, name, slot.time))
            for path, cause in composer.problems.items():
                warn(f"skipped {path}: {cause}")
    return {key: np.concatenate([one[key].values for one in made]) for key in made[0].data_vars}
