"""The last steps of a chain: from the series of maps, and any gauges, to rain."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._core.errors import StepError, warn
from .._core.gauges import AMOUNT, AMOUNT_NAME, interval_of, intervals_of
from .._core.provenance import CHAIN, creation, origin_of, variable_attrs
from .._core.time import HOUR, Calendar, duration_text
from .._core.units import amount_factor
from .._geometry.locate import cartesian
from .._precipitation import baselines
from .._precipitation.blocks import calibration_of, converted
from .._precipitation.checks import checked, first_guess, without_impossible
from .._precipitation.estimation import rain_from
from .._precipitation.pairs import in_step, interval_means, loaded_at, match_interval, sample
from .._precipitation.products import rain_along_motion, source_along_motion, sums_over
from .._precipitation.rain import (
    VARIABLES,
    as_certain,
    as_means_over,
    label_rain,
    mapping_attrs,
    require_rain,
    with_coverage,
    with_origin,
    without_distribution,
)
from .._precipitation.shorter_steps import in_shorter_steps, shorter_step
from .._precipitation.source import Source
from .chain import Chain
from .executor import like_map
from .polar import blaming
from .step import Step

Keep = Callable[[Source], Source]
_LARGEST_IN_MEMORY = 1e9  # bytes of the field that a user's function gets; a larger one is lazy


def with_motion(chain: Chain, radar: Source) -> Source:
    step = chain._get("motion")
    return radar if step is None else source_along_motion(radar, **step.settings)


def rain_of(
    chain: Chain,
    radar: Source,
    networks: Mapping[str, xr.Dataset],
    calendar: Calendar | None,
    *,
    at: xr.Dataset | None = None,
    keep: Keep | None = None,
    calibration: xr.Dataset | None = None,
    fields: Mapping[str, Source] | None = None,
    used: dict[str, xr.Dataset] | None = None,
    moves_scans: bool = False,
) -> xr.Dataset:
    """``radar`` has been ``with_motion``. ``keep`` stores its means, so that it is read once.

    A ``calibration`` and further ``fields`` are those of a batch run. ``used`` gets the
    readings as the estimate has checked them. ``moves_scans`` follows the motion after the paper's
    conversion, as the config's key ``motion`` does.
    """
    step = chain._get("adjust")
    if step is None and networks:
        warn("the chain has no step 'adjust', so the gauges are not used")
    networks = networks if step else {}
    sources = {"radar": radar, **(fields or {})}
    shorter = shorter_step(calendar, networks, sources.values())
    calendar = None if shorter else calendar
    gauges = next(iter(networks.values()), None)
    if len(networks) > 1 and step and step.use != "estimate":
        warn(f"step 'adjust' uses {step.use}, which takes only the first network")
    if step and step.use == "paper" and (networks or calibration is not None):
        rain = _by_the_paper(step, radar, gauges, calendar, at, calibration, moves_scans)
    elif step and step.use != "estimate" and gauges is not None:
        rain = _by_amounts(step, radar, in_step(gauges, [radar], calendar), at, keep)
    else:
        settings = step.settings if step and networks and step.use == "estimate" else {}
        rain = rain_from(
            sources,
            networks,
            calendar,
            at=at,
            grid=radar.values if fields else None,
            calibration=calibration and {"radar": calibration},
            keep=keep,
            used=used,
            first_leads=bool(fields),
            **settings,
        )
    rain = in_shorter_steps(rain, sources.values(), shorter) if shorter else rain
    origin = {**radar.origin, **origin_of(rain.attrs), CHAIN: chain._text(), **creation()}
    return with_origin(rain, origin)


def calibration_by(radar: Source, gauges: xr.Dataset, check: bool) -> xr.Dataset:
    paired = match_interval(gauges, [radar])
    near = loaded_at(radar, paired)
    if check:
        paired = checked(paired, first_guess(radar, interval_means(near, paired).values))
    return calibration_of(near, without_impossible(paired))


def _of_gauges(gauges: xr.Dataset) -> dict[str, Any]:
    interval = duration_text(interval_of(gauges))
    return {"adjustment": "gauges", "gauges": gauges.sizes["id"], "gauge_interval": interval}


def _by_the_paper(
    step: Step,
    radar: Source,
    gauges: xr.Dataset | None,
    calendar: Calendar | None,
    at: xr.Dataset | None,
    calibration: xr.Dataset | None,
    moves_scans: bool,
) -> xr.Dataset:
    assert radar.timeline
    attrs = {"adjustment": "stored calibration"} if gauges is None else _of_gauges(gauges)
    if calibration is None:
        assert gauges is not None
        calibration = calibration_by(radar, gauges, step.settings["check"])
    if gauges is None or (calendar and calendar.length != interval_of(gauges)):
        assert calendar
        intervals = calendar.over(radar.timeline)
    else:
        known = intervals_of(match_interval(gauges, [radar]))
        length = np.median(known.lengths)
        intervals = known.continued(length, *radar.timeline.span(length, known.ends[0]))
    scans = converted(radar if at is None else _at(radar, at), calibration)
    scans = rain_along_motion(scans, radar.timeline) if moves_scans else scans
    return sums_over(scans, intervals).assign_attrs(attrs)


def _at(source: Source, points: xr.Dataset) -> Source:
    near = source.at(points)
    coords = {name: points[name].variable for name in ("id", "lon", "lat")}
    return replace(near, values=near.values.assign_coords(coords))


def _by_amounts(
    step: Step, radar: Source, gauges: xr.Dataset, at: xr.Dataset | None, keep: Keep | None
) -> xr.Dataset:
    """By a baseline or a user's function, which work on the radar's mm in the gauges' intervals."""
    intervals = intervals_of(gauges)
    hours = xr.Variable("time", (intervals.lengths / HOUR).astype(np.float32))
    # A user's function needs the whole map, also if only points are wanted.
    means = (_at(radar, at) if at is not None and step.method else radar).over(*intervals)
    means = keep(means) if keep and "id" not in means.values.dims else means
    field = (first_guess(means, means.values) * hours).rename(AMOUNT)
    field.attrs = variable_attrs(
        "rainfall from the radar", "mm", standard_name=AMOUNT_NAME, cell_methods="time: sum"
    )
    field.attrs |= {"interval": duration_text(interval_of(gauges)), **mapping_attrs(field)}
    if step.method or field.nbytes < _LARGEST_IN_MEMORY:
        field = field.compute(scheduler=radar.scheduler)
    if step.method:
        places = means.locator.lonlat() if at is None else (at["lon"].values, at["lat"].values)
        at_gauges = first_guess(radar, sample(radar, gauges).values) * hours.values[:, None]
        flat = field.values.reshape(hours.size, -1), cartesian(*places).reshape(-1, 3)
        result = baselines.adjusted(step.use, *flat, gauges, at_gauges).reshape(field.shape)
        parts, is_plain = as_certain((field.copy(data=result) / hours).data), True
    else:
        with blaming(step):
            parts, is_plain = _of_function(step, field, gauges, hours)
    assert means.coverage is not None
    is_known = ~np.isnan(parts[0])
    rain = label_rain([*parts, means.quality.data * is_known], field, step.use, _of_gauges(gauges))
    rain = as_means_over(with_coverage(rain, means.coverage.data), intervals.lengths)
    return without_distribution(rain) if is_plain else rain


def _of_function(
    step: Step, field: xr.DataArray, gauges: xr.Dataset, hours: xr.Variable
) -> tuple[list[Any], bool]:
    """The first three of ``VARIABLES``, and whether they are mere amounts."""
    assert step.function
    result = step.function(field.copy(), gauges.copy(deep=True), **step.settings)
    if isinstance(result, xr.Dataset) and "p_rain" in result:
        rain = require_rain(result, "its result")
        return [like_map(rain[name], field) for name in VARIABLES[:3]], False
    result = result.get(AMOUNT, result) if isinstance(result, xr.Dataset) else result
    amounts = field.copy(data=like_map(result, field))
    if amount_factor(units := getattr(result, "attrs", {}).get("units", "mm")) != 1:
        raise StepError(f"it must give mm, not {units!r}")
    if not amounts.chunks and ((amounts < 0) | np.isinf(amounts)).any():
        raise StepError("it gave negative or infinite rain; limit it, as with .clip(min=0)")
    return as_certain((amounts / hours).astype(np.float32).data), True
