"""The clutter map that a config loads, or learns."""

import os
from dataclasses import dataclass
from pathlib import Path

from ..._core.errors import InputError
from ..._geometry.cache import digest
from ..._quality.climatology import open_clutter_map
from .keys import Config

LEARN = "learn"
_LEARNT = "clutter_map.nc"


@dataclass(frozen=True)
class ClutterFile(os.PathLike[str]):
    """As text it is a digest of the map, so that a recipe notices a new one."""

    path: Path
    version: str

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return self.version


def clutter_file(config: Config, given: object) -> ClutterFile:
    if not isinstance(given, str):
        raise InputError(f'clutter must be the file of a clutter map, or "{LEARN}"')
    path = config.directory / _LEARNT if given == LEARN else config.path(given)
    if given == LEARN and not path.exists():
        return ClutterFile(path, LEARN)
    clutter = open_clutter_map(path)
    return ClutterFile(path, digest(*(clutter[name].values for name in ("hot", "loss"))))


def clutter_files(config: Config) -> list[ClutterFile]:
    steps = (config.quality.get(name, {}) for name in ("prepare", "clutter_map"))
    return [clutter_file(config, given["clutter"]) for given in steps if "clutter" in given]
