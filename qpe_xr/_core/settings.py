"""What a step's settings mean, and how they and its code are recorded, so that an edit shows."""

import datetime
import dis
import hashlib
import inspect
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

_CHANGING = {"append", "extend", "add", "update", "setdefault", "pop", "clear"}
_PLAIN = (bool, int, float, complex, str, bytes, range, np.generic, type(None))
NOT_RECORDED = "not recorded: "  # begins the text that stands for an object, such as an array


class Setting(NamedTuple):
    """It stands in the annotation of the argument."""

    unit: str
    source: str  # a publication, or the cases on which the default was chosen
    least: float = -math.inf
    most: float = math.inf


def recorded(value: object) -> Any:
    """A setting as JSON and TOML hold it. Of an object, there is only a digest."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return str(value)
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [recorded(item) for item in value]
    if isinstance(value, xr.Dataset):
        return f"{NOT_RECORDED}Dataset {code_digest(dict(value.variables))}"
    if isinstance(value, Mapping):
        return {str(key): recorded(item) for key, item in value.items()}
    if isinstance(value, datetime.date | datetime.timedelta):
        return str(value)
    digest = getattr(value, "key", None) or code_digest(value)
    return f"{NOT_RECORDED}{type(value).__name__} {digest}"


def code_digest(function: object) -> str:
    """Of its code, and of the constants and the functions of its own package that it uses.

    Comments, docstrings and line numbers do not count. Neither does what the function itself
    changes, such as a counter of its calls, nor a flag with a name in lower case, as ``verbose``.
    """
    parts = _parts(function, _package(function), set())
    return hashlib.sha256("\n".join(parts).encode(errors="replace")).hexdigest()[:12]


def _package(function: object) -> str:
    module = getattr(getattr(function, "func", function), "__module__", None)
    return str(module).partition(".")[0]


def _parts(value: object, package: str, seen: set[int]) -> Iterator[str]:
    value = getattr(value, "py_func", value)  # a kernel
    if isinstance(value, _PLAIN):
        yield repr(value)
    elif isinstance(values := getattr(value, "_data", value), np.ndarray):
        yield repr(values.tolist()) if values.dtype.hasobject else values.tobytes().hex()
    elif isinstance(value, set | frozenset):
        yield from sorted(" ".join(_parts(item, package, seen)) for item in value)
    elif isinstance(value, tuple):
        yield from (part for item in value for part in _parts(item, package, seen))
    elif id(value) not in seen:
        seen.add(id(value))
        for item in _contents(value, package):
            yield from _parts(item, package, seen)


def _contents(value: object, package: str) -> list[object]:
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list):
        return value
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.isfunction(value) and _package(value) == package:
        return [
            _instructions(value.__code__),
            value.__defaults__,
            value.__kwdefaults__,
            *_used(value),
        ]
    if _package(type(value)) == package:  # an object that can be called, or one of settings
        methods = [one for one in vars(type(value)).values() if inspect.isfunction(one)]
        return [*methods, getattr(value, "__dict__", None)]
    return [getattr(value, "variable", None), getattr(value, "__name__", type(value).__name__)]


def _each_instruction(code: CodeType) -> Iterator[dis.Instruction]:
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _each_instruction(instruction.argval)
        elif instruction.opname not in ("NOP", "EXTENDED_ARG"):
            yield instruction


def _instructions(code: CodeType) -> tuple[object, ...]:
    return tuple((one.opname, one.argval) for one in _each_instruction(code))


def _used(function: object) -> list[object]:
    """The values of the global and the enclosing names that it reads."""
    assert inspect.isfunction(function)
    code, known = function.__code__, dict(function.__globals__)
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is not assigned yet
            known[name] = cell.cell_contents
    names: dict[str, set[object]] = {}
    for one in _each_instruction(code):
        names.setdefault(one.opname, set()).add(str(one.argval))
    read = names.get("LOAD_GLOBAL", set()) | set(code.co_freevars)
    read -= names.get("STORE_GLOBAL", set()) | names.get("STORE_DEREF", set())
    called = names.get("LOAD_METHOD", set()) | names.get("LOAD_ATTR", set())
    may_change = "STORE_SUBSCR" in names or called & _CHANGING
    read -= {name for name in read if type(known.get(str(name))) is bool and str(name).islower()}
    values = (known.get(str(name)) for name in sorted(read, key=str))
    return [one for one in values if not (may_change and isinstance(one, list | dict | set))]
