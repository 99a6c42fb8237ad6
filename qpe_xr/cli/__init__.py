"""The ``qpe-xr`` command."""

from ._commands import main

__all__ = ["main"]
