"""Data to try things on: a simulated network, and a downloader of public files."""

from ._network import Network, simulate
from ._real import available, credit, fetch, fetch_all

__all__ = ["Network", "available", "credit", "fetch", "fetch_all", "simulate"]
