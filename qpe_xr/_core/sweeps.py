"""Reading and replacing the parts of sweeps and volumes, ours or plain xradar's."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from .arrays import MaybeLazy
from .errors import InputError, warn
from .kernels import map_whole
from .lazy import metadata
from .reflectivity import (
    MARSHALL_PALMER,
    UNDETECT,
    find_reflectivity,
    reflectivity_name,
    standardise,
)
from .time import HOUR, as_time

SITE_COORDINATES = ("longitude", "latitude", "altitude")
DEFAULT_BEAM_WIDTH = 1.0
_BEAM_WIDTH_NAMES = ("radar_beam_width_v", "radar_beam_width_h")
PPI_MODES = ("azimuth_surveillance", "sector", "manual_ppi", "ppi")
STEEPEST_PPI = 85.0
GASES_ATTRIBUTE = "gases_corrected"  # "yes" or "no", if a sweep's file tells
Z_R_ATTRIBUTE = "z_r"  # of RATE: a and b of the relation that made most of it
RATE_REFLECTIVITY = "rate_reflectivity"  # the dBZ from which RATE was made
UNCUT = "uncut"  # of a sweep whose far gates were left out: the gates and the metres it had
RATE_METHODS = ("no_echo", "z", "z_zdr", "kdp", "attenuation", "snow")


class Site(NamedTuple):
    longitude: float
    latitude: float
    altitude: float


def site_of(sweep: xr.Dataset) -> Site:
    if not all(name in sweep.variables for name in SITE_COORDINATES):
        raise InputError(
            "the sweep has no longitude, latitude and altitude; open it with qx.open_volume, or "
            "take it from its tree with .to_dataset(inherit='all_coords')"
        )
    site = Site(*(_first_known(sweep.variables[name]) for name in SITE_COORDINATES))
    if site[:2] == (0, 0):
        raise InputError("the sweep lies at 0° N, 0° E; open it with qx.open_volume(..., site=...)")
    return require_on_earth(site)


def _first_known(variable: xr.Variable) -> float:
    """A stack in time may repeat a fact for each scan, and lack it for some."""
    return float(next((value for value in metadata(variable).flat if value == value), np.nan))


def require_on_earth(site: Site) -> Site:
    if not (abs(site.longitude) <= 360 and abs(site.latitude) <= 90 and abs(site.altitude) < 9000):
        raise InputError(
            f"the radar's position is not on Earth: {site}; give it with "
            "qx.open_volume(..., site=(lon, lat, altitude))"
        )
    return site


def radar_name(sweep: xr.Dataset) -> str:
    """The radar's own name or, failing that, its position."""
    if sweep.attrs.get("radar"):
        return str(sweep.attrs["radar"])
    return site_label(site_of(sweep))


def site_label(site: Site) -> str:
    return f"{site.latitude:.3f}N_{site.longitude:.3f}E"


def elevation_of(sweep: xr.Dataset) -> float:
    for name in ("sweep_fixed_angle", "elevation"):
        if name in sweep.variables:
            angles = metadata(sweep.variables[name])
            if np.isfinite(angles).any():
                angle = float(angles if angles.ndim == 0 else np.nanmedian(angles))
                return angle - 360 * (angle > 180)
    raise InputError("the sweep has neither sweep_fixed_angle nor elevation")


def beam_width_of(sweep: xr.Dataset) -> float:
    return float(sweep.attrs.get("beam_width", DEFAULT_BEAM_WIDTH))


def ranges_of(sweep: xr.Dataset) -> np.ndarray:
    """In metres, as a read-only array."""
    units = sweep.variables["range"].attrs.get("units", "m")
    if str(units).lower().startswith(("km", "kilomet")):
        raise InputError(f"the sweep's range is in {units}; multiply it by 1000, and set units='m'")
    return _checked_ranges(metadata(sweep.variables["range"]).astype(np.float64).tobytes())


@lru_cache(maxsize=256)
def _checked_ranges(doubles: bytes) -> np.ndarray:
    ranges = np.frombuffer(doubles)
    if ranges.size < 2 or not (ranges[1:] > ranges[:-1]).all():
        raise InputError("range must hold two or more increasing values; use .sortby('range')")
    return ranges


def max_range_of(sweep: xr.Dataset) -> float:
    """The far edge of the radar's longest sweep, as far as this one knows."""
    ranges = ranges_of(sweep)
    return max(float(sweep.attrs.get("max_range", 0)), 1.5 * ranges[-1] - 0.5 * ranges[-2])


def ray_times(sweep: xr.Dataset) -> np.ndarray:
    if "time" not in sweep.variables or sweep.variables["time"].dtype.kind != "M":
        raise InputError("the sweep has no decoded time coordinate")
    times, shape = metadata(sweep.variables["time"]), sweep.variables["azimuth"].shape
    return times if times.shape == shape else np.broadcast_to(times, shape)


def sweep_order(sweep: xr.Dataset) -> tuple[float, int, np.datetime64]:
    """Lowest first; at one elevation the longest, and then the earliest."""
    gates = sweep.attrs[UNCUT][0] if UNCUT in sweep.attrs else sweep.sizes["range"]
    return round(elevation_of(sweep), 2), -gates, np.fmin.reduce(ray_times(sweep))


def nominal_time(sweep: xr.Dataset) -> np.datetime64:
    """The time that the sweep's volume is filed under."""
    label = _stack_label(sweep)
    if label is not None and abs(label - np.nanmin(ray_times(sweep))) < HOUR:
        return label
    if "nominal_time" in sweep.attrs:
        return as_time("nominal_time", sweep.attrs["nominal_time"])
    return np.nanmin(ray_times(sweep))


def _stack_label(sweep: xr.Dataset) -> np.datetime64 | None:
    """The time under which a scan was selected from a stack."""
    for name in sweep._coord_names:
        variable = sweep._variables[name]
        if name != "time" and not variable.dims and variable.dtype.kind == "M":
            return metadata(variable).flat[0]
    return None


def stack_dim(sweep: xr.Dataset | xr.DataTree) -> Hashable | None:
    """The dimension of time on which a sweep holds several scans, if it does."""
    if "azimuth" not in sweep.variables or (name := find_reflectivity(sweep)) is None:
        return None
    extra = set(sweep.variables[name].dims) - {*sweep.variables["azimuth"].dims[-1:], "range"}
    if len(extra) > 1:
        raise InputError(
            f"expected one sweep, or a stack of them in time, not data on "
            f"{sweep.variables[name].dims}; select a single scan"
        )
    return next(iter(extra), None)


def is_absent(sweep: xr.Dataset) -> bool:
    """Whether a stack has neither times nor angles for the rays of this sweep."""
    names = [name for name in ("elevation", "sweep_fixed_angle") if name in sweep.variables]
    has_no_angle = names and all(np.isnan(metadata(sweep.variables[name])).all() for name in names)
    times = sweep.variables.get("time")
    has_no_time = times is not None and times.dtype.kind == "M" and np.isnat(metadata(times)).all()
    return bool(has_no_angle or has_no_time)


def polar_dims(sweep: xr.Dataset) -> tuple[Any, str]:
    variables = sweep._variables if isinstance(sweep, xr.Dataset) else sweep.variables
    if "range" not in variables or "azimuth" not in variables:
        raise InputError(
            "this is not a radar sweep, as it lacks azimuth or range; take one from a volume with "
            "volume['sweep_0'].to_dataset()"
        )
    return variables["azimuth"].dims[0], "range"


def polar_values(sweep: xr.Dataset, variable: xr.Variable) -> Any:
    """A variable's array, as rays by gates."""
    dims = polar_dims(sweep)
    if variable.dims == dims:
        return variable._data if type(variable._data) is np.ndarray else variable.data
    if not set(variable.dims) <= set(dims):
        raise InputError(
            f"expected one sweep on {dims}, not data on {variable.dims}; select a single scan"
        )
    return variable.set_dims({dim: sweep.sizes[dim] for dim in dims}).data


def reflectivity(sweep: xr.Dataset) -> Any:
    """dBZ as rays by gates, in the package's codes."""
    return polar_values(sweep, standardise(sweep._variables[reflectivity_name(sweep)]))


def with_reflectivity(sweep: xr.Dataset, dbz: MaybeLazy, **attrs: object) -> xr.Dataset:
    name = reflectivity_name(sweep)
    old = standardise(sweep._variables[name])
    new = xr.Variable(polar_dims(sweep), dbz, {**old.attrs, **attrs}, fastpath=True)
    changed = {name: new if new.dims == old.dims else new.transpose(*old.dims)}
    return with_current_rate(with_variables(sweep, changed))


def with_current_rate(sweep: xr.Dataset, *, is_news: bool = False) -> xr.Dataset:
    """RATE after any change of the reflectivity since it was made. ``is_news`` warns of one.

    It changes by the factor that its relation gives, up to the hail cap. Rain from the phase does
    not depend on the reflectivity, and goes only with its echo.
    """
    if RATE_REFLECTIVITY not in sweep.variables or "RATE" not in sweep.variables:
        return sweep
    rate, source = sweep.variables["RATE"], sweep.variables[RATE_REFLECTIVITY]
    before, after = polar_values(sweep, source), reflectivity(sweep)
    if before is after:
        return sweep
    methods = polar_values(sweep, sweep.variables.get("rate_method", xr.Variable((), 0)))
    relation = rate.attrs.get(Z_R_ATTRIBUTE, MARSHALL_PALMER)
    follow = partial(_following_rate, relation, rate.attrs.get("hail_cap", np.inf), is_news)
    values = map_whole(follow, polar_values(sweep, rate), before, after, methods)
    dims = polar_dims(sweep)
    followed = {
        "RATE": xr.Variable(dims, values, rate.attrs),
        RATE_REFLECTIVITY: xr.Variable(dims, after, source.attrs),
    }
    return with_variables(sweep, followed)


def _following_rate(
    relation: Sequence[float],
    hail_cap: float,
    is_news: bool,
    rate: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    methods: np.ndarray,
) -> np.ndarray:
    changed = (before != after) & ~(np.isnan(before) & np.isnan(after))
    if not changed.any():
        return rate
    if is_news:
        warn("the reflectivity was changed after RATE was made from it, so RATE follows the change")
    old, new = (
        (10 ** (np.minimum(dbz[changed], hail_cap) / 10) / relation[0]) ** (1 / relation[1])
        for dbz in (before, after)
    )
    is_from_phase = np.isin(methods[changed], [*map(RATE_METHODS.index, ("kdp", "attenuation"))])
    scaled = rate[changed] * np.where(is_from_phase, new / new, new / old)
    followed = rate.astype(np.float32)
    followed[changed] = np.where(before[changed] > UNDETECT, scaled, new) * (
        after[changed] > UNDETECT
    )
    return followed


def with_variables(
    sweep: xr.Dataset, variables: Mapping[Any, xr.Variable], coords: Iterable[str] = ()
) -> xr.Dataset:
    """``Dataset.assign`` for variables that are known to fit; those in ``coords`` are coordinates.

    The public call aligns, merges and copies, which costs more than most indices do. Here the
    other variables are shared with ``sweep``, attributes and all.
    """
    joined, names = {**sweep._variables, **variables}, {*sweep._coord_names, *coords}
    for one in variables.values():
        if not sweep._dims.keys() >= set(one.dims):
            return sweep._replace_with_new_dims(joined, names)
    return sweep._replace(joined, names, attrs=dict(sweep.attrs), encoding=dict(sweep.encoding))


def with_attrs(sweep: xr.Dataset, attrs: Mapping[Any, Any]) -> xr.Dataset:
    """``assign_attrs``, but the variables are shared with ``sweep``."""
    return sweep._replace(attrs={**sweep.attrs, **attrs})


def is_ppi(sweep: xr.Dataset) -> bool:
    if "sweep_mode" in sweep.variables:
        # ``where`` spreads the mode over all bins, and blanks it in some.
        modes = metadata(sweep.variables["sweep_mode"]).flat
        stated = (one for one in modes if isinstance(one, str | bytes) and one not in ("", "nan"))
        mode = next((one for one in stated if one), PPI_MODES[0])
        if (mode.decode() if isinstance(mode, bytes) else str(mode)).strip() not in PPI_MODES:
            return False
    return abs(elevation_of(sweep)) <= STEEPEST_PPI


def sweeps_of(volume: xr.DataTree | xr.Dataset) -> dict[str, xr.Dataset]:
    """The PPI sweeps with reflectivity, by path, each made to stand alone."""
    if isinstance(volume, xr.Dataset):
        polar_dims(volume)
        reflectivity_name(volume)
        found = {".": volume} if is_ppi(volume) else {}
    elif isinstance(volume, xr.DataTree):
        groups: dict[str, dict[str, xr.Dataset]] = {}
        for path, node in volume.subtree_with_keys:
            if "range" in node.dims and _is_usable(sweep := node.to_dataset()):
                groups.setdefault((node.parent or node).path, {})[path] = sweep
        found = {}
        for parent, own in groups.items():
            found |= with_radar_facts(own, cast(xr.DataTree, volume.root[parent]))
    else:
        raise InputError(
            f"expected a radar volume or sweep, not {type(volume).__name__}; "
            "open files with qx.open_volume"
        )
    if not found:
        raise InputError(
            "the volume has no PPI sweep with reflectivity; if another reader made it, open its "
            "file with qx.open_volume, which knows more names"
        )
    return found


def _is_usable(sweep: xr.Dataset) -> bool:
    if not find_reflectivity(sweep):
        return False
    is_from_stack = _stack_label(sweep) is not None or stack_dim(sweep)
    return not (is_from_stack and is_absent(sweep)) and is_ppi(sweep)


def with_radar_facts(
    sweeps: Mapping[str, xr.Dataset], parent: xr.DataTree
) -> dict[str, xr.Dataset]:
    """Copy into sweeps what plain xradar keeps only in the nodes above them, or nowhere."""
    first, above = next(iter(sweeps.values())), [parent, *parent.parents]
    facts: dict[str, Any] = {"max_range": max(max_range_of(sweep) for sweep in sweeps.values())}
    if "volume_moments" not in first.attrs:
        facts["volume_moments"] = moments_of(sweeps.values())
    for node in above:
        if (name := str(node.attrs.get("instrument_name") or "").strip()) not in ("", "None"):
            facts.setdefault("radar", name)
        parameters = node.children.get("radar_parameters", node).variables
        for key in _BEAM_WIDTH_NAMES:
            if key in parameters and 0 < (width := _first_known(parameters[key])) < 20:
                facts.setdefault("beam_width", width)
    if "nominal_time" not in first.attrs and "time" in first.variables and not stack_dim(first):
        facts["nominal_time"] = str(min(map(nominal_time, sweeps.values())).astype("M8[s]"))
    site = {
        name: xr.Variable((), _first_known(node.variables[name]), node.variables[name].attrs)
        for node in reversed(above)
        for name in SITE_COORDINATES
        if name in node.variables
    }
    completed = {}
    for path, sweep in sweeps.items():
        lacking = {name: value for name, value in site.items() if name not in sweep.variables}
        whole = sweep.assign_coords(lacking) if lacking else sweep
        completed[path] = whole.assign_attrs({**facts, **sweep.attrs})
    return completed


def moments_of(sweeps: Iterable[xr.Dataset]) -> str:
    names = {
        str(name)
        for sweep in sweeps
        for name, variable in sweep.variables.items()
        if variable.ndim >= 2 and "range" in variable.dims
    }
    return " ".join(sorted(name for name in names if not name.startswith("qi_")))


def with_sweeps(volume: xr.DataTree | xr.Dataset, sweeps: Mapping[str, xr.Dataset]) -> Any:
    """A shallow copy of ``volume`` with the sweeps at these paths replaced."""
    if isinstance(volume, xr.Dataset):
        return sweeps["."].copy()
    nodes = {path: node.to_dataset(inherit=False) for path, node in volume.subtree_with_keys}
    copies = {path: sweep.copy() for path, sweep in sweeps.items()}
    return xr.DataTree.from_dict(nodes | copies, name=volume.name)
