"""What the user asks for: the ``keys``, their checks in ``load``, and the ``workflow``.

``networks`` reads its gauges and links, and ``clutter`` finds its clutter map.
"""

from .clutter import LEARN, ClutterFile, clutter_files
from .keys import Config, ConfigLike, write_template
from .load import load_config, ready_to_run
from .networks import located, network_tables, read_networks
from .workflow import (
    CLOUD_ARGUMENTS,
    Workflow,
    moments_needed,
    product_name,
    read_levels,
    tables_by_method,
    with_levels,
)
