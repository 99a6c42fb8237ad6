"""The output directory: a folder for each product, each made by one recipe."""

import json
import os
import re
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from ..._core.atomic import PARTIAL_SUFFIX, atomic_path
from ..._core.errors import InputError, reading
from ..._core.provenance import FORMAT_ATTRIBUTE, FORMAT_VERSION, require_readable

SUPERSEDED, STALE = "superseded", "stale.txt"
CODE = "the code of step"

_RECIPE = "recipe.json"
# Recipes that were written without these keys say nothing against them.
_OPTIONAL_KEYS = ("gauge options", "gauge interval")


def file_name(folder: str, time: np.datetime64) -> str:
    """Relative to the output directory."""
    stamp = str(time)[:19].replace("-", "").replace(":", "")
    return f"{folder}/{folder.rpartition('/')[2]}_{stamp}.nc"


def time_of(name: str) -> np.datetime64:
    """Of a file's name."""
    stamp = name[-18:]
    return np.datetime64(
        f"{stamp[:4]}-{stamp[4:6]}-{stamp[6:11]}:{stamp[11:13]}:{stamp[13:15]}", "ns"
    )


def stored_names(directory: Path, folder: str) -> Iterator[str]:
    """The names of a folder's products, in any order."""
    pattern = re.compile(re.escape(folder.rpartition("/")[2]) + r"_\d{8}T\d{6}\.nc")
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(directory / folder) as entries:
        yield from (entry.name for entry in entries if pattern.fullmatch(entry.name))


def holds_results(directory: Path, folder: str) -> bool:
    return any(stored_names(directory, folder))


def stored_files(directory: Path, folder: str) -> dict[np.datetime64, Path]:
    """A folder's products, in order of time."""
    place = directory / folder
    return {time_of(name): place / name for name in sorted(stored_names(directory, folder))}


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


def stored_recipes(directory: Path) -> Iterator[dict[str, Any]]:
    """The recipes of all folders, those that were set aside last."""
    for pattern in ("*", f"{SUPERSEDED}/*/*"):
        for path in sorted(directory.glob(f"{pattern}/{_RECIPE}"), reverse=True):
            yield stored_recipe(path.parent.parent, path.parent.name) or {}


def conflicts(directory: Path, recipes: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """The folders that hold products of another recipe, and how it differs."""
    found = {}
    for folder, recipe in recipes.items():
        stored = stored_recipe(directory, folder)
        keys = {*recipe, *(stored or ())} - {k for k in _OPTIONAL_KEYS if k not in (stored or ())}
        # Earlier releases stored no code, and a config that is merely opened imports none.
        keys = {k for k in keys if not k.startswith(CODE) or (k in recipe and k in (stored or ()))}
        changed = sorted(key for key in keys if (stored or {}).get(key) != recipe.get(key))
        if changed and holds_results(directory, folder):
            found[folder] = (
                f"other settings for {', '.join(changed)}" if stored else "unknown settings"
            )
    return found


def adopt(directory: Path, recipes: Mapping[str, Mapping[str, Any]]) -> None:
    """Write each folder's recipe. Products of another must have been set aside before."""
    for folder, recipe in recipes.items():
        if stored_recipe(directory, folder) != recipe:
            with atomic_path(directory / folder / _RECIPE) as scratch:
                stamped = {FORMAT_ATTRIBUTE: FORMAT_VERSION, "settings": recipe}
                scratch.write_text(json.dumps(stamped, indent=1), "utf-8")


def mark_stale(directory: Path, asked: Collection[str]) -> list[str]:
    """Leave a note in each folder that the config no longer asks for, and name them."""
    folders = sorted(path.parent for path in directory.glob(f"*/{_RECIPE}"))
    for folder in folders:
        if folder.name in asked:
            (folder / STALE).unlink(missing_ok=True)
        elif not (folder / STALE).exists():
            (folder / STALE).write_text("The config no longer asks for this folder.\n")
    return [folder.name for folder in folders if folder.name not in asked]


def set_aside(directory: Path, names: Sequence[str]) -> None:
    """Move folders or files, in this order, to a new numbered folder under ``superseded``."""
    taken = [int(p.name) for p in (directory / SUPERSEDED).glob("*") if p.name.isdecimal()]
    target = directory / SUPERSEDED / str(max(taken, default=0) + 1)
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        recipe = (directory / name).parent / _RECIPE
        if "/" in name and recipe.exists():
            shutil.copy(recipe, (target / name).parent)
        (directory / name).rename(target / name)


def superseded_folders(directory: Path) -> list[str]:
    """Relative to the output directory."""
    found = (directory / SUPERSEDED).glob("[0-9]*/*/")
    return sorted(path.relative_to(directory).as_posix() for path in found if path.is_dir())


def remove_if_emptied(directory: Path, folder: str) -> None:
    """Remove a superseded folder that holds only its recipe."""
    path = directory / folder
    if all(file.name in (_RECIPE, STALE) for file in path.iterdir()):
        shutil.rmtree(path)
        for parent in (path.parent, path.parent.parent):
            if not any(parent.iterdir()):
                parent.rmdir()
