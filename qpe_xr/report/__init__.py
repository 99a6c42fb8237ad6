"""One web page that shows how a batch run went."""

from ._page import write_report

__all__ = ["write_report"]
