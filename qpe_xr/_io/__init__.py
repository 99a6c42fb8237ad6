"""Readers and writers. All quirks of formats end here.

``transport`` and ``hdf5`` give bytes and arrays. ``radar``, ``grids`` and ``readings`` read them,
and ``export`` writes.
"""
