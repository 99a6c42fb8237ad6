"""The indices of ``prepare``. Each is the expected error from one cause, on the error scale.

docs/method.md gives the evidence for each size.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Floats, Mask, MaybeLazy
from .._core.error_scale import ERROR_ATTRS, QUALITY_DB, quality_of
from .._core.kernels import at_least, at_most, loop, map_sweeps, map_whole, one_ramp, plain
from .._core.lazy import is_lazy
from .._core.reflectivity import to_linear
from .._core.settings import Setting
from .._geometry import horizon
from .._geometry.cache import Arrays, cached
from .._geometry.scan import Scan
from .._io.grids import Terrain
from .attenuation import LOSS, corrected_for_attenuation
from .bands import BANDS
from .blockage import BLOCK_MAX, corrected_for_blockage
from .clean import classified, with_classes
from .echo import Patches, overhang, variability
from .index import is_error, whole_volume, with_index
from .neighbourhood import gate_lengths
from .on_demand import Maker

SHARED_INDICES = ("beam_width", "overhang")  # the same for all sweeps over a place
CORRECTION_ERROR = 0.5  # of a correction in dB, for blockage or the profile
_QUALITY_DB = np.float32(QUALITY_DB)
_MOST_ERROR = np.float32(10)  # dB; rain that leaves an echo is in doubt, but it is not unknown
_BLIND = 12.0  # dB of error from blockage, over which a beam sees nothing
_LOSS_ERROR = np.float32(0.2)  # of the loss in ordinary rain
# The loss in a core hangs on its largest drops and its hail, so all of it is in doubt.
_CORE_DBZ, _HAIL_DBZ = (np.float32(40), np.float32(50)), np.float32(58)
# A wide beam blurs the rain: so many dB, and this share of the step between patches, at 1 km.
_BLUR_ERROR, _BLUR_SHARE = 1.0, 0.5
_FALL_PER_PATCH = 3000.0  # metres of fall in which rain drifts as far as one more such step
# Stronger echo aloft shows that the profile does not hold there, unless the beam is so low that
# it needs none.
_OVERHANG_SHARE, _LOW_BEAM = 0.5, 300.0  # of the dB; metres
# Rain drifts and changes as it falls: dB that grow with the root of the km, and with the km.
DRIFT_ERROR, GROWTH_ERROR = 1.5, 1.2


def height_error(metres: np.ndarray) -> np.ndarray:
    """For a beam so high over the ground."""
    km = np.maximum(metres, 0) / 1000
    return np.sqrt(DRIFT_ERROR**2 * km + (GROWTH_ERROR * km) ** 2)


@whole_volume
def without_false_echo(
    found: Sequence[xr.Dataset],
    caution: Annotated[float, Setting("log-odds", "ours; 0 keeps the fitted odds", -20, 20)] = 0.0,
) -> list[xr.Dataset]:
    """Remove clutter, interference, speckle, birds and insects, by one decision for each patch."""
    if all(is_error(sweep, "clean") for sweep in found):  # what is left was judged as it stood
        return list(found)
    done = []
    for sweep, (dbz, quality, kinds) in zip(found, classified(found, caution=caution), strict=True):
        sweep = sweeps.with_reflectivity(sweep, dbz, clean_removed_below=1)
        done.append(with_classes(_with_error(sweep, "clean", quality), kinds))
    return done


def terrain_blockage(terrain: Terrain, scan: Scan, block_max: float = BLOCK_MAX) -> Arrays:
    """The dB that are ``given`` back to the echo, and the ``quality`` after that."""

    def compute() -> Arrays:
        view = horizon.survey(terrain, scan)
        passed = 1 - horizon.blocked_share(view, scan, two_way=True)
        passed = passed if (passed < 1).any() else passed[:1, :1]
        restored = np.maximum(passed, np.float32(1 - block_max))
        loss, given = (-10 * np.log10(np.maximum(share, 1e-6)) for share in (passed, restored))
        error = np.float32(CORRECTION_ERROR) * given + (loss - given)
        quality = quality_of(error) * (error < _BLIND)
        return {"given": given, "quality": quality, "known": view.known}

    return cached("two-way-loss", (terrain.key, scan.key, block_max), compute)


def with_blockage(
    sweep: xr.Dataset,
    dem: Terrain | None = None,
    block_max: Annotated[float, Setting("share of the power", "ours", 0, 0.99)] = BLOCK_MAX,
) -> xr.Dataset:
    """Divide Z by the share of the two-way beam that passes the terrain."""
    if dem is None:
        return sweep
    scan = Scan.of(sweep)
    stored = terrain_blockage(dem, scan, block_max)
    horizon.check_terrain(dem, scan, stored["known"])
    sweep = corrected_for_blockage(sweep, scan.rays.unsort(stored["given"]), block_max)
    return _with_error(sweep, "blockage", scan.rays.unsort(stored["quality"]), dem=dem.name)


def with_attenuation(
    sweep: xr.Dataset,
    band: str | None = None,
    most_loss: Annotated[float, Setting("dB", "ours; a factor of 4 in rain", 0, 20)] = 10.0,
) -> xr.Dataset:
    """Give back the loss in rain at X and C band: by the phase if it is sound, or else by Z."""
    if band not in ("X", "C") or is_error(sweep, "attenuation"):
        return sweep
    sweep, from_echo = corrected_for_attenuation(sweep, band, "auto", most_loss)
    loss = sweeps.polar_values(sweep, sweep.variables[LOSS])
    two_way_km = gate_lengths(sweeps.ranges_of(sweep)).astype(np.float32) / 500
    core_losses = np.float32(BANDS[band].a) * two_way_km
    rate = partial(_attenuation_quality, core_losses, BANDS[band].b, most_loss)
    quality = map_whole(rate, sweeps.reflectivity(sweep), loss, from_echo)
    return _with_error(sweep, "attenuation", quality, band=band)


def _attenuation_quality(
    core_losses: np.ndarray, power: float, most: float, dbz: Floats, loss: Floats, from_echo: Floats
) -> Floats:
    """``core_losses`` × Z^power is the loss in each gate, where that had to be told from Z.

    The error is the loss in the cores so far, a fifth of all the loss, and what is not given back.
    """
    dbz, quality = plain(dbz), np.empty(dbz.shape, np.float32)
    has_cores = (dbz > _CORE_DBZ[0]).any(axis=1) & (from_echo > 0)
    _rate_loss(
        core_losses, np.float32(power), np.float32(most), dbz, plain(loss), has_cores, quality
    )
    return quality


@loop
def _rate_loss(
    core_losses: Floats, power: np.float32, most: np.float32,
    dbz: Floats, loss: Floats, has_cores: Mask, quality: Floats,
) -> None:  # fmt: skip
    for ray in range(dbz.shape[0]):
        in_cores, errors, is_doubted = 0.0, quality[ray], has_cores[ray]
        for gate in range(dbz.shape[1] if is_doubted else 0):
            errors[gate], value = in_cores, dbz[ray, gate]
            if value > _CORE_DBZ[0]:
                share = one_ramp(value, _CORE_DBZ[0], _CORE_DBZ[1])
                in_cores += share * core_losses[gate] * to_linear(power * at_most(value, _HAIL_DBZ))
        for gate in range(dbz.shape[1]):
            lost = loss[ray, gate]
            error = _LOSS_ERROR * lost + at_least(lost - most, 0.0)
            error = at_most(error + (errors[gate] if is_doubted else 0.0), _MOST_ERROR)
            errors[gate] = to_linear(_QUALITY_DB * error * error)


@whole_volume
def with_beam_errors(found: Sequence[xr.Dataset], dem: Terrain | None = None) -> list[xr.Dataset]:
    """Forecast the error from the beam's height and width, and from stronger echo aloft."""
    return [_with_beam_height(sweep, dem) for sweep in _with_structure(found)]


def _with_structure(found: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """The sweeps of one volume, lowest first, with the ``SHARED_INDICES``."""
    scans, arrays = [*map(Scan.of, found)], [{"dbz": sweeps.reflectivity(one)} for one in found]
    layers: Sequence[Sequence[MaybeLazy | Maker]]
    if any(is_lazy(own["dbz"]) for own in arrays):
        layers = map_sweeps(partial(_structure_qualities, scans), arrays, layers=2)
    else:  # ``surface`` reads only those of the lowest sweep
        layers = _structure_makers(scans, arrays)
    return [
        _with_error(_with_error(sweep, SHARED_INDICES[0], blur), SHARED_INDICES[1], overhang)
        for sweep, (blur, overhang) in zip(found, layers, strict=True)
    ]


def _structure_qualities(
    scans: Sequence[Scan], arrays: Sequence[Mapping[str, Floats]]
) -> list[list[Floats]]:
    return [[make() for make in own] for own in _structure_makers(scans, arrays)]


def _structure_makers(
    scans: Sequence[Scan], arrays: Sequence[Mapping[str, Floats]]
) -> list[list[Maker]]:
    lows = [scan.under_ceiling for scan in scans]
    patches = Patches.of(lows)
    means = [
        patches.summary(low, low.cut(own["dbz"])).mean
        for low, own in zip(lows, arrays, strict=True)
    ]
    rings = np.s_[: len(means[0]), None]
    width, height = patches.widths(lows[0])[rings], np.maximum(patches.heights(lows[0])[rings], 0)
    moved = np.hypot(np.float32(_BLUR_SHARE), height / np.float32(_FALL_PER_PATCH))
    blur = np.sqrt(_BLUR_ERROR**2 * width / 1000 + (moved * variability(means[0])) ** 2)
    doubt = _OVERHANG_SHARE * overhang(means) * np.minimum(height / _LOW_BEAM, 1)
    maps = [quality_of(error).astype(np.float32) for error in (blur, doubt)]
    return [[partial(patches.at_bins, scan, one) for one in maps] for scan in scans]


def assumed_ground(scan: Scan) -> float:
    """Metres above sea level, without terrain. A radar that looks down stands over lower land."""
    lower_edge = scan.heights - scan.ranges * np.radians(scan.beam_width) / 2
    return float(np.clip(lower_edge.min(), min(scan.site.altitude, 0), scan.site.altitude))


def ground_under_beam(scan: Scan, terrain: Terrain | None) -> Floats:
    """Metres above sea level, as rays by gates or as one number."""
    if terrain is None:
        return np.array(assumed_ground(scan), np.float32)

    def compute() -> Arrays:
        return {"ground": horizon.ground_under(horizon.survey(terrain, scan), scan).astype("f4")}

    return scan.rays.unsort(cached("ground-under", (terrain.key, scan.key), compute)["ground"])


def highest_ground(scan: Scan, terrain: Terrain | None) -> float:
    """Metres above sea level, within the radar's reach."""
    if terrain is None:
        return assumed_ground(scan)

    def compute() -> Arrays:
        return {"ground": np.array([horizon.highest_ground(horizon.survey(terrain, scan))])}

    return float(cached("highest", (terrain.key, scan.site, scan.reach), compute)["ground"][0])


def _with_beam_height(sweep: xr.Dataset, terrain: Terrain | None) -> xr.Dataset:
    scan = Scan.of(sweep)
    quality = partial(_height_quality, scan, terrain)
    if terrain is None:
        return _with_error(sweep, "height", quality())
    return _with_error(sweep, "height", quality() if sweep.chunks else quality, dem=terrain.name)


def _height_quality(scan: Scan, terrain: Terrain | None) -> Floats:
    return quality_of(height_error(scan.heights.astype("f4") - ground_under_beam(scan, terrain)))


def _with_error(
    sweep: xr.Dataset, cause: str, quality: "MaybeLazy | Maker", **facts: str
) -> xr.Dataset:
    title = f"expected error from {'false echo' if cause == 'clean' else cause.replace('_', ' ')}"
    return with_index(sweep, cause, quality, title, **facts, **ERROR_ATTRS)
