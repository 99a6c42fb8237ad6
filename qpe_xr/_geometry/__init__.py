"""Beams, grids, polar-to-grid tables and their cache. Knows no file format."""
