"""Telling false echo from precipitation, on plain arrays."""
