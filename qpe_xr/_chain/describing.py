"""A product's record in words, for the methods section of a paper."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._core.provenance import MIXED_RELEASES, PREPARATION
from .._core.settings import recorded
from .._core.time import time_text
from .._io import hdf5
from .._io.export import stored_attrs
from .chain import Chain
from .library import PAPER
from .references import cited, reference
from .step import Step

_RECORDED_AS = {  # the key in ``preparation`` that tells whether a step could do its work
    "known_clutter": "clutter_map",
    "two_way_blockage": "blockage",
    "rain_attenuation": "attenuation",
    "vertical_profile": "profile",
}


def methods(product: object) -> str:
    """Write how a product was made, as a paragraph for a paper, with its references.

    All of it comes from the product's own record. Steps that lacked their input are named as left
    out.

    Parameters
    ----------
    product : Dataset, DataFrame or path
        Rain, a sum or a table of catchments; or a file or folder of one.

    Returns
    -------
    str
        The paragraph, and then the list of references.

    Examples
    --------
    >>> text = qx.methods(qx.rain(volumes, grid))
    """
    chain = Chain.of(product)
    attrs = stored_attrs(product) if isinstance(product, str | os.PathLike) else product.attrs  # type: ignore[attr-defined]
    done = json.loads(attrs.get(PREPARATION, "{}"))
    done = done if all(isinstance(one, dict) for one in done.values()) else {"the radar": done}
    sentences, keys = [_opening(product, attrs)], {PAPER: None}
    for step in chain._steps:
        is_done, sentence = _sentence(step, done, attrs)
        sentences += [sentence] * bool(sentence)
        keys |= dict.fromkeys(step.method.references if step.method and is_done else ())
    sentences += _of_gauges(attrs)
    if releases := attrs.get(MIXED_RELEASES):
        sentences.append(
            f"The series mixes the releases {releases}, and this text holds only for the last."
        )
    return "\n".join([" ".join(sentences), "", "References", *sorted(map(reference, keys))])


def _opening(product: object, attrs: Mapping[str, Any]) -> str:
    radars = json.loads(attrs.get("radars", "[]"))
    which = f" from the radar{'s' * (len(radars) > 1)} {', '.join(radars)}" * bool(radars)
    first, last = attrs.get("first_scan"), attrs.get("last_scan")
    if first is None and (bounds := _time_bounds(product)):
        first, last = time_text(min(bounds)), time_text(max(bounds))
    period = f", for {first} to {last}" if first else ""
    release = attrs.get("rain_source", attrs.get("source", "qpe_xr"))
    when = f" on {attrs['date_created'][:10]}" if "date_created" in attrs else ""
    return (
        f"The rainfall was derived{which}{period}, with {release}{when}. The software builds on "
        f"qRad and qPrec ({cited([PAPER])}); steps without a citation are its own."
    )


def _time_bounds(product: object) -> list[np.datetime64]:
    """Of a Dataset, of a NetCDF file, or of the first and the last one in a folder."""
    if not isinstance(product, str | os.PathLike):
        bounds = getattr(product, "coords", {}).get("time_bnds")
        return [] if bounds is None else list(bounds.values.ravel())
    path = Path(product).expanduser()
    files, found = sorted(path.glob("*.nc")) or [path] * (path.suffix == ".nc"), []
    for file in files[:1] + files[-1:]:
        with hdf5.LOCK, xr.open_dataset(file, decode_coords="all") as opened:
            found += _time_bounds(opened)
    return found


def _sentence(
    step: Step, done: Mapping[str, Mapping[str, str]], attrs: Mapping[str, Any]
) -> tuple[bool, str]:
    """Whether the step did its work, and the words for it."""
    if step.role == "adjust" and str(attrs.get("adjustment")).startswith("none"):
        return False, ""
    key = _RECORDED_AS.get(step.use, "blockage" if step.use == "blockage" else "")
    states = {radar: own.get(key, "") for radar, own in done.items()}
    if step.use == "known_clutter" and not any(states.values()):
        return False, ""
    left_out = {radar: state for radar, state in states.items() if state.startswith("left out")}
    why = next(iter(left_out.values()), "").partition(": ")[2].partition("; pass")[0]
    if left_out and len(left_out) == len(states):
        return False, f"The step '{step.name}' was left out, as {why}."
    words = f"The authors' own step '{step.name}' ({step.use}) was applied"
    if step.method and step.stored_code is None and step.is_built_in:
        words = step.method.words
    if step.use == "blend" and not any(
        "used" in own.get("polarimetric_rates", "") for own in done.values()
    ):
        words = "The rain rate was taken from Z"
    notes = [cited(step.method.references)] if step.method and step.method.references else []
    told = {
        k: v for k, v in recorded(step.settings).items() if v and v is not True and k != "variable"
    }
    told |= {k: v for k, v in step.settings.items() if v is False and step.setting(k).unit == ""}
    details = [_setting(step, *setting) for setting in told.items()]
    notes = [", ".join(details)] * bool(details) + notes
    but = f", but not for {', '.join(left_out)}, as {why}" * bool(left_out)
    return True, words + (f" ({'; '.join(notes)})" if notes else "") + but + "."


def _setting(step: Step, key: str, value: Any) -> str:
    if key == "relation" and step.is_built_in:
        return f"Z = {value[0]:g} R^{value[1]:g}"
    shown = (
        f"{value:g}"
        if type(value) is float
        else str(value).lower()
        if type(value) is bool
        else value
    )
    unit = step.setting(key).unit
    return f"{key.replace('_', ' ')} {shown}" + f" {unit}" * (unit in ("m", "m/s", "dB", "dBZ"))


def _of_gauges(attrs: Mapping[str, Any]) -> list[str]:
    adjustment = str(attrs.get("adjustment", ""))
    if adjustment.startswith("none"):
        return ["The rain was not adjusted to gauges: it is unadjusted."]
    if not adjustment.startswith("gauges"):
        return ["The rain was adjusted by a stored calibration."] * bool(adjustment)
    sentences = [
        f"It used {float(attrs.get('gauges', 0)):g} gauges, with readings of "
        f"{attrs.get('gauge_interval')}."
    ]
    for name, factor in json.loads(attrs.get("bias", "{}")).items():
        sentences.append(f"The gauges read {factor:.2f} times as much as the {name}.")
    for name, own in list(json.loads(attrs.get("networks", "{}")).items())[1:]:
        sentences.append(
            f"The further network '{name}' added {own['stations']} stations of {own['interval']}, "
            f"with a bias of {own['bias']:.2f}."
        )
    if rejected := json.loads(attrs.get("gauges_rejected", "{}")):
        count = sum(map(len, rejected.values()))
        sentences.append(
            f"The checks lowered the weight of some readings at {count} of the stations."
        )
    return sentences
