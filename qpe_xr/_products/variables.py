"""What a product can be made of. A rain rate passes through the products in decibels."""

import math
from typing import Any, cast

import numpy as np
import xarray as xr

from .._core.arrays import Floats
from .._core.kernels import loop, plain
from .._core.lazy import is_lazy
from .._core.reflectivity import RATE_ATTRS, UNDETECT, to_dbz

VARIABLES = ("DBZH", "RATE")
_UNIT_RATE = 20.0  # dB for 1 mm/h; this keeps the weakest rain above the code for no echo
_PER_UNIT_RATE = np.float32(10 ** (_UNIT_RATE / 10))


def rate_to_db(rate: np.ndarray) -> Any:
    if is_lazy(rate):
        return cast(Any, rate).map_blocks(rate_to_db, dtype=np.float32)
    db = np.empty(np.shape(rate), np.float32)
    _decibels(plain(rate).reshape(-1), db.reshape(-1))
    return db


@loop
def _decibels(rate: Floats, db: Floats) -> None:
    for n in range(rate.size):
        value = to_dbz(rate[n] * _PER_UNIT_RATE)
        db[n] = value if rate[n] == rate[n] else np.float32(np.nan)


def db_to_rate(db: Any) -> Any:
    return np.exp((db - _UNIT_RATE) * (math.log(10) / 10)) * (db > UNDETECT)


def as_variable(product: xr.Dataset) -> xr.Dataset:
    """A finished product with ``RATE`` in place of ``DBZH``, if it was made of rates."""
    db = product["DBZH"].variable
    if db.attrs.get("variable") != "RATE":
        return product
    attrs = {key: value for key, value in db.attrs.items() if key != "undetect"} | RATE_ATTRS
    product = product.rename_vars(DBZH="RATE").assign(RATE=(db.dims, db_to_rate(db.data), attrs))
    if "spread" in product:
        product["spread"] = product["spread"].assign_attrs(units="dB")
    return product


def in_decibels(stack: xr.Dataset) -> xr.Dataset:
    """The reverse of ``as_variable``."""
    if "DBZH" in stack or "RATE" not in stack:
        return stack
    rate = stack["RATE"]
    db = rate.dims, rate_to_db(rate.data), rate.attrs | {"variable": "RATE"}
    return stack.drop_vars("RATE").assign(DBZH=db)
