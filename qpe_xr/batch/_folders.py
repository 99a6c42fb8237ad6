"""The output directory: a folder for each product, each made by one recipe."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from .._core.atomic import PARTIAL_SUFFIX, atomic_path
from .._core.errors import InputError, reading
from .._core.provenance import FORMAT_ATTRIBUTE, FORMAT_VERSION, require_readable

_RECIPE = "recipe.json"


def file_name(folder: str, time: np.datetime64) -> str:
    """Relative to the output directory."""
    stamp = str(time)[:19].replace("-", "").replace(":", "")
    return f"{folder}/{folder}_{stamp}.nc"


def stored_files(directory: Path, folder: str) -> dict[np.datetime64, Path]:
    """A folder's products, in order of time."""
    pattern = re.compile(rf"{re.escape(folder)}_(\d{{4}})(\d\d)(\d\dT\d\d)(\d\d)(\d\d)\.nc")
    return {
        np.datetime64("{}-{}-{}:{}:{}".format(*match.groups()), "ns"): path
        for path in sorted((directory / folder).glob("*.nc"))
        if (match := pattern.fullmatch(path.name))
    }


@contextmanager
def exclusive(directory: Path) -> Iterator[None]:
    """Hold the directory for one run. The lock ends with its process, however that ends."""
    try:
        (directory / ".state").mkdir(parents=True, exist_ok=True)
        held = filelock.FileLock(directory / ".state" / "lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{directory}: another run is writing here; wait for it to end") from None
    except OSError as error:
        raise InputError(f"{directory}: cannot be written ({error.strerror})") from None
    with held:
        for leftover in directory.glob(f"*/.*{PARTIAL_SUFFIX}"):
            leftover.unlink(missing_ok=True)
        yield


def stored_recipe(directory: Path, folder: str) -> dict[str, Any] | None:
    path = directory / folder / _RECIPE
    if not path.exists():
        return None
    with reading(path, "a recipe"):
        recipe = json.loads(path.read_bytes())
        require_readable(recipe, "it")
        return recipe["settings"]


def conflicts(directory: Path, recipes: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """The folders that hold products of another recipe, and how it differs."""
    found = {}
    for folder, recipe in recipes.items():
        stored = stored_recipe(directory, folder)
        if stored != recipe and stored_files(directory, folder):
            changed = [key for key in recipe if stored and stored.get(key) != recipe[key]]
            found[folder] = (
                f"other settings for {', '.join(changed)}" if changed else "unknown settings"
            )
    return found


def adopt(directory: Path, recipes: Mapping[str, Mapping[str, Any]]) -> None:
    """Make the folders those of these recipes. Products of another go before the recipe does."""
    for folder, recipe in recipes.items():
        if stored_recipe(directory, folder) != recipe:
            for path in stored_files(directory, folder).values():
                path.unlink()
            with atomic_path(directory / folder / _RECIPE) as scratch:
                stamped = {FORMAT_ATTRIBUTE: FORMAT_VERSION, "settings": recipe}
                scratch.write_text(json.dumps(stamped, indent=1), "utf-8")
