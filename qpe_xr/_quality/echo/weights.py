"""The log-odds that each sign gives for each kind of false echo, against precipitation.

``benchmarks/echo_weights.py`` fits them, and scores them on radars that it leaves out. It keeps
those in ``SET_BY_HAND``, for which the cases at hand hold too little evidence. Echo that is as
strong aloft weighs more than a fit would say: keeping it costs little, as rain falls there anyway.
"""

SET_BY_HAND = ("low RHOHV", "high RHOHV", "winter", "denied", "as strong aloft")
WEIGHTS = {
    "clutter": {
        "prior": -5.0,
        "zigzag": 5.3,
        "dips": 2.9,
        "spike": 4.5,
        "low": 2.5,
        "upward": -1.6,
        "excess": 0.9,
        "steep": 4.1,
        "unconfirmed": 0.7,
        "confirmed": -0.1,
        "as strong aloft": -4.5,
        "denied": 9.0,
        "echo aloft": -0.1,
        "filtered": 0.1,
        "stands": 0.1,
        "moves": -0.5,
        "low RHOHV": 3.0,
        "high RHOHV": -2.0,
    },
    "interference": {
        "prior": -6.3,
        "line": 4.1,
        "long line": 2.7,
        "sharp": 2.2,
        "gaps": 1.8,
        "zigzag": 0.6,
        "unconfirmed": 1.0,
        "confirmed": -0.8,
        "moves": -1.8,
        "strong": -1.3,
        "low RHOHV": 2.0,
        "high RHOHV": -3.0,
    },
    "speckle": {
        "prior": -5.7,
        "gaps": 4.6,
        "isolated": 2.9,
        "zigzag": 0.1,
        "as strong aloft": -4.5,
        "near": 1.9,
        "confirmed": -0.2,
        "strong": -1.5,
        "low RHOHV": 2.0,
        "high RHOHV": -3.0,
    },
    "birds_or_insects": {
        "prior": -0.9,
        "cells here": -2.1,
        "cells in the region": -3.4,
        "cells all around": -2.7,
        "more than noise": -2.4,
        "deep": -3.9,
        "deep nearby": -3.9,
        "deep in the region": -2.3,
        "even in height": -1.8,
        "with the wind": -1.0,
        "ring": 0.1,
        "over its ring": -2.1,
        "detached": -1.7,
        "winter": -6.0,
        "low RHOHV": 4.0,
        "high RHOHV": -10.0,
    },
}
