"""The log-odds that each sign gives for each kind of false echo, against precipitation.

``benchmarks/echo_weights.py`` fits them, and scores them on radars that it leaves out. It keeps
those in ``SET_BY_HAND``, for which the cases at hand hold too little evidence. Echo that is as
strong aloft weighs more than a fit would say: keeping it costs little, as rain falls there anyway.
"""

SET_BY_HAND: tuple[str, ...] = ("low RHOHV", "high RHOHV", "winter", "denied", "as strong aloft")
SET_BY_HAND += ("point", "rough", "excess", "residue", "even in height", "with the wind")
SET_BY_HAND += ("rough region", "gaps", "isolated", "near")
WEIGHTS = {
    "clutter": {
        "prior": -4.9,
        "zigzag": 4.1,
        "dips": 1.7,
        "rough": 3.0,
        "rough region": 4.0,
        "spike": 3.5,
        "low": 1.9,
        "upward": -1.3,
        "point": 6.0,
        "excess": 6.0,
        "steep": 3.1,
        "unconfirmed": 0.7,
        "confirmed": -0.1,
        "as strong aloft": -4.5,
        "denied": 9.0,
        "echo aloft": -0.1,
        "residue": 8.0,
        "stands": 0.1,
        "moves": -0.5,
        "low RHOHV": 3.0,
        "high RHOHV": -2.0,
    },
    "interference": {
        "prior": -6.4,
        "line": 4.2,
        "long line": 2.8,
        "sharp": 2.1,
        "gaps": 1.9,
        "zigzag": 0.5,
        "unconfirmed": 0.9,
        "confirmed": -0.5,
        "moves": -1.7,
        "strong": -1.3,
        "low RHOHV": 2.0,
        "high RHOHV": -3.0,
    },
    "speckle": {
        "prior": -2.1,
        "gaps": 1.0,
        "isolated": 2.4,
        "rough": 1.5,
        "zigzag": 0.1,
        "as strong aloft": -4.5,
        "near": 1.0,
        "confirmed": -2.6,
        "strong": -4.0,
        "low RHOHV": 2.0,
        "high RHOHV": -3.0,
    },
    "birds_or_insects": {
        "prior": -1.0,
        "cells here": -3.4,
        "cells in the region": -5.1,
        "cells all around": -4.8,
        "more than noise": -3.5,
        "deep": -6.2,
        "deep nearby": -6.0,
        "deep in the region": -2.2,
        "even in height": -5.0,
        "with the wind": -2.5,
        "ring": 0.1,
        "over its ring": -1.9,
        "detached": -2.2,
        "winter": -6.0,
        "low RHOHV": 4.0,
        "high RHOHV": -18.0,
    },
}
