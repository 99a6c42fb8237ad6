"""``compiling`` kernels, ``mapping`` them over sweeps, and the ``threads`` of BLAS.

``ramps`` are kernels that many others build on.
"""

from .compiling import inlined, inner_loop, kernel, loop
from .mapping import map_sweeps, map_whole, plain, turned
from .ramps import at_least, at_most, one_ramp, ramp
from .threads import one_blas_thread
