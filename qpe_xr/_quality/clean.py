"""Removing false echo from the sweeps of a volume."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Floats, MaybeLazy
from .._core.errors import require_number, require_positive
from .._core.kernels import map_sweeps
from .._core.reflectivity import UNDETECT
from .._core.time import SECOND
from .._geometry.scan import Scan
from .echo import CLASSES, Moments, SpokeShape, cleaned_sweeps, moment_arrays
from .index import remove_echo, whole_volume, with_index

ECHO_CLASS = "echo_class"
_REMOVED_QUALITY = 0.5  # removed echo may have hidden weak rain
_USUAL = SpokeShape()


@whole_volume
def clean(volume: Sequence[xr.Dataset], remove: bool = True) -> list[xr.Dataset]:
    """Remove clutter, interference, speckle, birds and insects, by the decision of ``prepare``.

    It needs only the reflectivity, and uses TH, velocity and RHOHV where present. A whole volume
    gives better evidence than one sweep.

    Parameters
    ----------
    remove : bool, default True
        True turns false echo into the weather beside it, with quality 0.5, as it may have hidden
        weak rain. False leaves it, with quality 0. Echo that stays in doubt has a low quality.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_clean``, from 0 (bad) to 1 (good), and
        ``echo_class``.

    References
    ----------
    The method is our own; docs/method.md describes it under False echo.

    Examples
    --------
    >>> cleaned = volume.qi.clean()
    """
    done = []
    for sweep, (dbz, certainty, kinds) in zip(volume, classified(volume), strict=True):
        is_false = kinds > CLASSES.index("precipitation")
        if remove:
            is_hidden = np.isnan(dbz) & np.isfinite(sweeps.reflectivity(sweep))
            left = np.where(is_hidden, np.float32(UNDETECT), dbz)
            sweep = sweeps.with_reflectivity(sweep, left, clean_removed_below=1)
        quality = np.where(is_false, np.float32(_REMOVED_QUALITY * remove), certainty)
        sweep = with_index(sweep, "clean", quality, "false echo", remove=remove)
        done.append(with_classes(sweep, kinds))
    return done


@whole_volume
def spokes(
    volume: Sequence[xr.Dataset],
    max_width: float = _USUAL.max_width,
    contrast: float = _USUAL.contrast,
    length: float = _USUAL.length,
    remove_below: float | None = None,
) -> list[xr.Dataset]:
    """Add ``qi_spokes``: 0 for the radial lines of interference or the sun, and 1 elsewhere.

    A spoke is narrow, rises with range, and lies in one sweep. A storm is narrow at long range too,
    but it is short, and the sweeps above see it.

    Parameters
    ----------
    max_width : float, default 8
        The widest spoke, in degrees.
    contrast : float, default 6
        Decibels by which it exceeds the rays on both sides.
    length : float, default 60000
        Metres of even power along a ray that are full evidence of a transmitter.
    remove_below : float, optional
        Echo under this quality becomes no echo. Without it, other radars fill the line.

    Returns
    -------
    DataTree or Dataset
        A copy of the volume or sweep with ``qi_spokes``, from 0 (bad) to 1 (good).

    References
    ----------
    The method is our own; docs/method.md describes it under False echo.
    """
    shape = SpokeShape(
        require_number("max_width", max_width, 0.1, 30),
        require_positive("contrast", contrast),
        require_positive("length", length),
    )
    done = []
    for sweep, (*_, kinds) in zip(volume, classified(volume, shape), strict=True):
        quality = kinds != CLASSES.index("interference")
        sweep = with_index(sweep, "spokes", quality, "spokes", **shape._asdict())
        done.append(remove_echo(sweep, "spokes", remove_below))
    return done


def classified(
    volume: Sequence[xr.Dataset], shape: SpokeShape = _USUAL, caution: float = 0.0
) -> Sequence[Sequence[MaybeLazy]]:
    """``cleaned_sweeps`` of a volume whose sweeps are in rising order. Lazy if they are."""
    starts = np.array([np.fmin.reduce(sweeps.ray_times(sweep)) for sweep in volume])
    find = partial(_cleaned, [Scan.of(sweep) for sweep in volume], starts, shape, caution)
    return map_sweeps(find, [moment_arrays(sweep) for sweep in volume], layers=3)


def _cleaned(
    scans: Sequence[Scan],
    starts: np.ndarray,
    shape: SpokeShape,
    caution: float,
    arrays: Sequence[Mapping[str, Floats]],
) -> Sequence[Any]:
    parts = zip(scans, (starts - starts[0]) / SECOND, arrays, strict=True)
    moments = [Moments(scan, late, **own) for scan, late, own in parts]
    return cleaned_sweeps(moments, starts[0], shape, caution)


def with_classes(sweep: xr.Dataset, kinds: MaybeLazy) -> xr.Dataset:
    flags = {
        "long_name": "what the echo was taken for",
        "flag_values": np.arange(len(CLASSES), dtype=np.int8),
        "flag_meanings": " ".join(CLASSES),
    }
    variable = xr.Variable(sweeps.polar_dims(sweep), kinds.astype(np.int8, copy=False), flags)
    return sweeps.with_variables(sweep, {ECHO_CLASS: variable})
