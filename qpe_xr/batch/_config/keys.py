"""The keys of a config file."""

import os
from collections.abc import Mapping
from datetime import date, datetime
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal

import pydantic

from ..._chain import Chain
from ..._core.atomic import output_path
from ..._core.errors import InputError, suggestion
from ..._core.provenance import FORMAT_VERSION

Texts = Annotated[list[str], pydantic.BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
Levels = Annotated[
    list[Annotated[float, pydantic.Field(ge=0, allow_inf_nan=False)]],
    pydantic.BeforeValidator(lambda v: [v] if isinstance(v, int | float) else v),
]
Position = tuple[float, float, float]
Tables = dict[str, dict[str, Any]]


class _Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True, arbitrary_types_allowed=True, defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise InputError(f"unknown key {key!r}; {suggestion(key, cls.model_fields)}")
        return given


class _Radars(_Section):
    files: Texts
    reflectivity: str | None = None
    offsets: dict[str, float] | str | None = None
    site: Position | dict[str, Position] | None = None
    band: str | dict[str, str] | None = None
    freezing_level: float | str | None = None
    clutter: str | None = None
    storage_options: dict[str, Any] | None = pydantic.Field(None, repr=False)
    on_error: Literal["skip", "fail"] = "skip"


class _Time(_Section):
    step: str = "5min"
    start: str | datetime | date | None = None
    end: str | datetime | date | None = None


class _Grid(_Section):
    resolution: float = 1000.0
    crs: str | int | None = None
    bounds: tuple[float, float, float, float] | None = None


class _Terrain(_Section):
    dem: Texts | None = None
    crs: str | int | None = None


class _Ensemble(_Section):
    members: int = pydantic.Field(ge=1, le=1000)
    seed: int = pydantic.Field(0, ge=0)


class _Catchments(_Section):
    path: str
    name: str | None = None
    crs: str | int | None = None


def _as_table(given: object) -> object:
    return {"path": given} if isinstance(given, str) else given


class _Precipitation(_Section):
    input: str
    gauges: str | dict[str, Any] | None = None
    interval: str | None = None
    method: Literal["estimate", "paper"] = "estimate"
    calibration: str | None = None
    window: str | None = None
    refit: str = "10D"
    motion: bool = False
    check: bool = True
    sums: Texts = []
    offset: str = "0h"
    timezone: str | None = None
    ensemble: _Ensemble | None = None
    networks: Tables = {}
    fields: Tables = {}
    exceedance: Levels = []
    quantiles: Levels = []
    maxima: Texts = []
    catchments: Annotated[_Catchments | None, pydantic.BeforeValidator(_as_table)] = None


class _Output(_Section):
    directory: str = "out"


class Config(_Section):
    """A batch run's settings, as ``load_config`` gives them."""

    version: int = FORMAT_VERSION
    radars: _Radars
    time: _Time = _Time()
    grid: _Grid = _Grid()
    terrain: _Terrain = _Terrain()
    chain: Chain | None = None
    quality: Tables = {}
    rain_rate: dict[str, Any] | None = None
    products: Tables
    precipitation: _Precipitation | None = None
    output: _Output = _Output()
    _base: Path = pydantic.PrivateAttr(default_factory=Path.cwd)
    # While watching, a file that changed after this time may still be being written.
    _settled_ns: int | None = pydantic.PrivateAttr(None)

    def path(self, relative: str) -> Path:
        return self._base / Path(relative).expanduser()

    @property
    def directory(self) -> Path:
        return self._base / output_path(self.output.directory)


ConfigLike = Config | Mapping[str, Any] | str | os.PathLike[str]


def write_template(path: str | os.PathLike[str]) -> Path:
    """Write a commented config to start from. An existing file is left alone.

    Parameters
    ----------
    path : path
        The file to write, such as ``"qpe-xr.toml"``.

    Returns
    -------
    Path
        The path that was written.
    """
    try:
        with output_path(path).open("xb") as file:
            file.write(files("qpe_xr.batch").joinpath("template.toml").read_bytes())
    except FileExistsError:
        raise InputError(f"{path}: exists already; name another file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
    return output_path(path)
