"""Several networks as one table of readings, at points and in the steps of the result.

A first estimate, from the reference alone, gives the shape of the rain in time and along paths.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy
import xarray as xr

from ..._core.arrays import Doubles, Times
from ..._core.errors import InputError, warn
from ..._core.gauges import (
    AMOUNT,
    PATH_ENDS,
    as_gauges,
    interval_of,
    is_links,
    label_gauges,
    rates_of,
)
from ..._core.time import HOUR, duration_text
from ..._geometry.locate import cartesian
from ..checks import SAME_PLACE, checked, has_failed, warn_of_units
from .inputs import negligible_rate

Networks: TypeAlias = xr.Dataset | Mapping[str, xr.Dataset]
# mm/h on (step, point), from lon and lat. Only its shape in time or space needs every step kriged.
Guess: TypeAlias = Callable[[Doubles, Doubles, bool], Doubles]

_PATH_POINTS = 7
_ROUNDING = 0.051  # mm by which two copies of a reading may differ
_LEAST_READ = 0.75  # share of a step that faster readings must cover
_LEAST_GUESSED = 0.999  # share of a long sum that the result must cover
# Standard deviations of the log of a network's bias. Sums that are read by hand have little.
_SLOW_BIAS, _OTHER_BIAS = 0.02, 0.3
_TRACE = 0.01  # of a negligible rate; it spreads a sum evenly only where the first estimate is dry
_GUESS_BIAS = 0.3  # of the first estimate's mean, with one reference gauge


class Network(NamedTuple):
    """Readings on (step, station), without the network's bias."""

    name: str
    lon: Doubles
    lat: Doubles
    rates: Doubles
    quality: Doubles
    interval: np.timedelta64
    bias: float  # its readings over the reference's
    error: float | None  # mm; the root mean square of its misses of the first estimate
    is_slow: bool
    readings: xr.Dataset  # as they were checked


def named_networks(given: Networks) -> dict[str, xr.Dataset]:
    if not isinstance(given, Mapping) or isinstance(given, xr.Dataset):
        return {"gauges": as_gauges(given)}
    if not given:
        raise InputError("gauges is an empty dict; pass at least one network, or None")
    named = {}
    for name, network in given.items():
        try:
            named[str(name)] = as_gauges(network)
        except InputError as error:
            raise InputError(f"network {name!r}: {error}") from None
    return named


def as_network(
    name: str,
    given: xr.Dataset,
    reference: xr.Dataset,
    guess: Guess,
    check: bool,
    earlier: Sequence[Network],
) -> Network | None:
    """None, with a warning, if it has no reading that the result covers."""
    ends, step, own = reference["time"].values, interval_of(reference), interval_of(given)
    is_reference, times = given is reference, given["time"].values
    given = given.isel(time=(times > ends[0] - step) & (times - own < ends[-1]))
    if is_reference and not is_links(given):
        seen = at_middle = np.ones((ends.size, given.sizes["id"]))  # its readings stay as they are
    else:
        seen, at_middle = _guessed(given, guess, bool(own > step))
    expected = _means(seen, ends, step, given["time"].values, own, _LEAST_GUESSED)
    if given.sizes["time"] and not is_reference:
        given = checked(given, expected, name) if check else given
        if not check:
            warn_of_units(rates_of(given)[0], expected)
    rates, quality = rates_of(given)
    had_readings = quality.any() or (check and "flag" in given and has_failed(given))
    for other in earlier if given.sizes["time"] else ():
        quality = np.where(_repeated(name, given, other), 0, quality)
    if had_readings and not quality.any():
        return None
    rates, times = np.where(quality > 0, rates, np.nan), given["time"].values
    readings = rates
    floor = negligible_rate(float(step / HOUR))
    if own > step:
        rates, quality = _in_shape(rates, quality, times, own, seen + floor * _TRACE, ends, step)
    else:
        rates, quality = (_means(a, times, own, ends, step, _LEAST_READ) for a in (rates, quality))
    quality = np.where(np.isfinite(rates), np.nan_to_num(quality), 0)
    if not quality.any():
        warn(
            f"network {name!r} has no reading of {duration_text(own)} within the time of the "
            "fields, and is left out; check its times and time zone"
        )
        return None
    prior = _SLOW_BIAS if own > step else _OTHER_BIAS
    noise = _GUESS_BIAS / np.sqrt(rates_of(reference)[1].any(axis=0).sum())
    bias = 1.0 if is_reference else _bias(rates, seen, quality, prior, noise)
    rates = rates / bias * np.nan_to_num((at_middle + floor) / (seen + floor), nan=1)
    place = given["lon"].values, given["lat"].values
    misses = (readings / bias - expected)[np.isfinite(readings + expected)] * (own / HOUR)
    error = None if is_reference or not misses.size else float(np.sqrt(np.mean(misses**2)))
    return Network(
        name, *place, np.nan_to_num(rates), quality, own, bias, error, bool(own > step), given
    )


def _repeated(name: str, given: xr.Dataset, other: Network) -> np.ndarray:
    """On (time, station): the readings that an earlier network has too, or in shorter steps."""
    rates, own = rates_of(given)[0], interval_of(given)
    places = cartesian(given["lon"].values, given["lat"].values)
    away, twins = scipy.spatial.KDTree(cartesian(other.lon, other.lat)).query(places)
    near, is_repeated = np.flatnonzero(away <= SAME_PLACE), np.zeros(rates.shape, bool)
    if other.interval > own or not near.size:
        return is_repeated
    theirs, times = rates_of(other.readings)[0][:, twins[near]], other.readings["time"].values
    theirs = _means(theirs, times, other.interval, given["time"].values, own, _LEAST_GUESSED)
    differences = abs(rates[:, near] - theirs) * (own / HOUR)
    is_repeated[:, near] = np.isfinite(differences) & ~(differences > _ROUNDING).any(axis=0)
    if count := is_repeated.any(axis=0).sum():
        warn(f"{count} stations of network {name!r} repeat those of {other.name!r}, and count once")
    return is_repeated


def _guessed(network: xr.Dataset, guess: Guess, is_slow: bool) -> tuple[Doubles, Doubles]:
    """What each station would read, and the rain at its position: for a link, the middle."""
    if not is_links(network):
        return (guess(network["lon"].values, network["lat"].values, is_slow),) * 2
    lon, lat, far_lon, far_lat = (network[key].values[:, None] for key in PATH_ENDS)
    along = (np.arange(_PATH_POINTS) + 0.5) / _PATH_POINTS
    points = lon + along * ((far_lon - lon + 180) % 360 - 180), lat + along * (far_lat - lat)
    rates = guess(points[0].ravel(), points[1].ravel(), True).reshape(-1, lon.size, _PATH_POINTS)
    return rates.mean(axis=-1), rates[..., _PATH_POINTS // 2]


def _means(
    rates: Doubles,
    times: Times,
    own: np.timedelta64,
    ends: Times,
    step: np.timedelta64,
    least: float,
) -> Doubles:
    """Means over the intervals at ``ends``, of rates in those at ``times``, by their overlap."""
    if not times.size:
        return np.full((ends.size, rates.shape[1]), np.nan)
    known = np.isfinite(rates)
    parts = np.stack([np.where(known, rates, 0), known], axis=1)
    before = np.cumsum(parts, axis=0) - parts

    def until(edges: Times) -> Doubles:
        last = np.minimum(np.searchsorted(times, edges), times.size - 1)
        return (
            before[last]
            + parts[last] * np.clip(1 - (times[last] - edges) / own, 0, 1)[:, None, None]
        )

    total, covered = np.moveaxis(until(ends) - until(ends - step), 1, 0)
    enough = covered * (own / step) >= least - 1e-9
    return np.where(enough, np.maximum(total, 0) / np.maximum(covered, 1e-9), np.nan)


def _in_shape(
    rates: Doubles,
    quality: Doubles,
    times: Times,
    own: np.timedelta64,
    shape: Doubles,
    ends: Times,
    step: np.timedelta64,
) -> tuple[Doubles, Doubles]:
    """Long sums, shared among their steps as ``shape`` is."""
    factors = rates / _means(shape, ends, step, times, own, _LEAST_GUESSED)
    factors, quality = (_means(a, times, own, ends, step, 0.5) for a in (factors, quality))
    return shape * factors, quality


def _bias(rates: Doubles, seen: Doubles, quality: Doubles, prior: float, noise: float) -> float:
    """The network's sum over the first estimate's, shrunk to 1 as far as that one is unsure."""
    weights = quality * np.isfinite(seen + rates)
    own, guessed = ((weights * np.nan_to_num(one)).sum() for one in (rates, seen))
    ratio = np.log((own + 1) / (guessed + 1))
    # As in Student's t, a ratio that the prior cannot explain widens the prior.
    variance = prior**2 * max(1, (3 + ratio**2 / (noise**2 + prior**2)) / 4)
    return float(np.exp(ratio * variance / (variance + noise**2)))


def joined(networks: list[Network], like: xr.Dataset) -> xr.Dataset:
    """As gauges on the times of ``like``, with each station's ``network`` by its number."""
    numbers = np.repeat(np.arange(len(networks)), [one.lon.size for one in networks])
    stations = {key: np.concatenate([getattr(n, key) for n in networks]) for key in ("lon", "lat")}
    stations |= {"id": np.arange(numbers.size), "network": numbers}
    step = interval_of(like)
    amounts = np.hstack([one.rates for one in networks]) * (step / HOUR)
    gauges = label_gauges(amounts.T, stations, like["time"].values, step)
    return gauges.assign(quality=(gauges[AMOUNT].dims, np.hstack([n.quality for n in networks]).T))
