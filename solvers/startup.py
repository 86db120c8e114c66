"""Loading libraries and compiling kernels, which happens once and is no part of any search."""

import logging
import threading
import time
from functools import cache
from importlib import import_module

from numba.core import event

logger = logging.getLogger(__name__)


class _Stopwatch(event.Listener):
    """Runs while any thread compiles a kernel or loads one. It announces the first compilation."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth, self._began, self._lock = 0, 0.0, threading.Lock()

    def without_own_time(self) -> float:
        with self._lock:
            return (self._began if self._depth else time.monotonic()) - self.seconds

    def on_start(self, started: event.Event) -> None:
        if started.kind == "numba:compile":
            _announce()
        with self._lock:
            self._began = self._began if self._depth else time.monotonic()
            self._depth += 1

    def on_end(self, _: event.Event) -> None:
        with self._lock:
            self._depth -= 1
            self.seconds += 0.0 if self._depth else time.monotonic() - self._began


@cache
def _announce() -> None:
    logger.info("Compiling kernels. This happens once, and does not count against the time limit.")


_STOPWATCH = _Stopwatch()
event.register("numba:compiler_lock", _STOPWATCH)
event.register("numba:compile", _STOPWATCH)


@cache
def _import_libraries() -> None:
    for module in ("piqp", "scipy.optimize", "scipy.sparse", "scipy.spatial"):
        import_module(module)


def search_clock() -> float:
    """Seconds on a clock that stands still during start-up, whenever that happens."""
    _import_libraries()
    return _STOPWATCH.without_own_time()
