"""A whole archive as one lazy Dataset, without opening each of its files first."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import delayed

from ..._core.errors import InputError, require_choice, require_number, warn
from ..._core.time.timeline import SCAN_DELAY, scan_delay
from ..._core.time.values import as_duration
from ..._products.composite import Compositor
from .._config.chain import Chain
from .._config.keys import Config, ConfigLike
from .._config.load import load_config
from .._plan.planning import plan
from .._plan.slots import Slot
from .._work.composites import Composer
from .folders import stored_files, stored_recipe
from .ledger import Ledger
from .results import Store
from .series import label_series, open_series


def open_output(source: ConfigLike, product: str | None = None) -> xr.Dataset:
    """Open what a run has written as one Dataset.

    Parameters
    ----------
    source : path, dict or Config
        The config, or the output directory.
    product : str, optional
        A folder of the output, such as ``"surface"``, ``"precipitation"`` or ``"sums_24h"``. It may
        be left out if there is only one.

    Returns
    -------
    Dataset
        Lazy on ``time``, with a chunk for each file.
    """
    is_directory = not isinstance(source, Mapping | Config) and Path(source).is_dir()
    directory = Path(source) if is_directory else load_config(source).directory  # type: ignore[arg-type]
    folders = sorted(path.parent.name for path in directory.glob("*/recipe.json"))
    folder = _chosen(product, folders) if folders else ""
    files = stored_files(directory, folder) if folders else {}
    if not files:
        raise InputError(
            f"{directory}: holds no {product or 'product'} yet; use `qpe-xr run` first"
        )
    with Ledger(directory, writable=False) as ledger:
        results = Store(directory, ledger).results(folder, verify=False)
    delays = {time: results[time].delay if time in results else 0.0 for time in files}
    slot = as_duration("step", (stored_recipe(directory, folder) or {})["time.step"])
    return open_series(directory, folder, delays, slot)


def lazy_products(config: ConfigLike, product: str | None = None, chunk: int = 1) -> xr.Dataset:
    """Give a config's composites as one lazy Dataset, computed from the radar files.

    Nothing is written.

    Parameters
    ----------
    config : path, dict or Config
        A TOML file, or a dict of the same keys.
    product : str, optional
        A key of ``[products]``. It may be left out if there is only one.
    chunk : int, default 1
        Slots in each dask chunk.

    Returns
    -------
    Dataset
        The composites on ``time``. A slot whose files are all bad is missing, with quality 0.
    """
    require_number("chunk", chunk, 1)
    config = load_config(config)
    planned = plan(config.model_copy(update={"precipitation": None}))
    chain, slots = planned._composites.chain, planned._composites.slots
    if planned.times.size == 0:
        raise InputError(f"no file matches {config.radars.files}; check the pattern")
    name = _chosen(product, list(chain.products))
    template = _blank(chain, name, planned.times[0])
    numbers = np.flatnonzero(np.isin([slot.time for slot in slots], planned.times))
    groups = [numbers[first : first + chunk].tolist() for first in range(0, numbers.size, chunk)]
    compose = delayed(partial(_compose, chain, name))
    stacks = [
        compose(
            delayed(
                [(slots[n], n in own) for n in planned._composites.with_history(own)],
                traverse=False,
            )
        )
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
    delays = scan_delay("time", [slots[number].inputs().delay for number in numbers], chain.step)
    return label_series(template, planned.times, arrays).assign_coords({SCAN_DELAY: delays})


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
        .drop_vars(["time_bnds", SCAN_DELAY])
    )


def _compose(chain: Chain, name: str, jobs: Sequence[tuple[Slot, bool]]) -> dict[Any, np.ndarray]:
    composer, made = Composer(chain), []
    for slot, wanted in jobs:
        products = composer.composites(slot, [name] * wanted)
        if wanted:
            made.append(products[name] if products else _blank(chain, name, slot.time))
            for path, cause in (slot.unreadable | composer.problems).items():
                warn(f"skipped {path}: {cause}")
    keys = [key for key in made[0].data_vars if key != SCAN_DELAY]
    return {key: np.concatenate([one[key].values for one in made]) for key in keys}
