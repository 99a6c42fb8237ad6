"""A worker's look at the headers of input files."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np

from ..._core import sweeps
from ..._core.errors import InputError, PassingError, reading
from ..._core.reflectivity import FILTERED_NAMES
from ..._io import hdf5
from ..._io.grids import read_cloud_product
from ..._io.hdf5 import is_hdf5
from ..._io.radar import (
    REFLECTIVITIES,
    Identity,
    SiteLike,
    beam_facts,
    detect_format,
    library_lock,
    radar_files_among,
    raw_sweeps,
    read_file,
    read_outline,
)
from ..._io.transport import InputFile

RADAR = "radar"
FAILED, BUNDLE = "!", "@"  # the first character of a cause, and of a list of members

_outlines: dict[str, tuple[Any, ...]] = {}  # the content of ODIM files that begin alike


class Content(NamedTuple):
    """What all files of one radar, scan strategy and choice of moments have in common.

    ``size`` counts the records of a file whose sweeps cannot be listed from its header.
    """

    radar: str
    site: sweeps.Site
    reach: float
    elevations: tuple[float, ...]
    moments: frozenset[str]
    names: str = ""
    wavelength: float = 0.0
    size: int = 0

    @property
    def identity(self) -> Identity:
        return Identity(self.site, self.names, self.wavelength)

    @property
    def layers(self) -> int:
        return self.size or len(self.elevations) * len(self.moments)

    @property
    def has_reflectivity(self) -> bool:
        return not self.moments.isdisjoint(REFLECTIVITIES)


@lru_cache(maxsize=4096)
def content_of(text: str) -> Content | None:
    if not text:
        return None
    radar, site, reach, elevations, moments, *rest = json.loads(text)
    return Content(radar, sweeps.Site(*site), reach, tuple(elevations), frozenset(moments), *rest)


def describe_all(
    kind: str, site: SiteLike, files: Sequence[tuple[InputFile, bool]]
) -> list[tuple[str, str]]:
    """Each file's time and content as text. With its flag set, a file is read to its end."""
    described = []
    for file, whole in files:
        try:
            with reading(file, "a radar file"):
                fetched = file.fetched()
                members = fetched.members()
            if members is None:
                facts = _describe(kind, site, fetched, whole)
            else:
                rows = [
                    (
                        one.member,
                        "+".join(members[replace(piece, rest=())] for piece in (one, *one.rest)),
                        _describe(kind, site, one, whole),
                        *(piece.member for piece in one.rest),
                    )
                    for one in radar_files_among(members)
                ]
                facts = BUNDLE + json.dumps(rows)
        except InputError as error:
            facts = FAILED + str(error).removeprefix(f"{file}: ")
        described.append((str(file), facts))
    return described


def report_crash(files: Sequence[tuple[InputFile, bool]]) -> list[tuple[str, str]]:
    return [(str(file), f"{FAILED}reading it killed the worker") for file, _ in files]


def _describe(kind: str, site: SiteLike, file: InputFile, whole: bool) -> str:
    try:
        with warnings.catch_warnings(), reading(file, "a radar file"):
            warnings.simplefilter("ignore")
            if kind == RADAR:
                if whole:
                    read_file(file, site=site)
                time, *content = _describe_odim(file, site) or _describe_any(file, site)
            else:
                time, content = read_cloud_product(file, kind)["time"].values, []
    except InputError as error:
        if isinstance(error, PassingError) and "cannot be read now" in str(error):
            raise  # a bundle must not remember this as its member's fault
        return FAILED + str(error).removeprefix(f"{file}: ")
    nanoseconds = time.astype("datetime64[ns]").astype(np.int64)
    return f"{nanoseconds} {json.dumps(content) if content else ''}"


def _describe_odim(file: InputFile, site: SiteLike) -> tuple[Any, ...] | None:
    with file.local_path.open("rb") if file.local_path else BytesIO(file.read()) as stream:
        if not is_hdf5(stream):
            return None
        with hdf5.Image(stream) as opened:
            if not opened.has("dataset1"):
                return None
            time, outline = read_outline(opened)
    outline += repr(site)
    if outline not in _outlines:
        _outlines[outline] = _describe_any(file, site)[1:]
    return time, *_outlines[outline]


def _describe_any(file: InputFile, site: SiteLike) -> tuple[Any, ...]:
    content = file.read()
    kind = detect_format(content)
    with library_lock(kind):
        raw = raw_sweeps(content, "cfradial2" if kind == "qpe_xr" else kind, site, brief=True)
    first, moments = raw[0], {name for sweep in raw for name in sweep.moments}
    if any("undetect" in moment.attrs for moment in first.moments.values()) and moments.isdisjoint(
        REFLECTIVITIES
    ):
        moments.add(FILTERED_NAMES[0])
    assert first.site
    identity = Identity.of(first.site, {"radar": first.radar, **first.attrs, **beam_facts(first)})
    return (
        first.nominal_time.astype("datetime64[s]"),  # type: ignore[union-attr]
        first.radar or sweeps.site_label(first.site),
        first.site,
        max(1.5 * float(sweep.ranges[-1]) - 0.5 * float(sweep.ranges[-2]) for sweep in raw),
        sorted(round(sweep.fixed_angle, 1) for sweep in raw),
        sorted(moments),
        identity.names,
        round(identity.wavelength, 3),
        first.attrs.get("size", 0),
    )
