"""Whole archives from one config file, on dask."""

from ._archive.opening import lazy_products, open_output
from ._config.keys import Config, write_template
from ._config.load import load_config
from ._plan.planning import Plan, plan
from ._work.running import Summary, run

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
