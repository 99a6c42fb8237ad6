"""``qx.rain``: the whole default chain.

``files`` and ``volumes`` each make the series of radar rain from their kind of input, and ``chain``
takes that on to the result.
"""

from .chain import rain
from .clutter import clutter_map
