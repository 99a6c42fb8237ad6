"""The indices of ``prepare``. Each is the expected error from one cause, on the error scale.

docs/method.md gives the evidence for each size.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from .._core import sweeps
from .._core.arrays import Floats, MaybeLazy
from .._core.error_scale import ERROR_SCALE, QUALITY_DB, SCALE_ATTRIBUTE, quality_of
from .._core.kernels import kernel, map_sweeps, map_whole
from .._core.lazy import is_lazy
from .._core.on_demand import Maker
from .._core.reflectivity import reflectivity_name, to_linear
from .._core.time import SECOND
from .._geometry import horizon
from .._geometry.cache import Arrays, cached
from .._geometry.scan import Scan
from .._io.grids import Terrain
from .attenuation import CORRECTED_ATTRIBUTE, LOSS, corrected_for_attenuation
from .bands import BANDS
from .blockage import BLOCK_MAX, corrected_for_blockage
from .echo import Moments, Patches, cleaned_sweeps, moment_arrays, overhang, variability
from .index import with_index
from .neighbourhood import gate_lengths

SHARED_INDICES = ("beam_width", "overhang")  # the same for all sweeps over a place
CORRECTION_ERROR = 0.5  # of a correction in dB, for blockage or the profile
_MOST_LOSS = 10.0  # dB of attenuation that is given back
_LOSS_ERROR = 0.2  # of the loss in ordinary rain
# The loss in a core hangs on its largest drops and its hail, so all of it is in doubt.
_CORE_DBZ, _HAIL_DBZ = (40.0, 50.0), np.float32(58)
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


def without_false_echo(found: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """The sweeps of one volume, lowest first, with ``qi_clean``."""
    starts = np.array([np.nanmin(sweeps.ray_times(sweep)) for sweep in found])
    clean = partial(_cleaned, [Scan.of(sweep) for sweep in found], starts)
    layers = map_sweeps(clean, [moment_arrays(sweep) for sweep in found], layers=2)
    return [
        _with_error(sweeps.with_reflectivity(sweep, dbz, clean_removed_below=1), "clean", quality)
        for sweep, (dbz, quality) in zip(found, layers, strict=True)
    ]


def _cleaned(
    scans: Sequence[Scan], starts: np.ndarray, arrays: Sequence[Mapping[str, Floats]]
) -> Sequence[Sequence[Floats]]:
    parts = zip(scans, (starts - starts[0]) / SECOND, arrays, strict=True)
    return cleaned_sweeps([Moments(scan, late, **own) for scan, late, own in parts], starts[0])


def terrain_blockage(terrain: Terrain, scan: Scan) -> Arrays:
    """The share of the power by which echo is ``restored``, and the ``quality`` after that."""

    def compute() -> Arrays:
        view = horizon.survey(terrain, scan)
        passed = 1 - horizon.blocked_share(view, scan, two_way=True)
        passed = passed if (passed < 1).any() else passed[:1, :1]
        restored = np.maximum(passed, np.float32(1 - BLOCK_MAX))
        loss, given = (-10 * np.log10(np.maximum(share, 1e-6)) for share in (passed, restored))
        quality = quality_of(np.float32(CORRECTION_ERROR) * given + (loss - given))
        return {"restored": restored, "quality": quality, "known": view.known}

    return cached("two-way-blockage", (terrain.key, scan.key), compute)


def with_blockage(sweep: xr.Dataset, terrain: Terrain) -> xr.Dataset:
    scan = Scan.of(sweep)
    stored = terrain_blockage(terrain, scan)
    horizon.check_terrain(terrain, scan, stored["known"])
    sweep = corrected_for_blockage(sweep, scan.rays.unsort(stored["restored"]), BLOCK_MAX)
    return _with_error(sweep, "blockage", scan.rays.unsort(stored["quality"]), dem=terrain.name)


def with_attenuation(sweep: xr.Dataset, band: str) -> xr.Dataset:
    sweep = corrected_for_attenuation(sweep, band, "either", _MOST_LOSS)
    loss = sweeps.polar_values(sweep, sweep.variables[LOSS])
    is_from_phase = (
        sweep.variables[reflectivity_name(sweep)].attrs[CORRECTED_ATTRIBUTE] != "reflectivity"
    )
    two_way_km = gate_lengths(sweeps.ranges_of(sweep)).astype(np.float32) / 500
    core_losses = np.float32(0 if is_from_phase else BANDS[band].a) * two_way_km
    rate = partial(_attenuation_quality, core_losses, np.float32(BANDS[band].b))
    quality = map_whole(rate, sweeps.reflectivity(sweep), loss)
    return _with_error(sweep, "attenuation", quality, band=band)


@kernel
def _attenuation_quality(
    core_losses: Floats, power: np.float32, dbz: Floats, loss: Floats
) -> Floats:
    """``core_losses`` × Z^power is the loss in each gate, where that had to be told from Z."""
    quality = np.empty(dbz.shape, np.float32)
    start, end, per_db = np.float32(_CORE_DBZ[0]), np.float32(_CORE_DBZ[1]), np.float32(QUALITY_DB)
    for ray in range(dbz.shape[0]):
        in_cores, errors, cores = np.float32(0), quality[ray], 0
        for gate in range(dbz.shape[1]):
            errors[gate] = 0
            cores += dbz[ray, gate] > start
        for gate in range(dbz.shape[1] if cores else 0):
            errors[gate], value = in_cores, dbz[ray, gate]
            if value > start:
                share = min((value - start) / (end - start), np.float32(1))
                in_cores += share * core_losses[gate] * to_linear(power * min(value, _HAIL_DBZ))
        for gate in range(dbz.shape[1]):
            left = max(loss[ray, gate] - np.float32(_MOST_LOSS), np.float32(0))
            error = errors[gate] + np.float32(_LOSS_ERROR) * loss[ray, gate] + left
            errors[gate] = to_linear(per_db * error * error)
    return quality


def with_structure(found: Sequence[xr.Dataset]) -> list[xr.Dataset]:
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
    patches = Patches.of(scans)
    means = [patches.means(scan, own["dbz"]) for scan, own in zip(scans, arrays, strict=True)]
    width, height = patches.widths(scans[0]), np.maximum(patches.heights(scans[0]), 0)
    moved = np.hypot(np.float32(_BLUR_SHARE), height / np.float32(_FALL_PER_PATCH))
    blur = np.sqrt(_BLUR_ERROR**2 * width / 1000 + (moved * variability(means[0])) ** 2)
    doubt = _OVERHANG_SHARE * overhang(means) * np.minimum(height / _LOW_BEAM, 1)
    maps = [quality_of(error).astype(np.float32) for error in (blur, doubt)]
    return [[partial(patches.at_bins, scan, one) for one in maps] for scan in scans]


def with_beam_height(sweep: xr.Dataset, terrain: Terrain | None) -> xr.Dataset:
    """Without terrain, the ground is taken to be as high as the antenna."""
    scan = Scan.of(sweep)
    if terrain is None:
        return _with_error(
            sweep, "height", quality_of(height_error(scan.heights - scan.site.altitude))
        )

    def compute() -> Arrays:
        above = scan.heights - horizon.ground_under(horizon.survey(terrain, scan), scan)
        return {"quality": quality_of(height_error(above)).astype(np.float32)}

    stored = cached("height-error", (terrain.key, scan.key), compute)
    return _with_error(sweep, "height", scan.rays.unsort(stored["quality"]), dem=terrain.name)


def _with_error(
    sweep: xr.Dataset, cause: str, quality: "MaybeLazy | Maker", **facts: str
) -> xr.Dataset:
    title = f"expected error from {'false echo' if cause == 'clean' else cause.replace('_', ' ')}"
    return with_index(sweep, cause, quality, title, **facts, **{SCALE_ATTRIBUTE: ERROR_SCALE})
