"""Whole archives from one config file, on dask."""

from ._archive import lazy_products, open_output
from ._config import Config, write_template
from ._load import load_config
from ._plan import Plan, plan
from ._run import Summary, run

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
