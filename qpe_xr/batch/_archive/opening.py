"""A whole archive as one lazy Dataset, without opening each of its files first."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from ..._core.errors import InputError, require_choice, warn
from ..._core.time import as_duration
from ..._precipitation.products import HIGHEST, label_highest
from .._config import Config, ConfigLike, Workflow, load_config, network_tables
from .folders import STALE, conflicts, stored_files, stored_recipe
from .inputs import Inputs
from .ledger import Ledger
from .recipes import CALIBRATION, grid_of, recipes_of
from .results import Results, Store
from .series import open_series, read_maps

HOURS_EARLIER = "hours_before_end"  # from the end of a day's highest sum to the end of the day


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
        Lazy on ``time``, with a chunk for each file. If some rain is not final, the coordinate
        ``status`` tells which and why. A folder that the config would not make so gives a warning.
    """
    directory, folder, results = stored_output(source, product)
    return series_of(directory, folder, results)


def highest_sums(source: ConfigLike) -> xr.Dataset:
    """Give the highest sliding sums of a whole archive, from those of its days.

    Parameters
    ----------
    source : path, dict or Config
        A config with ``precipitation.maxima``, or its output directory.

    Returns
    -------
    Dataset
        As from ``rain.qprec.highest_sums``: ``highest_amount`` in mm, and ``time_of_highest``.
    """
    folders = _directory_of(source)[0].glob("maxima_[0-9]*/recipe.json")
    names = {as_duration("", p.parent.name.removeprefix("maxima_")): p.parent.name for p in folders}
    if not names:
        raise InputError('there are no maxima; set precipitation.maxima = ["1h"], and run again')
    sums, ends = [], []
    for length in sorted(names):
        directory, folder, results = stored_output(source, names[length])
        series = series_of(directory, folder, results)
        like = series[HIGHEST].isel(time=0, drop=True)
        sums.append(np.full(like.shape, np.nan, np.float32))
        ends.append(np.full(like.shape, "NaT", "datetime64[ns]"))
        for day in results:
            own, early = (read_maps(directory, folder, day, k)[0] for k in (HIGHEST, HOURS_EARLIER))
            is_higher = own > np.nan_to_num(sums[-1], nan=-1)
            sums[-1][is_higher] = own[is_higher]
            ends[-1][is_higher] = day - np.rint(3600.0 * early[is_higher]).astype("timedelta64[s]")
    return label_highest(np.array(sums), np.array(ends), sorted(names), like, series.attrs)


def stored_output(source: ConfigLike, product: str | None) -> tuple[Path, str, Results]:
    """The output directory, the product's folder, and what that holds."""
    directory, config = _directory_of(source)
    folders = sorted(path.parent.name for path in directory.glob("*/recipe.json"))
    folder = chosen_product(product, folders) if folders else ""
    files = stored_files(directory, folder) if folders else {}
    if not files:
        raise InputError(
            f"{directory}: holds no {product or 'product'} yet; use `qpe-xr run` first"
        )
    with Ledger(directory, writable=False) as ledger:
        results = Store(directory, ledger).results(folder, verify=False)
    if why := _why_stale(directory, folder, config):
        warn(f"{directory / folder} is not kept up to date, as {why}")
    return directory, folder, {time: results.get(time, Inputs("", {})) for time in files}


def series_of(directory: Path, folder: str, results: Results) -> xr.Dataset:
    slot = as_duration("step", (stored_recipe(directory, folder) or {})["time.step"])
    return open_series(directory, folder, results, slot)


def _directory_of(source: ConfigLike) -> tuple[Path, Config | None]:
    if not isinstance(source, Mapping | Config) and Path(source).expanduser().is_dir():
        return Path(source).expanduser().absolute(), None
    config = load_config(source)
    return config.directory, config


def _why_stale(directory: Path, folder: str, config: Config | None) -> str:
    unasked = "the config no longer asks for it"
    if config is None:
        return unasked if (directory / folder / STALE).exists() else ""
    if folder == CALIBRATION:
        return "" if network_tables(config) else unasked
    stored = stored_recipe(directory, folder) or {}
    recipe = recipes_of(config, Workflow.of(config, grid_of(stored)), None, True).get(folder)
    if recipe is None:
        return unasked
    if "gauge interval" in stored and network_tables(config):  # only the readings could tell
        recipe["gauge interval"] = stored["gauge interval"]
    how = conflicts(directory, {folder: recipe}).get(folder)
    return f"it was made with {how}" if how else ""


def chosen_product(product: str | None, names: Sequence[str]) -> str:
    if product is None and len(names) > 1:
        raise InputError(f"there are several products; name one of {', '.join(names)}")
    require_choice("product", product or names[0], names)
    return product or names[0]
