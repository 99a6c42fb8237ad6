"""From moments and fields to rain.

``rates`` makes rates from moments, ``blocks`` is the paper's method and ``estimation`` ours, and
``products`` are made of the result. The modules beside them hold what those share.
"""
