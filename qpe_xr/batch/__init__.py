"""Whole archives from one config file, on dask."""

from ._archive import open_output
from ._config import Config, load_config, write_template
from ._plan import Plan, plan
from ._work import Summary, lazy_products, run

__all__ = [
    "Config",
    "Plan",
    "Summary",
    "lazy_products",
    "load_config",
    "open_output",
    "plan",
    "run",
    "write_template",
]
