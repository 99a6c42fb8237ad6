"""``compiling`` kernels, ``mapping`` them over sweeps, and the ``threads`` of BLAS."""

from .compiling import inlined, kernel, loop, part
from .mapping import map_sweeps, map_whole, plain
from .threads import one_blas_thread
from .turning import turned
