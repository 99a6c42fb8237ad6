"""wradlib's filter of clutter and its correction of attenuation, as steps of a chain."""

from functools import partial
from typing import Annotated

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Floats
from .._core.kernels import map_whole
from .._core.reflectivity import UNDETECT, reflectivity_name
from .._core.settings import Setting
from .._geometry.scan import Scan
from .attenuation import CORRECTED_ATTRIBUTE, LOSS
from .clean import with_classes
from .echo import CLASSES
from .neighbourhood import gate_length

_WRADLIB = "wradlib's default"
_MOST_DBZ, _MOST_LOSS = 59.0, 20.0  # the constraints of Jacobi and Heistermann, as wradlib has them


def gabella(
    sweep: xr.Dataset,
    wsize: Annotated[int, Setting("bins", _WRADLIB, 3, 51)] = 5,
    thrsnorain: Annotated[float, Setting("dBZ", _WRADLIB)] = 0.0,
    tr1: Annotated[float, Setting("dB", _WRADLIB, 0)] = 6.0,
    n_p: Annotated[int, Setting("bins", _WRADLIB, 0)] = 6,
    tr2: Annotated[float, Setting("area over outline", _WRADLIB, 0)] = 1.3,
) -> xr.Dataset:
    """Turn what ``filter_gabella`` takes for clutter into no echo. The settings have its names."""
    from wradlib.classify import filter_gabella

    rays, dbz = Scan.of(sweep).rays, sweeps.reflectivity(sweep)
    find = partial(filter_gabella, wsize=wsize, thrsnorain=thrsnorain, tr1=tr1, n_p=n_p, tr2=tr2)

    def clutter(values: Floats) -> np.ndarray:
        return rays.unsort(find(rays.sort(np.fmax(values, UNDETECT)))) & (values > UNDETECT)

    is_clutter = map_whole(clutter, dbz, dtype=bool)
    sweep = sweeps.with_reflectivity(sweep, np.where(is_clutter, np.float32(UNDETECT), dbz))
    return with_classes(sweep, np.where(is_clutter, CLASSES.index("clutter"), dbz > UNDETECT))


def constrained_attenuation(
    sweep: xr.Dataset,
    a_max: Annotated[float, Setting("dB/km, of k = a Z^b", f"{_WRADLIB}, C band", 0)] = 1.67e-4,
    a_min: Annotated[float, Setting("dB/km", f"{_WRADLIB}, C band", 0)] = 2.33e-5,
    b_max: Annotated[float, Setting("1", _WRADLIB, 0, 2)] = 0.7,
    b_min: Annotated[float, Setting("1", _WRADLIB, 0, 2)] = 0.65,
) -> xr.Dataset:
    """Add the loss from ``correct_attenuation_constrained`` to the echo, unless that is done."""
    from wradlib import atten

    if CORRECTED_ATTRIBUTE in sweep.variables[reflectivity_name(sweep)].attrs:
        return sweep
    scan, dbz = Scan.of(sweep), sweeps.reflectivity(sweep)

    def loss_of(values: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            loss = atten.correct_attenuation_constrained(
                scan.rays.sort(np.fmax(values, UNDETECT)).astype(float),
                a_max=a_max,
                a_min=a_min,
                b_max=b_max,
                b_min=b_min,
                gate_length=gate_length(scan.ranges) / 1000,
                constraints=[atten.constraint_dbz, atten.constraint_pia],
                constraint_args=[[_MOST_DBZ], [_MOST_LOSS]],
            )
        return scan.rays.unsort(np.fmin(loss, _MOST_LOSS)).astype(np.float32)

    loss = map_whole(loss_of, dbz)
    restored = dbz + loss * (dbz > UNDETECT)
    sweep = sweeps.with_reflectivity(sweep, restored, **{CORRECTED_ATTRIBUTE: "reflectivity"})
    attrs = {"long_name": "two-way path-integrated attenuation", "units": "dB"}
    return sweeps.with_variables(sweep, {LOSS: xr.Variable(sweeps.polar_dims(sweep), loss, attrs)})
