"""Folders stay small, and are entered through their doors."""

import ast
from pathlib import Path

import qpe_xr

PACKAGE = Path(qpe_xr.__file__).parent
SOURCES = {path: ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def test_no_folder_but_that_of_the_indices_is_crowded():
    folders = [path.parent.relative_to(PACKAGE).as_posix() for path in SOURCES]
    assert {name for name in folders if folders.count(name) > 15} <= {"_quality"}


def test_no_import_goes_past_the_door_of_an_inner_folder():
    for path, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level and node.module:
                target = path.parents[node.level - 1].joinpath(*node.module.split("."))
                is_inner = len(target.parent.relative_to(PACKAGE).parts) > 1
                assert not is_inner or target.parent in path.parents, (path.name, node.module)


def test_few_arguments_are_a_bare_any():
    nodes = (node for tree in SOURCES.values() for node in ast.walk(tree))
    types = [ast.unparse(n.annotation) for n in nodes if isinstance(n, ast.arg) and n.annotation]
    assert types.count("Any") < 0.03 * len(types)
