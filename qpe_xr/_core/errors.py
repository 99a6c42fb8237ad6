"""The package's one error and one warning, and checks on plain arguments."""

import difflib
import math
import numbers
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_said: ContextVar[set[str] | None] = ContextVar("said", default=None)
_is_silent = ContextVar("is_silent", default=False)
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
# A Path leaves one slash of a URL's two. A password may hold a slash, but a port is no password.
_LOGIN = re.compile(r"(\w\w:[/\\]{1,2})(?:[^/\s]*|[^/\s:]+:(?!\d+/|:)\S*?)@")
_QUERY = re.compile(
    r"(\w\w:[/\\][^\s?'\"]*)\?(?!~[0-9a-f]{8}\b)(?=[^\s'\"]*=|\w{12})(?:(?!::|: )[^\s'\"])+"
)


def without_secrets(text: str) -> str:
    """Without the user, password and query of any URL in it."""
    return _QUERY.sub(r"\1", _LOGIN.sub(r"\1", text)) if ":" in text else text


class InputError(ValueError):
    """A file or argument cannot be used. The message names it, the cause and the remedy."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_secrets(one) if isinstance(one, str) else one for one in args))


class PassingError(InputError):
    """The cause may pass by itself, as when a disk or a server is away."""


class EmptyError(InputError):
    """A file is well formed, but has nothing in it, as when a feed has failed."""


class StepError(InputError):
    """A step of a chain is at fault, and not the data, so no other file would fare better."""


class DataWarning(UserWarning):
    """The input was usable, under an assumption that the message states."""


def warn(message: str) -> None:
    if _is_silent.get():
        return
    said, message = _said.get(), without_secrets(message)
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    if said is None or message not in said:
        warnings.warn(message, DataWarning, stacklevel=3)
    if said is not None:
        said.add(message)


@contextmanager
def each_warning_once(*, anew: bool = True) -> Iterator[None]:
    """Within the block, say each thing once; if ``anew``, even what an outer block has said."""
    said = _said.get()
    token = _said.set(set() if anew or said is None else said)
    try:
        yield
    finally:
        _said.reset(token)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Keep the messages of the block, for a worker to hand them to the user's process."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def no_warnings() -> Iterator[None]:
    """Say nothing within the block. Unlike the filters of ``warnings``, this is safe in threads."""
    token = _is_silent.set(True)
    try:
        yield
    finally:
        _is_silent.reset(token)


def require_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf
) -> float:
    """``value`` as a finite float within ``[low, high]``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        raise InputError(f"{name} must lie between {low:g} and {high:g}, not {value}")
    return float(value)


def require_positive(name: str, value: object) -> float:
    number = require_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {value}")
    return number


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if value not in choices:
        raise InputError(f"unknown {name} {value!r}; {suggestion(str(value), choices)}")


def suggestion(typed: str, choices: Iterable[str]) -> str:
    """The nearest choice, if one is near, and all of them."""
    choices = list(choices)
    near = difflib.get_close_matches(typed, choices, n=1)
    listing = f"choose from: {', '.join(choices) or '(none)'}"
    return f"did you mean {near[0]!r}? ({listing})" if near else listing


@contextmanager
def reading(path: object, kind: str) -> Iterator[None]:
    """Name the file in whatever goes wrong while it is read.

    Third-party parsers fail on damaged files with exceptions of every type.
    """
    try:
        yield
    except InputError as error:
        if str(error).startswith(without_secrets(str(path))):
            raise
        raise type(error)(f"{path}: {error}") from None
    except FileNotFoundError:
        raise PassingError(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a directory; name the files in it") from None
    except PermissionError:
        raise PassingError(f"{path}: permission denied") from None
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        if isinstance(error, MemoryError) or (getattr(error, "errno", None) or 0) > 0:
            raise PassingError(f"{path}: cannot be read now ({cause})") from error
        raise (PassingError if isinstance(error, OSError) else InputError)(
            f"{path}: cannot be read as {kind}; it is damaged, truncated or of another kind "
            f"({cause})"
        ) from error
