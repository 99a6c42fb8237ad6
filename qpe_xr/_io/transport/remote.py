"""URLs: what lies under them, their bytes, and why a server did not give them."""

import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any, TypeVar

from ..._core.errors import InputError, PassingError

Options = Mapping[str, Any] | None
Result = TypeVar("Result")

STALLED_SECONDS = 60.0  # without a byte; a download that goes on has no limit
RETRY_SECONDS = (0.5, 2.0)
_LONGEST_RETRY_AFTER = 30.0

_URL = re.compile(r"([a-z][a-z0-9+]+::)*[a-z][a-z0-9+]+://", re.I)
# What file systems call the facts that change with an object's content. Its size is not enough.
_VALIDATORS = (
    "ETag",
    "Last-Modified",
    "LastModified",
    "mtime",
    "updated",
    "Content-MD5",
    "etag",
    "modify",
    "CRC",
    "Digest",
)
_STATUS = {
    401: "the server refuses the user, password or token",
    403: "the server forbids access; check the keys, or whether the link has expired",
    404: "no such file",
    408: "the server stopped waiting for the request",
    410: "no such file",
    429: "the server limits the rate of requests; use fewer workers, or try later",
}


class _WorthRetrying(PassingError):
    asked_wait = 0.0  # seconds


def is_url(location: object) -> bool:
    return isinstance(location, str) and _URL.match(location) is not None


def patiently(call: Callable[[], Result]) -> Result:
    """Try again after a rate limit, a server's fault or a broken connection."""
    for wait in RETRY_SECONDS:
        try:
            return call()
        except _WorthRetrying as error:
            time.sleep(max(wait, error.asked_wait))
    return call()


def versions_under(url: str, options: Options) -> dict[str, str]:
    """The URL of each file that matches. A version is empty if the server tells none."""
    with _downloading(url, options) as (system, path):
        system.invalidate_cache()
        is_web = path.startswith(("http://", "https://"))
        plain = path.partition("?")[0] if is_web else path
        if wildcard := re.search(r"[*\[?]", re.sub(r"//\[[\d:a-f]+\]", "", plain)):
            listed = system.glob(path, detail=True)
        elif plain.endswith("/") or (not is_web and system.isdir(path)):
            listed = system.find(path, detail=True)
        else:
            return {url: _version(system.info(path))}
        found = {}
        for name, facts in sorted(listed.items()):
            is_link_to_sort = is_web and "?" in name and "?" not in path
            is_marker = name.endswith("/") or name == path.rstrip("/")
            if facts.get("type") != "directory" and not (is_link_to_sort or is_marker):
                facts = facts if facts.get("size") is not None else system.info(name)
                found[_address(url, path, name)] = _version(facts)
        if not found:
            if is_web:  # a search hides why a folder could not be listed
                system.ls(plain[: wildcard.start() if wildcard else None].rpartition("/")[0] + "/")
            raise FileNotFoundError(path)
        return found


@contextmanager
def open_url(url: str, options: Options) -> Iterator[IO[bytes]]:
    with _downloading(url, options) as (system, path):
        # Not every web server can send a part of a file.
        streaming = {"block_size": 0} if url.lower().startswith("http") else {}
        with system.open(path, "rb", **streaming) as stream:
            yield stream


def _version(facts: Mapping[str, Any]) -> str:
    stated = [str(facts[key]) for key in _VALIDATORS if facts.get(key)]
    return ":".join([str(facts.get("size")), *stated]) if stated else ""


def _address(url: str, path: str, name: str) -> str:
    """It keeps the host, the user and the chain that a file system takes out of the path."""
    links, path = url.split("::"), path.strip("/")
    number = next(n for n, link in enumerate(links) if "://" in link)
    if "://" in name:
        links[number] = name
    elif path in links[number]:
        links[number] = links[number][: links[number].rfind(path)] + name.lstrip("/")
    else:
        links[number] = f"{links[number].partition('://')[0]}://{name}"
    return "::".join(links)


def _with_timeouts(url: str, options: Options) -> dict[str, Any]:
    import aiohttp

    given = dict(options or {})
    timeout = aiohttp.ClientTimeout(None, None, STALLED_SECONDS, STALLED_SECONDS)
    for protocol in set(re.findall(r"(?:^|::)(https?)://", url)):
        own = dict(given.get(protocol, {})) if "::" in url else given
        own["client_kwargs"] = {"timeout": timeout, **own.get("client_kwargs", {})}
        given |= {protocol: own} if "::" in url else {}
    return given


@contextmanager
def _downloading(url: str, options: Options) -> Iterator[tuple[Any, str]]:
    """The file system and path of a URL. No message holds a secret."""
    import fsspec

    try:
        try:
            system, path = fsspec.core.url_to_fs(url, **_with_timeouts(url, options))
        except (ImportError, ValueError, TypeError) as error:
            cause = _without_values(str(error), options)
            raise InputError(f"this kind of URL cannot be opened ({cause})") from None
        yield system, path
    except InputError:
        raise
    except Exception as error:
        raise _explained(error, options) from None


def _explained(error: BaseException, options: Options) -> PassingError:
    """fsspec calls every failure of a web server a missing file, but keeps the cause."""
    causes = [error]
    while (cause := causes[-1].__cause__) is not None and len(causes) < 10:
        causes.append(cause)
    for cause in causes:
        if status := _status_of(cause):
            meaning = _STATUS.get(status, "the server has a fault" if status >= 500 else "refused")
            if status < 500 and status not in (408, 429):
                return PassingError(f"{meaning} (HTTP {status})")
            busy = _WorthRetrying(f"{meaning} (HTTP {status})")
            asked = (getattr(cause, "headers", None) or {}).get("Retry-After", "")
            busy.asked_wait = min(float(asked), _LONGEST_RETRY_AFTER) if asked.isdigit() else 0
            return busy
    kinds = " ".join(type(cause).__name__ for cause in causes)
    if "Timeout" in kinds:
        return PassingError("the server has stalled; try again later")
    if re.search("Payload|Disconnected|ConnectionReset|Incomplete", kinds):
        return _WorthRetrying("the connection broke before the file was whole")
    if kinds == "FileNotFoundError":
        return PassingError("no such file; check the URL")
    text = _without_values(f"{type(causes[-1]).__name__}: {causes[-1]}", options)
    what = "the server cannot be reached" if "Connect" in kinds else "the download failed"
    return PassingError(f"{what} ({text})")


def _status_of(error: BaseException) -> int | None:
    """Of aiohttp's errors, and of botocore's."""
    response = getattr(error, "response", None)
    if isinstance(response, Mapping):
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    status = getattr(error, "status", None)
    return status if isinstance(status, int) and status >= 400 else None


def _without_values(text: str, options: Options) -> str:
    for secret in re.findall(r"'([^']{6,})'(?!:)", repr(dict(options or {}))):
        text = text.replace(secret, "...")
    return text
