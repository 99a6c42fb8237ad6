"""What the user asks for: the ``keys``, their checks in ``load``, and the ``chain`` of calls.

``networks`` reads its gauges and links, and ``clutter`` finds its clutter map.
"""

from .chain import CLOUD_ARGUMENTS, Chain, Step, moments_needed, read_levels, with_levels
from .clutter import LEARN, ClutterFile, clutter_files
from .keys import Config, ConfigLike, write_template
from .load import load_config
from .networks import located, network_tables, read_networks
