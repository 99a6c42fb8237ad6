"""A run that goes on, and takes scans and readings as they arrive."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..._core.errors import PassingError, require_positive, warn
from ..._io.transport import is_url
from .._archive import Policy
from .._cluster import Scheduler
from .._config import (
    CLOUD_ARGUMENTS,
    Config,
    ConfigLike,
    network_tables,
    ready_to_run,
    tables_by_method,
)
from .._plan import NothingYet, has_settled, local_versions
from .running import Summary, session

_REMOTE_SECONDS = 60.0  # between two runs that only ask a server for news, or try again
_RESTING = 4  # times as long as a look at the files takes


def watch(
    config: ConfigLike,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    *,
    every: float = 3.0,
    stop: threading.Event | None = None,
    show: Callable[[Summary], object] = print,
    chunk: int | None = None,
    overwrite: bool = False,
    allow_fewer_inputs: bool = False,
    upgrade: bool = False,
    refit: bool = False,
    strict: bool = False,
    progress: bool = False,
) -> None:
    """Run a config again whenever its inputs change, until Ctrl-C, SIGTERM or ``stop``.

    It ends after the task in hand. A second signal ends it at once, which loses nothing either.

    Parameters
    ----------
    config : path, dict or Config
        A TOML file, or a dict of the same keys. It is read once.
    workers, scheduler : optional
        As in ``run``.
    every : float, default 3
        Seconds between two looks at the files. A file is taken when it has rested for so long.
    stop : threading.Event, optional
        Set it from another thread to stop.
    show : function, default print
        It gets the ``Summary`` of the first run, and of each later one that has news.
    chunk, overwrite, allow_fewer_inputs, upgrade, refit, strict, progress : optional
        As in ``run``. ``upgrade`` and ``refit`` hold for the first run.
    """
    require_positive("every", every)
    config, stop = ready_to_run(config), stop or threading.Event()
    policy = Policy(overwrite, allow_fewer_inputs, upgrade, refit)
    last: Summary | None = None

    def has_problems() -> bool:
        return last is None or bool(last.skipped)

    with (
        _stopped_by_signals(stop),
        session(config, workers, scheduler, chunk, strict, progress, stop) as once,
    ):
        for _ in _changes(config, every, stop, has_problems):
            try:
                summary = once(policy)
            except (NothingYet, PassingError) as error:
                warn(f"waiting: {error}")
                continue
            if last is None or summary.written or summary.skipped != last.skipped:
                show(summary)
            policy, last = policy._replace(upgrade=False, refit=False), summary


def _changes(
    config: Config, every: float, stop: threading.Event, has_problems: Callable[[], bool]
) -> Iterator[None]:
    """Yield when a run is due. It waits while readings are written, as half a line may parse."""
    (files, readings), taken, ran = _patterns(config), None, 0.0
    is_remote = any(map(is_url, [*files, *readings]))
    while not stop.is_set():
        began, settled = time.monotonic(), time.time_ns() - int(every * 1e9)
        read = local_versions(config, readings)
        found = {k: v for k, v in local_versions(config, files).items() if has_settled(v, settled)}
        looking = time.monotonic() - began
        is_due = (is_remote or has_problems()) and began - ran > _REMOTE_SECONDS
        is_writing = not all(has_settled(version, settled) for version in read.values())
        # A file of readings that never rests must not hold up the scans for ever.
        may_run = not is_writing or (taken is not None and began - ran > _REMOTE_SECONDS)
        if may_run and (found | read != taken or is_due):
            config._settled_ns, taken, ran = settled, found | read, began
            yield
        stop.wait(max(every, _RESTING * looking))


def _patterns(config: Config) -> tuple[list[str], list[str]]:
    """Of the files that come whole, and of those that grow."""
    fields = config.precipitation.fields.values() if config.precipitation else ()
    whole = [config.radars.files, *(given["files"] for given in fields)]
    whole += [
        tables_by_method(config).get(name, {}).get(key)
        for name, (key, _) in CLOUD_ARGUMENTS.items()
    ]
    tables = [*config.quality.values(), *config.products.values(), config.rain_rate or {}]
    growing = [given.get("freezing_level") for given in tables]
    growing += [t.get(key) for t in network_tables(config).values() for key in ("path", "stations")]
    if config.precipitation and config.precipitation.catchments:
        growing.append(config.precipitation.catchments.path)
    return _texts(whole), _texts(growing)


def _texts(given: list) -> list[str]:
    listed = (one if isinstance(one, list) else [one] for one in given)
    return [text for some in listed for text in some if isinstance(text, str)]


@contextmanager
def _stopped_by_signals(stop: threading.Event) -> Iterator[None]:
    def on_signal(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    is_main = threading.current_thread() is threading.main_thread()
    before = {
        one: signal.signal(one, on_signal) for one in [signal.SIGINT, signal.SIGTERM] * is_main
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
