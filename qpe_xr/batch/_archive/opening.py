"""A whole archive as one lazy Dataset, without opening each of its files first."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import xarray as xr

from ..._core.errors import InputError, require_choice
from ..._core.time import as_duration
from .._config import Config, ConfigLike, load_config
from .folders import stored_files, stored_recipe
from .ledger import Ledger
from .results import Store
from .series import open_series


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
    folder = chosen_product(product, folders) if folders else ""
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


def chosen_product(product: str | None, names: Sequence[str]) -> str:
    if product is None and len(names) > 1:
        raise InputError(f"there are several products; name one of {', '.join(names)}")
    require_choice("product", product or names[0], names)
    return product or names[0]
