"""Whole archives from one config file, on dask."""

from ._archive import highest_sums, open_output
from ._config import Config, load_config, write_template
from ._export import Exported, export
from ._plan import Plan, plan
from ._work import Summary, lazy_products, run, watch

__all__ = [
    "Config",
    "Exported",
    "Plan",
    "Summary",
    "export",
    "highest_sums",
    "lazy_products",
    "load_config",
    "open_output",
    "plan",
    "run",
    "watch",
    "write_template",
]
