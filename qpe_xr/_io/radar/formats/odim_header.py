"""What an ODIM_H5 file says of itself, checked, before any array is read.

ODIM lets an attribute stand at any level, and the most local one holds.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ...._core.errors import InputError, warn
from ...._core.sweeps import Site
from ...hdf5 import Image, array_id, attributes
from ...transport import limits
from .raw import LIGHT_SPEED

_HOW = frozenset(
    ["beamwidth", "beamwH", "beamwV", "wavelength", "frequency", "malfunc", "astart", "task"]
    + [f"{end}az{kind}" for end in ("start", "stop") for kind in "AT"]
    + ["startT", "stopT", "elangles", "startelA", "stopelA", "gasattn"]
)
# No weather radar is blind for so many km, and none begins a few metres from its antenna.
_LEAST_IN_METRES, _KILOMETRES = 30.0, (0.05, 3.0)
_NOT_POLAR = {
    "COMP": "a composite, not a polar volume; open it with qx.open_field",
    "IMAGE": "a Cartesian image, not a polar volume; open it with qx.open_field",
    "ELEV": "an RHI, and only PPI scans can be used",
}


@dataclass(frozen=True)
class Layer:
    """One array: a moment, or a quality field."""

    name: str
    path: str
    what: dict[str, Any]
    array: h5py.h5d.DatasetID
    description: str | None = None
    is_quality: bool = False


@dataclass(frozen=True)
class SweepHeader:
    group: str
    what: dict[str, Any]
    where: dict[str, Any]
    how: dict[str, Any]
    layers: list[Layer]
    shape: tuple[int, int]
    first_edge: float  # metres
    start: np.datetime64
    end: np.datetime64
    malfunction: bool

    @property
    def far_range(self) -> float:
        return self.first_edge + self.shape[1] * self.where["rscale"]

    def per_ray(self, name: str) -> np.ndarray | None:
        """A ``how`` array, if it is there and has one usable value for each ray."""
        values = self.how.get(name)
        if not isinstance(values, np.ndarray) or values.dtype.kind != "f":
            return None
        return values if values.shape == self.shape[:1] and np.isfinite(values).all() else None

    def facts(self) -> dict[str, float]:
        """Beam width and wavelength, where stated."""
        facts = {}
        for key in ("beamwH", "beamwidth", "beamwV"):
            if isinstance(self.how.get(key), float) and 0 < self.how[key] < 20:
                facts["beam_width"] = self.how[key]
        wavelength, frequency = self.how.get("wavelength"), self.how.get("frequency")
        if isinstance(wavelength, float) and wavelength > 0:
            facts["wavelength"] = wavelength  # in centimetres or metres, which the gate tells apart
        elif isinstance(frequency, float) and frequency > 1e8:
            facts["wavelength"] = LIGHT_SPEED / frequency
        return facts


@dataclass(frozen=True)
class Header:
    radar: str | None
    source: str
    site: Site | None
    time: np.datetime64
    sweeps: list[SweepHeader]


def numbered(members: Iterable[str], prefix: str) -> list[str]:
    names = [name for name in members if re.fullmatch(rf"{prefix}\d+", name)]
    return sorted(names, key=lambda name: int(name[len(prefix) :]))


def odim_time(date: Any, time: Any) -> np.datetime64:
    day, clock = (str(int(part)) if isinstance(part, float) else part for part in (date, time))
    clock = clock.zfill(6) if isinstance(time, float) else clock.ljust(6, "0")
    try:
        midnight = np.datetime64(f"{day[:4]}-{day[4:6]}-{day[6:8]}", "ns")
        seconds = int(clock[:2]) * 3600 + int(clock[2:4]) * 60 + int(clock[4:6])
    except ValueError:
        raise InputError(f"its date and time, {date!r} {time!r}, are not YYYYMMDD HHmmss") from None
    return midnight + np.timedelta64(seconds, "s")


def read_header(file: Image, *, quality_layers: bool = True) -> Header:
    what, where = file.attributes("what"), file.attributes("where")
    how = file.attributes("how", _HOW)
    kind = what.get("object", "PVOL")
    if kind not in ("PVOL", "SCAN", "AZIM"):
        raise InputError(f"it is {_NOT_POLAR.get(kind, f'an ODIM {kind}, not a polar volume')}")
    _require(what, "what", "date", "time")
    version = re.findall(
        r"(\d+)[._](\d+)", f"{attributes(file).get('Conventions')} {what.get('version')}"
    )
    metres_per_rstart = 1 if version and tuple(map(int, version[0])) >= (2, 4) else 1000
    groups = numbered(file.members(), "dataset")
    limits.check_volume([0] * len(groups))
    top = {"what": what, "where": where, "how": how}
    read = [_read_sweep(file, group, top, metres_per_rstart, quality_layers) for group in groups]
    sweeps = [sweep for sweep in read if sweep]
    if not sweeps:
        raise InputError("it holds no PPI scan" + ("; RHIs cannot be used" if groups else ""))
    limits.check_volume([len(s.layers) * s.shape[0] * s.shape[1] for s in sweeps])
    source = str(what.get("source", ""))
    position = [where.get(key) for key in ("lon", "lat", "height")]
    site = None if None in position else Site(*map(float, position))  # type: ignore[arg-type]
    return Header(_radar_name(source), source, site, odim_time(what["date"], what["time"]), sweeps)


def read_outline(file: Image) -> tuple[np.datetime64, str]:
    """The nominal time, and a text that is the same for files of one radar and scan strategy.

    It reads only the first sweep's header, so it takes a tenth of the time of ``read_header``.
    """
    what, groups = file.attributes("what"), numbered(file.members(), "dataset")
    _require(what, "what", "date", "time")
    first = groups[0]
    members = ["what", *(f"{name}/what" for name in numbered(file.members(first), "data"))]
    outline = [
        [what.get("object"), what.get("source"), file.attributes("where"), groups],
        file.attributes(f"{first}/where", ("elangle", "nbins", "rscale", "rstart")),
        [file.attributes(f"{first}/{member}", ("quantity", "product")) for member in members],
    ]
    return odim_time(what["date"], what["time"]), repr(outline)


def _require(found: dict[str, Any], group: str, *names: str) -> None:
    for name in names:
        if name not in found:
            raise InputError(f"it lacks {group}/{name}, which ODIM requires")


def source_identifiers(source: str) -> dict[str, str]:
    pairs = (item.split(":", 1) for item in re.split("[,;]", source) if ":" in item)
    return {key.strip(): value.strip() for key, value in pairs if value.strip(" 0")}


def _radar_name(source: str) -> str | None:
    known = source_identifiers(source)
    return next((known[key] for key in ("NOD", "RAD", "WMO", "WIGOS", "PLC") if key in known), None)


def _is_true(flag: object) -> bool:
    return str(flag).lower() in ("true", "1", "1.0")


def _read_sweep(
    file: Image,
    name: str,
    top: dict[str, dict[str, Any]],
    metres_per_rstart: int,
    quality_layers: bool,
) -> SweepHeader | None:
    what = top["what"] | file.attributes(f"{name}/what")
    where = top["where"] | file.attributes(f"{name}/where")
    how = top["how"] | file.attributes(f"{name}/how", _HOW)
    moments = [m for m in numbered(file.members(name), "data") if file.has(f"{name}/{m}/data")]
    if what.get("product") == "RHI" or not moments or ("elangle" not in where and "range" in where):
        return None
    how |= file.attributes(f"{name}/{moments[0]}/how", _HOW)
    _require(where, f"{name}/where", "elangle", "rscale")
    arrays = [array_id(file, f"{name}/{moment}/data") for moment in moments]
    shape = arrays[0].shape
    claimed = where.get("nrays", shape[0]), where.get("nbins", shape[-1])
    first_edge = _first_edge(where.get("rstart", 0.0), metres_per_rstart)
    limits.check_sweep(int(claimed[0]), int(claimed[1]), first_edge + claimed[1] * where["rscale"])
    if claimed != shape or where["rscale"] <= 0 or not -90 <= where["elangle"] <= 360:
        raise InputError(
            f"{name} claims {claimed[0]:.0f} rays of {claimed[1]:.0f} gates of "
            f"{where['rscale']:g} m at {where['elangle']:g}°, which does not fit its data, {shape}"
        )
    layers: list[Layer] = []
    for moment, array in zip(moments, arrays, strict=True):
        coding = what | file.attributes(f"{name}/{moment}/what")
        if array.shape != shape:
            raise InputError(f"{name}/{moment} does not have the shape of its sweep, {shape}")
        quantity = str(coding.get("quantity", moment))
        if all(layer.name != quantity for layer in layers):
            layers.append(
                Layer(quantity, f"{name}/{moment}", coding, array, None, quantity == "QIND")
            )
    if quality_layers:
        layers += _quality_layers(file[name], list(layers), shape)
    start = odim_time(what.get("startdate", what["date"]), what.get("starttime", what["time"]))
    end = (
        odim_time(what["enddate"], what["endtime"])
        if {"enddate", "endtime"} <= set(what)
        else start
    )
    # A fault of the whole radar is not undone by a sweep that reports none of its own.
    malfunction = _is_true(how.get("malfunc")) or _is_true(top["how"].get("malfunc"))
    return SweepHeader(
        name, what, where, how, layers, shape, first_edge, start, max(start, end), malfunction
    )


def _first_edge(rstart: float, metres_per_rstart: int) -> float:
    """ODIM 2.4 changed the unit of ``rstart`` from km to m, and writers mix the two up."""
    if metres_per_rstart == 1000 and rstart >= _LEAST_IN_METRES:
        warn(f"rstart is {rstart:g}, which is too far for kilometres; it is taken as metres")
        return rstart
    if metres_per_rstart == 1 and _KILOMETRES[0] <= rstart <= _KILOMETRES[1]:
        warn(f"rstart is {rstart:g}, which is too near for metres; it is taken as kilometres")
        return rstart * 1000
    return rstart * metres_per_rstart


def _quality_layers(group: h5py.Group, moments: list[Layer], shape: tuple[int, int]) -> list[Layer]:
    layers = []
    owners = [("", group)] + [(f"{layer.name}_", group.file[layer.path]) for layer in moments]
    for prefix, owner in owners:
        for name in numbered(owner, "quality"):
            member = owner[name]
            if "data" in member and member["data"].shape == shape:
                coding = attributes(member, "what")
                task = attributes(member, "how", _HOW).get("task") or coding.get("NAME")
                path = member.name.lstrip("/")
                layers.append(Layer(prefix + name, path, coding, member["data"].id, task, True))
    return layers
