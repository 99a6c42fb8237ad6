"""An output folder as one deliverable.

``selection`` chooses its times and cells, which go to a Zarr ``store`` or to files of ``months``.
"""

from .exporting import Exported, export
