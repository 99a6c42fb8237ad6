"""The report's content, and the sentences on what needs attention."""

import json
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import dask
import jinja2
import numpy as np
import xarray as xr

from .._chain import methods
from .._core.atomic import atomic_path, output_path
from .._core.errors import InputError
from .._core.provenance import CHAIN, FORMAT_VERSION, VERSION
from .._core.time import HOUR, as_duration, duration_text, time_text, usual_step
from .._core.types import PathLike
from .._io.transport import without_secrets
from .._quality.climatology import open_clutter_map
from ..batch import Config, load_config, open_output
from ..batch._archive import (
    PRECIPITATION,
    STATUS,
    Ledger,
    Status,
    Store,
    open_series,
    stored_files,
    stored_recipe,
)
from ..batch._config import ConfigLike, clutter_files, read_networks
from ..batch._plan import silent_radars
from ..batch._work import SKIPPED
from ..plot import _style as style
from . import _figures as figures
from . import _survey as survey
from ._gauges import gauge_facts
from ._offsets import offsets_in_time

_LISTED = 200  # rows of a table
_GOOD_AVAILABILITY, _GOOD_OFFSET, _MOST_OUTSIDE = 0.95, 2.0, 0.1  # share, dB, share
_CLUTTER_SHARE, _CLUTTER_SLOTS = 0.8, 100  # echo this often, in a run this long, is suspect
_LIBRARIES = ("xarray", "numpy", "scipy", "numba", "dask", "pyproj", "xradar")


def write_report(
    config: ConfigLike, path: PathLike = "report.html", *, title: str = "Radar run"
) -> Path:
    """Write one self-contained web page that shows how a batch run went.

    The page makes no request to the network. The run's files are read one at a time.

    Parameters
    ----------
    config : path, dict or Config
        The settings of a run that has written its products.
    path : path, default "report.html"
        The file to write.
    title : str, default "Radar run"
        The heading, before the dates of the run.

    Returns
    -------
    Path
        The path that was written.
    """
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: name an .html file")
    with dask.config.set(scheduler="synchronous"):
        content = _content(load_config(config))
    text = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(text)
    with atomic_path(path) as scratch:
        scratch.write_text(page.render(content, title=title), "utf-8", "backslashreplace")
    return output_path(path)


def _content(config: Config) -> dict[str, Any]:
    directory, rain_settings = config.directory, config.precipitation
    names = [*([rain_settings.input] if rain_settings else []), *config.products]
    folder = next((name for name in names if stored_files(directory, name)), None)
    if folder is None:
        raise InputError(f"{directory}: holds no product yet; use `qpe-xr run` first")
    with Ledger(directory, writable=False) as ledger:
        results = Store(directory, ledger).results(folder)
    step = as_duration(
        "step", (stored_recipe(directory, folder) or {}).get("time.step", config.time.step)
    )
    field = open_series(directory, folder, results, step, True)
    times, problems = field["time"].values, _skipped(directory)
    attention: list[str] = []
    cadence = max(usual_step(times) or step, step)
    like = field["DBZH" if "DBZH" in field else "RATE"].isel(
        time=0, z=0, missing_dims="ignore", drop=True
    )
    content: dict[str, Any] = {
        "folder": folder,
        "first": _when(times[0]),
        "last": _when(times[-1]),
        "slots": times.size,
    }
    content |= _radars(survey.radar_slots(results), times, step, attention)
    content |= _maps(
        config, folder, like, int(np.ptp(times) // cadence) + 1, cadence, problems, attention
    )
    content |= _offsets(config, folder, content["radars"], attention)
    content |= {"clutter": _clutter(config)}
    content |= _gauges(config, field, attention)
    if problems:
        attention.append(f"{len(problems)} input(s) were skipped. Their causes are listed below.")
    left_out: Any = {"radars": {"storage_options"}, "chain": True}
    settings = config.model_dump(mode="json", exclude=left_out, exclude_none=True)
    versions = {"qpe-xr": VERSION, "file format": FORMAT_VERSION}
    return content | {
        "attention": attention,
        "methods": _methods(directory),
        "chain": str(config.chain or ""),
        "problems": sorted(problems.items())[:_LISTED],
        "more_problems": max(len(problems) - _LISTED, 0),
        "settings": json.dumps(_without_secrets(settings), indent=2, ensure_ascii=False),
        "versions": versions | {name: metadata.version(name) for name in _LIBRARIES},
    }


def _methods(directory: Path) -> list[str]:
    """The paragraph, and then its references. Rain of 0.3.0 and before has no record."""
    if not stored_files(directory, PRECIPITATION):
        return []
    rain = open_output(directory, PRECIPITATION)
    return [line for line in methods(rain).splitlines() if line] if CHAIN in rain.attrs else []


def _radars(
    slots: dict[str, np.ndarray], times: np.ndarray, step: np.timedelta64, attention: list[str]
) -> dict[str, Any]:
    found = {name: survey.gaps_in(own, times, step) for name, own in slots.items()}
    rows = []
    for name, (share, gaps) in found.items():
        longest = [f"{_when(gap[0])} ({duration_text(np.ptp(gap) + step)})" for gap in gaps[:3]]
        rows.append(
            {
                "name": name,
                "scans": slots[name].size,
                "share": share,
                "gaps": len(gaps),
                "longest": longest,
            }
        )
        if share < _GOOD_AVAILABILITY and gaps:
            attention.append(
                f"Radar {name} has only {share:.0%} of its scans. "
                f"Its longest gap starts at {longest[0]}."
            )
    lasts = {name: own[-1] for name, own in slots.items()}
    attention += [f"{words[0].upper()}{words[1:]}." for words in sorted(silent_radars(lasts, step))]
    gaps_of = {name: gaps for name, (_, gaps) in found.items()}
    return {"radars": rows, "availability": figures.availability(slots, gaps_of, times, step)}


def _maps(
    config: Config,
    folder: str,
    like: xr.DataArray,
    slots: int,
    cadence: np.timedelta64,
    problems: dict[str, str],
    attention: list[str],
) -> dict[str, Any]:
    directory = config.directory
    composites = survey.survey_composites(directory, folder, slots, problems)
    source, length = folder, cadence
    if stored_files(directory, PRECIPITATION):
        stored = open_output(directory, PRECIPITATION)
        source, length = PRECIPITATION, np.ptp(stored["time_bnds"].values[0])
        if stored.attrs.get("adjustment", "").startswith("none"):
            attention.append(
                "The rain is not adjusted to gauges, so it may be off by a factor of two."
            )
    else:
        attention.append("The run made no rain. The rain below is by Marshall–Palmer, unadjusted.")
    if source == PRECIPITATION and STATUS in stored.coords:
        for flag in Status:
            if count := np.count_nonzero(stored[STATUS].values & flag):
                attention.append(f"{count} interval(s) of rain are {flag.words}.")
    offset = as_duration(
        "offset", config.precipitation.offset if config.precipitation else "0h", signed=True
    )
    rain = survey.survey_rain(directory, source, length, offset, problems)
    if slots >= _CLUTTER_SLOTS and np.nanmedian(composites.echo) < _CLUTTER_SHARE / 2:
        cells = int((composites.echo > _CLUTTER_SHARE).sum())
        attention += [
            f"{cells} cell(s) have echo most of the time, which looks like clutter."
        ] * bool(cells)
    maps = [
        (rain.total, figures.rain_scale([rain.total]), "Total rain of the observed times", "mm"),
        (composites.coverage, style.share_scale(), "Coverage", "share of the time"),
        (composites.quality, style.share_scale(), "Mean quality", "quality index"),
        (
            composites.echo,
            figures.echo_scale(composites.echo),
            f"Echo over {survey.ECHO_DBZ:g} dBZ",
            "share of the scans",
        ),
    ]
    scale, days = figures.rain_scale([day.amounts for day in rain.days]), []
    for day in rain.days:
        title = f"{day.observed / HOUR:.3g} hours of the day from {_when(day.start)}"
        title = title.replace("24 hours of the day", "24 hours")
        label = f"{title}: {day.mean:.1f} mm on average, {np.nanmax(day.amounts):.0f} mm at most"
        days.append(
            {"label": label, "image": figures.map_of(like, day.amounts, scale, title, "mm")}
        )
    wettest = int(np.argmax([day.mean for day in rain.days] or [0]))
    return {
        "maps": [(one[2], figures.map_of(like, *one)) for one in maps],
        "days": days,
        "wettest": wettest,
    }


def _offsets(
    config: Config, folder: str, radars: list[Any], attention: list[str]
) -> dict[str, Any]:
    applied = (stored_recipe(config.directory, folder) or {}).get("radars", {}).get("offsets") or {}
    left = offsets_in_time(config, folder) if len(radars) > 1 else None
    for name, offset in left.median("time").to_series().items() if left is not None else ():
        if abs(offset) > _GOOD_OFFSET:
            attention.append(
                f"Radar {name} reads {abs(offset):.1f} dB {'higher' if offset > 0 else 'lower'} "
                "than the others. Set radars.offsets to level it."
            )
    return {"applied_offsets": applied, "offsets": None if left is None else figures.offsets(left)}


def _clutter(config: Config) -> list[dict[str, Any]]:
    """The lowest sweep of each radar in the run's clutter map."""
    rows: dict[str, dict[str, Any]] = {}
    for file in clutter_files(config)[:1]:
        clutter = open_clutter_map(file) if file.path.exists() else xr.Dataset()
        for sweep in (clutter.isel(sweep=n) for n in range(clutter.sizes.get("sweep", 0))):
            if (radar := str(sweep["radar"].values)) not in rows:
                label = (
                    f"{radar} at {float(sweep['elevation']):.1f}°, {int(sweep['scans'])} scans: "
                    f"{int(sweep['hot'].sum())} hot bin(s), "
                    f"{int(sweep['loss'].any('gate').sum())} weak ray(s)"
                )
                rows[radar] = {"label": label, "image": figures.clutter(sweep)}
    return list(rows.values())


def _gauges(config: Config, field: xr.Dataset, attention: list[str]) -> dict[str, Any]:
    try:
        networks = read_networks(config)
        if not networks or config.precipitation is None:
            return {"gauges": None}
        facts = gauge_facts(field, networks, config.precipitation.method)
    except InputError as error:
        attention.append(f"The gauges could not be scored: {error}.")
        return {"gauges": None}
    ours, raw, _ = facts.scores.itertuples()
    if ours.rmse > raw.rmse:
        attention.append(
            "At hidden gauges the rain is worse than the raw radar. Check their times and units."
        )
    if ours.outside > _MOST_OUTSIDE:
        attention.append(f"{ours.outside:.0%} of the hidden readings lie outside the 95% interval.")
    if len(facts.flagged):
        attention.append(
            f"{len(facts.flagged)} of {facts.count} gauges have readings that failed a check."
        )
    for network, count in facts.flagged_elsewhere.groupby("network").size().items():
        attention.append(f"{count} stations of {network!r} have readings that failed a check.")
    ratios = None if facts.ratios is None else figures.ratio_map(facts.ratios)
    return {"gauges": facts, "ratios": ratios, "flagged": facts.flagged.head(_LISTED)}


def _skipped(directory: Path) -> dict[str, str]:
    path = directory / SKIPPED
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    return {name: cause for name, _, cause in (line.partition(": ") for line in lines)}


def _without_secrets(value: object) -> Any:
    if isinstance(value, dict):
        return {key: _without_secrets(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_secrets(item) for item in value]
    return without_secrets(value) if isinstance(value, str) and "://" in value else value


def _when(time: np.datetime64) -> str:
    return time_text(time)[:16].replace("T", " ")
