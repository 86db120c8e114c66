"""Loading libraries and compiling kernels, which happens once and is no part of any search."""

import logging
import threading
import time
from functools import cache
from importlib import import_module

from numba.core import event

from pwageom.kernels.ahead import WAITING
from pwageom.kernels.compilation import PREPARING

logger = logging.getLogger(__name__)

_COMPILING = "numba:compile"


class _Stopwatch(event.Listener):
    """Runs while any thread is in one of these kinds of event."""

    def __init__(self, *kinds: str) -> None:
        self._seconds, self._depth, self._began, self._lock = 0.0, 0, 0.0, threading.Lock()
        for kind in kinds:
            event.register(kind, self)

    @property
    def is_running(self) -> bool:
        return self._depth > 0

    def without_own_time(self) -> float:
        with self._lock:
            return (self._began if self._depth else time.monotonic()) - self._seconds

    def on_start(self, _: event.Event) -> None:
        with self._lock:
            self._began = self._began if self._depth else time.monotonic()
            self._depth += 1

    def on_end(self, _: event.Event) -> None:
        with self._lock:
            self._depth -= 1
            self._seconds += 0.0 if self._depth else time.monotonic() - self._began


class _Compilation(_Stopwatch):
    """It announces its first start."""

    def on_start(self, started: event.Event) -> None:
        _announce()
        super().on_start(started)


@cache
def _announce() -> None:
    logger.info("Compiling kernels. This happens once, and does not count against the time limit.")


_START_UP = _Stopwatch(PREPARING)
_COMPILATION = _Compilation(_COMPILING, WAITING)


@cache
def _import_libraries() -> None:
    for module in ("clarabel", "piqp", "scipy.optimize", "scipy.sparse", "scipy.spatial"):
        import_module(module)


def search_clock() -> float:
    """Seconds on a clock that stands still during start-up, whenever that happens."""
    _import_libraries()
    return _START_UP.without_own_time()


def compiling_seconds() -> float | None:
    """How long this process has compiled in all, if it is compiling now."""
    return time.monotonic() - _COMPILATION.without_own_time() if _COMPILATION.is_running else None
