"""The one gate for the sweeps of every reader: each header is checked against its rays."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..._core import rays, reflectivity
from ..._core.errors import InputError, warn
from ..._core.sweeps import STEEPEST_PPI, Site, require_on_earth, site_label
from ..._core.time import HOUR, time_text
from ..transport import limits
from .formats import REFLECTIVITIES, RawSweep
from .sweep_builder import build_sweep

SiteLike = Sequence[float] | Mapping[str, Sequence[float]] | None
ANY_SITE = (0.0, 1.0, 0.0)  # for reading a file whose position does not matter

_LONGEST_VOLUME = np.timedelta64(40, "m")
_NARROWEST_BEAM = 0.1  # degrees; a smaller number is in radians
_UNITS = {"ZDR": "dB", "PHIDP": "degree", "UPHIDP": "degree", "KDP": "degree km-1", "RHOHV": "1"}
_UNITS |= dict.fromkeys(("VRAD", "VRADH", "WRAD", "WRADH"), "m s-1")


def checked_sweeps(raw: Sequence[RawSweep], site: SiteLike = None) -> list[RawSweep]:
    """The PPI sweeps, each with a true position, elevation and times."""
    limits.check_volume([len(s.moments) * s.azimuth.size * s.ranges.size for s in raw])
    if not any(sweep.azimuth.size for sweep in raw):
        raise InputError("it holds no complete sweep; it may be truncated")
    ppis = [_with_true_angles(s) for s in raw if s.is_ppi and rays.turns(s.azimuth, s.elevation)]
    ppis = [sweep for sweep in ppis if abs(sweep.fixed_angle) <= STEEPEST_PPI]
    if not ppis:
        raise InputError("it is an RHI or a vertical scan, and only PPI scans can be used")
    position = settled_site(ppis[0].site, ppis[0].radar, site)
    ppis = [
        replace(sweep, site=position, time=times)
        for sweep, times in zip(ppis, _true_clocks(ppis), strict=True)
    ]
    for sweep in ppis:
        _check_ranges(sweep)
    first_ray = min(sweep.time.min() for sweep in ppis)
    began = ppis[0].nominal_time or first_ray
    if abs(began - first_ray) > _LONGEST_VOLUME:
        warn(
            f"a volume's own time and that of its rays are {abs(began - first_ray) / HOUR:.0f} h "
            "apart; it is dated by its own, so check that this is in UTC"
        )
    return [replace(sweep, nominal_time=began) for sweep in ppis]


def _true_clocks(ppis: Sequence[RawSweep]) -> list[np.ndarray]:
    """A sweep whose clock is far from the others' takes the time of the sweep before it."""
    clocks = {}
    for number, sweep in enumerate(ppis):
        with suppress(InputError):
            clocks[number] = rays.true_times(sweep.time)
    stated = ppis[0].nominal_time
    if not clocks and stated is None:
        rays.true_times(ppis[0].time)  # it raises
    if len(clocks) > 1:
        starts = sorted(times[0] for times in clocks.values())
        middle = starts[len(starts) // 2]
        middle = stated if len(clocks) == 2 and stated is not None else middle
        near = {n: times for n, times in clocks.items() if abs(times[0] - middle) < _LONGEST_VOLUME}
        clocks = near or clocks
    if len(clocks) < len(ppis):
        warn("a sweep has no credible time, and takes that of its volume")
    last, found = min((times.min() for times in clocks.values()), default=stated), []
    for number, sweep in enumerate(ppis):
        found.append(
            clocks[number] if number in clocks else np.full(sweep.time.size, last, "M8[ns]")
        )
        last = found[-1].max()
    return found


def settled_site(stated: Site | None, radar: str | None, given: SiteLike) -> Site:
    if isinstance(given, Mapping):
        given = given.get(radar or (site_label(stated) if stated else ""))
    if given is not None:
        stated = as_site(given)
    elif stated is None or (stated.longitude, stated.latitude) == (0, 0):
        raise InputError(
            f"it states no position for {radar or 'its radar'}; pass site=(lon, lat, altitude)"
        )
    require_on_earth(stated)
    return stated._replace(longitude=stated.longitude - 360 * (stated.longitude > 180))


def as_site(given: Any) -> Site:
    try:
        return require_on_earth(Site(*(float(number) for number in given)))
    except (TypeError, ValueError):
        raise InputError(
            f"site must be (lon, lat, altitude) in degrees and metres, not {given!r}"
        ) from None


def labelled(sweep: RawSweep, moments: Collection[str] | None) -> xr.Dataset | None:
    """A checked sweep with every reflectivity and the ``moments`` named; None if it has none."""
    variables = {}
    for name, (decode, attrs) in sweep.moments.items():
        if name in REFLECTIVITIES or "undetect" in attrs:
            variables[name] = reflectivity.credible(decode()), dict(reflectivity.ATTRS)
        elif moments is None or name in moments:
            units = {"units": _UNITS[name]} if name in _UNITS else {}
            variables[name] = decode(), {"long_name": name, **units, **attrs}
    if not variables:
        return None
    assert sweep.site and sweep.nominal_time
    # A ray without an azimuth is left out.
    azimuth = (
        sweep.azimuth
        if sweep.in_transition is None
        else np.where(sweep.in_transition, np.nan, sweep.azimuth)
    )
    return build_sweep(
        variables,
        azimuth=azimuth,
        elevation=sweep.elevation,
        time=sweep.time,
        ranges=sweep.ranges,
        fixed_angle=sweep.fixed_angle,
        site=sweep.site,
        attrs={
            "radar": sweep.radar,
            **sweep.attrs,
            **beam_facts(sweep),
            "nominal_time": time_text(sweep.nominal_time),
        },
        malfunction=sweep.malfunction,
    )


def beam_facts(sweep: RawSweep) -> dict[str, float]:
    """The beam width and the wavelength in metres, where they are stated and credible."""
    facts = {}
    if sweep.beam_width and 0 < sweep.beam_width < 20:
        facts["beam_width"] = float(sweep.beam_width)
        if sweep.beam_width < _NARROWEST_BEAM:
            warn(
                f"a beam width of {sweep.beam_width:.3g} cannot be degrees; it is taken as radians"
            )
            facts["beam_width"] = float(np.degrees(sweep.beam_width))
    if sweep.wavelength and 0.002 < sweep.wavelength < 25:
        # No weather radar has waves of over 25 cm, so such a number is in centimetres.
        facts["wavelength"] = float(sweep.wavelength / (100 if sweep.wavelength > 0.25 else 1))
    return facts


def _with_true_angles(sweep: RawSweep) -> RawSweep:
    fixed, elevation, moving = rays.true_angles(
        sweep.fixed_angle, sweep.elevation, sweep.in_transition
    )
    in_transition = moving if moving.any() else None
    return replace(sweep, fixed_angle=fixed, elevation=elevation, in_transition=in_transition)


def _check_ranges(sweep: RawSweep) -> None:
    ranges = sweep.ranges
    limits.check_sweep(sweep.azimuth.size, ranges.size, float(ranges[-1]) if ranges.size else 0)
    spacing = np.diff(ranges)
    if not (spacing > 0).all():
        raise InputError("its ranges do not increase from gate to gate")
    if spacing.max() < 1.5:
        raise InputError(
            f"its gates are {spacing.max():g} m apart; its ranges seem not to be in metres"
        )
