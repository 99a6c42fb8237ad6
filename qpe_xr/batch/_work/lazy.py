"""A config's composites as one lazy Dataset, computed from the radar files."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import delayed

from ..._core.errors import InputError, require_number, warn
from ..._core.provenance import CHAIN, chain_text
from ..._core.time import SCAN_DELAY, scan_delay
from ..._products.compositor import Compositor
from .._archive import chosen_product, label_series
from .._config import ConfigLike, Workflow, load_config
from .._plan import Slot, plan
from .composites import Composer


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
    workflow, slots = planned._composites.workflow, planned._composites.slots
    if planned.times.size == 0:
        raise InputError(f"no file matches {config.radars.files}; check the pattern")
    name = chosen_product(product, list(workflow.products))
    template = _blank(workflow, name, planned.times[0])
    numbers = np.flatnonzero(np.isin([slot.time for slot in slots], planned.times))
    groups = [numbers[first : first + chunk].tolist() for first in range(0, numbers.size, chunk)]
    compose = delayed(partial(_compose, workflow, name))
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
    delays = scan_delay("time", [slots[number].inputs().delay for number in numbers], workflow.step)
    return label_series(template, planned.times, arrays).assign_coords({SCAN_DELAY: delays})


def _blank(workflow: Workflow, name: str, time: np.datetime64) -> xr.Dataset:
    return (
        Compositor(workflow.grid, workflow.products[name].product, workflow.products[name].merge)
        .labelled(time)
        .expand_dims("time")
        .drop_vars(["time_bnds", SCAN_DELAY])
        .assign_attrs({CHAIN: chain_text(workflow.products[name].records)})
    )


def _compose(
    workflow: Workflow, name: str, jobs: Sequence[tuple[Slot, bool]]
) -> dict[Any, np.ndarray]:
    composer, made = Composer(workflow), []
    for slot, wanted in jobs:
        products = composer.composites(slot, [name] * wanted)
        if wanted:
            made.append(products[name] if products else _blank(workflow, name, slot.time))
            for path, cause in (slot.unreadable | composer.problems).items():
                warn(f"skipped {path}: {cause}")
    keys = [key for key in made[0].data_vars if key != SCAN_DELAY]
    return {key: np.concatenate([one[key].values for one in made]) for key in keys}
