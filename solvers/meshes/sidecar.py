"""A second process, for library calls that would hold Python's lock against all other threads.

The pickles that cross its pipes are this module's own. The process ends when they close.
"""

import atexit
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar

Result = TypeVar("Result")

_BROKEN = OSError, EOFError, pickle.PickleError


class _Sidecar:
    def __init__(self) -> None:
        start = f"import sys; sys.path[:0] = sys.argv[1:]; import {__name__} as s; s.serve()"
        command = [sys.executable, "-c", start, *sys.path]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
        )
        atexit.register(self.close)

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        assert self._process.stdin and self._process.stdout
        _send((function, arguments), self._process.stdin)
        return pickle.load(self._process.stdout)

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:
            pass


_idle: list[_Sidecar] = []
_lock = threading.Lock()


def called_aside(function: Callable[..., Result], *arguments: Any) -> Result:
    """function(*arguments) from the other process; or from this one, if that fails."""
    sidecar = None
    try:
        with _lock:
            sidecar = _idle.pop() if _idle else None
        sidecar = sidecar or _Sidecar()
        result = sidecar.call(function, *arguments)
    except _BROKEN:
        if sidecar:
            sidecar.close()
        return function(*arguments)
    _idle.append(sidecar)
    return result


def serve() -> None:
    """The other process. Any error ends it, and so is raised again where the call was made."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller to act on.
    while True:
        function, arguments = pickle.load(sys.stdin.buffer)
        _send(function(*arguments), sys.stdout.buffer)


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()
