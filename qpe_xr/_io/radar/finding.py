"""The radar files among others: without what lies beside them, and with chunks joined."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..._core.errors import InputError, warn
from ..transport import InputFile, Paths, base_name, each_file, find_files, without_query_mark

_BESIDE = re.compile(
    r"(?i)\.(png|jpe?g|gif|bmp|svg|webp|pdf|html?|txt|md|log|lst|list|json|csv|toml|ya?ml|ini|db"
    r"|md5|sha\d+)$|^(\.|readme|licen[cs]e|(md5|sha\d+)sums?$)|_\$folder\$$|_MDM$|^_SUCCESS$"
)
_CHUNK = re.compile(r"(.*\d{8}-\d{6})-(\d{3})-[SIE]")  # of NEXRAD's real-time feed


def radar_files(paths: Paths, options: Mapping[str, Any] | None = None) -> Iterator[InputFile]:
    """As ``each_file``, of ``listed_radar_files``."""
    for whole in listed_radar_files(paths, options):
        yield from [whole] if whole.rest else radar_files_among(each_file([whole]))


def listed_radar_files(paths: Paths, options: Mapping[str, Any] | None = None) -> list[InputFile]:
    """None is opened, so bundles stay whole. A folder stands for all the files under it."""
    found: list[InputFile] = []
    for file in find_files(paths, options):
        if (folder := file.local_path) and folder.is_dir():
            inside = sorted(path for path in folder.rglob("*") if path.is_file())
            if not inside:
                raise InputError(f"{folder}: is a directory without any file")
            found += [InputFile(str(path)) for path in inside]
        else:
            found.append(file)
    return radar_files_among(found)


def radar_files_among(files: Iterable[InputFile], keep_all: bool = False) -> list[InputFile]:
    """With chunks joined, and without pictures and listings unless ``keep_all``."""
    files = list(files)
    joined = []
    for first, *rest in radar_file_places([str(file) for file in files], keep_all):
        joined.append(replace(files[first], rest=tuple(files[number] for number in rest)))
    return joined


def radar_file_places(names: list[str], keep_all: bool = False) -> list[list[int]]:
    """The places in the list of each radar file, or of its chunks in their order."""
    is_beside = [_BESIDE.search(base_name(name)) is not None for name in names]
    groups: dict[str | int, dict[int, int]] = {}
    keep_all |= all(is_beside)  # so that the error tells what they are
    for place, name in enumerate(map(without_query_mark, names)):
        if name[-2:-1] == "-" and (chunk := _CHUNK.fullmatch(name)):
            groups.setdefault(chunk[1], {})[int(chunk[2])] = place
        elif keep_all or not is_beside[place]:
            groups[place] = {1: place}
    for volume, chunks in groups.items():
        if len(chunks) < max(chunks) and 1 in chunks:
            warn(f"{volume} lacks {max(chunks) - len(chunks)} chunks, so their rays are missing")
    return [[chunks[number] for number in sorted(chunks)] for chunks in groups.values()]
