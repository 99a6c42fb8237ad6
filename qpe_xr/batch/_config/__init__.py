"""What the user asks for: the ``keys``, their checks in ``load``, and the ``chain`` of calls."""

from .chain import (
    CLOUD_ARGUMENTS,
    Chain,
    Step,
    moments_needed,
    read_gauges,
    read_levels,
    with_levels,
)
from .keys import Config, ConfigLike, write_template
from .load import load_config
