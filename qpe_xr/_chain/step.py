"""One step: its name, the function that it uses, and its checked settings."""

import importlib
import inspect
import json
import numbers
import pickle
import re
import sys
import threading
import typing
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib.metadata import entry_points
from pathlib import Path
from types import MappingProxyType, UnionType
from typing import Any

from .._core.errors import InputError, require_number, suggestion, warn
from .._core.settings import NOT_RECORDED, Setting, code_digest, recorded
from .._core.time import as_duration
from .._precipitation.rates import as_relation
from .._products.composite import make_product
from .._products.kinds import NO_SETTINGS
from .library import POLAR, ROLES, UNITS, Method, is_built_in, methods_for

Function = Callable[..., Any]
ENTRY_POINTS = "qpe_xr.steps"
GIVEN = ("dem", "band", "freezing_level", "clutter", "valid_time")  # by the call, to any that asks
_KEYWORDS = ("use", "before", "after")  # of a step's table in a file
_DATA_ARGUMENTS = {POLAR: 1, "rate": 1, "merge": 1, "adjust": 2}  # of a user's function
_importing = threading.RLock()


@contextmanager
def naming(step: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"step {step!r}"):
            raise
        raise type(error)(f"step {step!r}: {error}") from None


@dataclass(frozen=True, eq=False)
class Step:
    """``function`` is None until it is needed, if that takes an import from ``folder`` or the path.

    ``stored_code`` is the digest of a user's function, as a product has recorded it.
    """

    name: str
    use: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    function: Function | None = None
    stored_code: str | None = None
    folder: Path | None = None

    @classmethod
    def of(
        cls, name: str, use: str | Function, settings: Mapping[str, Any], folder: Path | None = None
    ) -> "Step":
        """Checked as far as it can be without an import."""
        with naming(name):
            if callable(use):
                return cls(name, _import_name(use), settings, use).checked()
            if not isinstance(use, str):
                raise InputError(
                    f"use a method's name, a function or 'module:function', not {use!r}"
                )
            step = cls(name, use, settings, folder=folder)
            if step.method:
                return replace(step, function=step.method.function).checked()
            plugged = entry_points(group=ENTRY_POINTS).names
            if use not in plugged and not re.fullmatch(r"[\w.-]+:[\w.<>]+", use):
                hint = suggestion(use, [*methods_for(step.role), *plugged])
                raise InputError(f"there is no method {use!r}; {hint}, or 'module:function'")
            return step

    @property
    def role(self) -> str:
        return self.name if self.name in ROLES else POLAR

    @property
    def method(self) -> Method | None:
        return methods_for(self.role).get(self.use)

    @property
    def is_built_in(self) -> bool:
        return is_built_in(self.function or getattr(self.method, "function", None))

    @property
    def code(self) -> str | None:
        """None for our own functions, for which the release stands."""
        if self.function is None:
            return self.stored_code
        return None if self.is_built_in else code_digest(self.function)

    def record(self) -> dict[str, Any]:
        record = {"name": self.name, "use": self.use, "settings": recorded(self.settings)}
        return record | ({"code": code} if (code := self.code) else {})

    def key(self) -> str:
        """The same for steps that do the same, whatever they are called."""
        return json.dumps(self.record() | {"name": self.role}, sort_keys=True)

    def is_same(self, other: "Step") -> bool:
        own, theirs = self.record(), other.record()
        codes = {one.pop("code", None) for one in (own, theirs)} - {None}
        return own == theirs and len(codes) < 2

    def resolved(self) -> "Step":
        """With its function, which may take an import."""
        if self.function is not None:
            return self
        with naming(self.name):
            for key, value in self.settings.items():
                if NOT_RECORDED in json.dumps(recorded(value)) and recorded(value) == value:
                    raise InputError(f"its {key} was an object, and is not stored; set it again")
            function = self.method.function if self.method else _imported(self.use, self.folder)
            step = replace(self, function=function).checked()
        if self.stored_code not in (None, step.code):
            warn(f"the code of step {self.name!r} has changed since the chain was recorded")
        return step

    def parameters(self) -> dict[str, inspect.Parameter]:
        """Those of the function, after the data that it works on."""
        function = self.function or getattr(self.method, "function", None)
        if function is None:
            return {}
        takes_data = self.role in (POLAR, "rate") or not self.method
        return _parameters(function, _DATA_ARGUMENTS.get(self.role, 0) * takes_data)

    def setting(self, key: str) -> Setting:
        """The unit and the source of a setting, as far as they are known."""
        annotation = getattr(self.parameters().get(key), "annotation", None)
        stated = (one for one in getattr(annotation, "__metadata__", ()) if type(one) is Setting)
        return next(stated, Setting(UNITS.get(key, "") if self.is_built_in else "", ""))

    def checked(self) -> "Step":
        """With the defaults of a built-in function filled in."""
        if self.role not in _DATA_ARGUMENTS and not self.method:
            raise InputError(f"it takes no function; {suggestion('', methods_for(self.role))}")
        parameters, settings = self.parameters(), dict(self.settings)
        named = {k: v for k, v in parameters.items() if v.kind is not v.VAR_KEYWORD}
        if self.role == "product":
            named = {k: v for k, v in named.items() if k not in NO_SETTINGS}
        takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
        for key, value in settings.items():
            if key in _KEYWORDS or not (key in named or takes_any):
                raise InputError(f"it has no setting {key!r}; {suggestion(key, named)}")
            if key in named:
                _require_type(key, value, named[key], self.setting(key))
        for key, parameter in named.items():
            if key in GIVEN and self.role in (POLAR, "rate"):
                continue
            if parameter.default is parameter.empty and key not in settings:
                raise InputError(f"the setting {key!r} is missing")
            if self.is_built_in:
                settings[key] = settings.pop(key, parameter.default)
        if self.is_built_in:
            _require_values(self, settings)
        return replace(self, settings=MappingProxyType(settings))

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker may not be able to import the user's module, so the code itself travels."""
        parts = self.name, self.use, dict(self.settings), self.function
        return _unpickled, (by_value(parts, self.function), self.stored_code, self.folder)


def by_value(value: object, function: object) -> bytes:
    """Pickled with the code of the module that holds ``function``, unless that is installed."""
    import cloudpickle

    module = sys.modules.get(getattr(getattr(function, "func", function), "__module__", ""))
    place = Path(getattr(module, "__file__", None) or sys.base_prefix)
    is_installed = any(place.is_relative_to(one) for one in (sys.prefix, sys.base_prefix))
    if module is None or is_installed or is_built_in(function):
        return cloudpickle.dumps(value)
    with _importing:
        is_new = module.__name__ not in cloudpickle.list_registry_pickle_by_value()
        cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(pickle.PicklingError, TypeError):
                return cloudpickle.dumps(value)
        finally:
            if is_new:
                cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(value)


def _unpickled(parts: bytes, stored_code: str | None, folder: Path | None) -> Step:
    name, use, settings, function = pickle.loads(parts)
    return Step(name, use, MappingProxyType(settings), function, stored_code, folder)


def _import_name(function: Function) -> str:
    inner = getattr(function, "func", function)
    name = getattr(inner, "__qualname__", type(inner).__qualname__)
    return f"{inner.__module__}:{name}" + ".<partial>" * (inner is not function)


def _imported(use: str, folder: Path | None) -> Function:
    module, _, name = use.partition(":")
    places = [str(one) for one in (folder, Path.cwd()) if one]
    with _importing:
        sys.path += places
        importlib.invalidate_caches()
        try:
            if not name:
                return entry_points(group=ENTRY_POINTS)[use].load()
            found: Any = importlib.import_module(module)
            for part in name.split("."):
                found = getattr(found, part)
        except (ImportError, AttributeError, KeyError) as error:
            raise InputError(
                f"{use} cannot be imported ({error}); check the name, or replace the step"
            ) from None
        finally:
            for place in places:
                del sys.path[len(sys.path) - 1 - sys.path[::-1].index(place)]
    if not callable(found):
        raise InputError(f"{use} is no function")
    return found


def _parameters(function: Function, skipped: int) -> dict[str, inspect.Parameter]:
    signature = (_signature if is_built_in(function) else inspect.signature)(function)
    try:
        data = signature.bind_partial(*[None] * skipped).arguments
    except TypeError:
        wanted = "a field and the gauges" if skipped > 1 else "its data"
        raise InputError(f"its function must take {wanted} first") from None
    return {
        key: one
        for key, one in signature.parameters.items()
        if key not in data and one.kind is not one.VAR_POSITIONAL
    }


_signature = lru_cache(maxsize=None)(inspect.signature)


def _require_type(key: str, value: object, parameter: inspect.Parameter, setting: Setting) -> None:
    """Of plain numbers, flags and texts. The text "false" would count as true."""
    kind = getattr(parameter.annotation, "__origin__", parameter.annotation)
    is_union = isinstance(kind, UnionType) or typing.get_origin(kind) is typing.Union
    kinds = set(typing.get_args(kind) if is_union else [kind])
    if value is None and (type(None) in kinds or parameter.default is None):
        return
    kinds -= {type(None)}
    if kinds == {bool} and not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, without quotes")
    if kinds == {int} and not isinstance(value, numbers.Integral):
        raise InputError(f"{key} must be a whole number, not {value!r}")
    if kinds in ({float}, {int}):
        require_number(key, value, setting.least, setting.most)
    if kinds == {str} and not isinstance(value, str):
        raise InputError(f"{key} must be a text, not {value!r}")


def _require_values(step: Step, settings: dict[str, Any]) -> None:
    if step.role == "rate":
        settings["relation"] = as_relation(settings["relation"])
    elif step.role == "product" and step.use != "pp":  # which cannot be made without terrain
        make_product(step.use, settings)
    elif step.role == "adjust" and settings.get("window") is not None:
        as_duration("window", settings["window"])
