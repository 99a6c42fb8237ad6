"""The vertical profile of reflectivity, as users see it."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..._core import sweeps
from ..._core.arrays import MaybeLazy
from ..._core.errors import InputError
from ..._core.lazy import is_lazy
from ..._core.provenance import dataset_attrs, variable_attrs
from ..._geometry.scan import Scan, levels_of
from ..._quality.clean import ECHO_CLASS
from ..._quality.echo import Moments, Patches, judge
from ..._quality.freezing_level import LEVEL, FreezingLevel, level_at_bins, level_at_radar
from ..._quality.index import whole_volume
from ..radar import Bins, Radar, Volumes, each_radar
from .columns import AZIMUTHS, Columns, columns_of
from .fit import BAND_BELOW_FREEZING, Profile, fit_profile

# The indices that tell false or weakened echo. Others rate the very heights that a profile needs.
_USEFUL_INDICES = ("blockage", "clean", "spokes", "malfunction")
_UNPREPARED = "unprepared_at"  # the time of a volume that may still hold birds
_MOST_DOUBT = 0.1  # the chance of false echo, over which a bin takes no part


def vertical_profile(
    volumes: Volumes, *, freezing_level: FreezingLevel | None = None
) -> xr.Dataset:
    """Find how stratiform reflectivity changes with height, and where the bright band is.

    The profile is fitted to the ratios between sweeps over the same ground, as the widening beam
    sees them. Convective columns are left out. With little echo the profile shrinks to 0 dB,
    which means no correction.

    Parameters
    ----------
    volumes : DataTree, or a list or mapping of them
        One volume or many, of any radars and times; they give one profile. RHOHV helps to place
        the band where it exists. Lazy volumes are computed, one at a time.
    freezing_level : float or DataArray, optional
        Metres above sea level, if known: a number, or a georeferenced field with units.

    Returns
    -------
    Dataset
        ``relative_reflectivity`` in dB from the lowest level, on ``height`` in metres above sea
        level. ``bright_band_height`` (m), ``bright_band_strength`` (dB) and ``freezing_level``
        (m) are NaN where there is no band. ``column_count`` is the evidence.

    References
    ----------
    The method is our own; docs/method.md describes it under Vertical profile.

    Examples
    --------
    >>> profile = qx.vertical_profile(volumes)
    >>> ground = qx.composite(volumes, grid, "surface", profile=profile)
    """
    columns, altitudes, levels, names = [], [], [], set()
    for radar in each_radar(volumes):
        columns.append(precipitation_columns([bins.computed() for bins in profile_bins(radar)]))
        altitudes.append(radar.site.altitude)
        levels.append(level_at_radar(freezing_level, radar.sweeps[0]))
        names.add(radar.name)
    profile = fit_profile(columns, min(altitudes), float(np.mean(levels)))
    return _labelled(profile, names)


def profile_bins(radar: Radar) -> list[Bins]:
    found = []
    for number in range(len(radar.sweeps)):
        indices = tuple(n for n in radar.indices(number, None, ()) if n in _USEFUL_INDICES)
        bins = radar.bins(number, indices)._replace(aids=profile_aids(radar, number))
        found.append(bins.under_ceiling())
    return found


def profile_aids(radar: Radar, number: int, with_dbzh: bool = False) -> dict[str, MaybeLazy]:
    """What a profile needs of a sweep, besides its values."""
    aids = radar.moments(number, ["RHOHV", *["DBZH"] * with_dbzh])
    if number == 0 and ECHO_CLASS not in radar.sweeps[0].variables:
        aids[_UNPREPARED] = np.array(radar.time)
    return aids


def precipitation_columns(selected: Sequence[Bins]) -> Columns:
    """The columns without false echo, whose profile is not that of any rain."""
    columns, time = columns_of(selected), selected[0].aids.get(_UNPREPARED)
    if time is not None:
        found = [
            Moments(bins.scan, 0, bins.aids.get("DBZH", bins.dbz), rhohv=bins.aids.get("RHOHV"))
            for bins in selected
        ]
        patches = Patches.of([one.scan for one in found])
        rings = np.minimum(columns.distances // patches.ring, patches.count - 1).astype(int)
        verdicts = judge(found, time[()])
        for dbz, level in zip(columns.dbz, levels_of([one.scan for one in found]), strict=True):
            chance = verdicts[level[0]].chance.T[AZIMUTHS.astype(int)]
            dbz[chance.take(rings, axis=1, mode="clip") > _MOST_DOUBT] = np.nan
    return columns


@whole_volume
def with_freezing_level(
    found: Sequence[xr.Dataset], freezing_level: FreezingLevel | None = None
) -> list[xr.Dataset]:
    """With the one level that the attenuation, the rates and the profile all use."""
    if freezing_level is None and all(LEVEL in sweep.variables for sweep in found):
        return list(found)
    own = band_level(Radar(found)) if freezing_level is None else None
    source = "bright band" if freezing_level is None else "given"
    attrs, done = variable_attrs("freezing level above sea level", "m", source=source), []
    for sweep in found:
        level: Any = (
            own if freezing_level is None else level_at_bins(freezing_level, sweep, Scan.of(sweep))
        )
        level = level.astype(np.float32) if is_lazy(level) else np.asarray(level, np.float32)
        values = np.broadcast_to(level, sweeps.reflectivity(sweep).shape)
        variable = xr.Variable(sweeps.polar_dims(sweep), values, attrs)
        done.append(sweeps.with_variables(sweep, {LEVEL: variable}))
    return done


def band_level(radar: Radar) -> MaybeLazy:
    """The freezing level that the volume's bright band shows, or NaN. Lazy if the volume is."""
    selected = profile_bins(radar)
    arrays = [[bins.dbz, bins.quality, dict(bins.aids)] for bins in selected]
    scans = [bins.scan for bins in selected]
    if not is_lazy(selected[0].dbz):
        return _band_level(scans, arrays)
    import dask.array as da
    from dask.delayed import delayed

    return da.from_delayed(delayed(partial(_band_level, scans))(arrays), (), float)


def _band_level(scans: Sequence[Scan], arrays: Sequence[Sequence[Any]]) -> np.ndarray:
    selected = [Bins(scan, *own).computed() for scan, own in zip(scans, arrays, strict=True)]
    return np.array(
        fit_profile(
            [precipitation_columns(selected)], scans[0].site.altitude, np.nan
        ).freezing_level
    )


def read_profile(profile: xr.Dataset) -> Profile:
    values = profile.get("relative_reflectivity") if isinstance(profile, xr.Dataset) else None
    if values is None or values.dims != ("height",) or values.size < 2 or values.isnull().any():
        raise InputError(
            "profile must be one result of qx.vertical_profile: a Dataset with "
            "relative_reflectivity on height, without gaps"
        )
    values = values.sortby("height")
    level = float(profile.get("freezing_level", np.nan))
    return Profile(
        values["height"].values.astype(float), values.values - values.values[0], level, 0, 0
    )


def _labelled(profile: Profile, radars: Iterable[str]) -> xr.Dataset:
    band = 1.0 if profile.band_strength else np.nan
    peak = profile.freezing_level - BAND_BELOW_FREEZING
    relative = variable_attrs("reflectivity relative to the lowest level", "dB")
    variables = {
        "relative_reflectivity": ("height", profile.db, relative),
        "bright_band_height": ((), peak * band, variable_attrs("height of the bright band", "m")),
        "bright_band_strength": (
            (),
            profile.band_strength * band,
            variable_attrs("peak of the bright band over the rain", "dB"),
        ),
        "freezing_level": ((), profile.freezing_level, variable_attrs("freezing level", "m")),
        "column_count": ((), profile.columns, variable_attrs("columns with stratiform echo", "1")),
    }
    height = variable_attrs("height above sea level", "m", standard_name="altitude", positive="up")
    attrs = dataset_attrs("Vertical profile of reflectivity", radars=sorted(radars))
    return xr.Dataset(variables, {"height": ("height", profile.levels, height)}, attrs)
