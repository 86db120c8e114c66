"""Compiling kernels before they are needed, in a second process.

numba compiles on one core, whatever the number of threads. So a helper makes some kernels while
this process makes others and runs them. The two share nothing but the cache, and if the helper
fails, this process compiles what is missing.
"""

import atexit
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from pwageom.sharing import cores

WAITING = "pwageom:waiting"
"""The kind of numba event that lasts while a thread waits for the helper."""

_LOOKING_SECONDS = 0.1
"""The time between two looks into the cache, which a person takes for at once."""

_PATIENCE = 400.0
"""Seconds after its start, when a helper counts as stuck. That is several times what it takes."""


class _Helper(NamedTuple):
    """A process, until when to wait for it, and the kernels that are left to it."""

    process: subprocess.Popen[bytes]
    deadline: float
    kernels: list[Any]

    @property
    def is_working(self) -> bool:
        return self.process.poll() is None and time.monotonic() < self.deadline


_helpers: list[_Helper] = []


def compile_ahead(*kernels: Any) -> None:
    """Let a helper compile those of these kernels that have no code yet, if a core is free."""
    working = [helper for helper in _helpers if helper.is_working]
    given = [each for helper in _helpers for each in helper.kernels]
    missing = [each for each in kernels if each not in given and each.cache_entry.awaits_code()]
    # Inside another program, such as MATLAB, the executable may be that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not (missing and is_python and 1 + len(working) < cores()):
        return
    names = [(each.__module__, each.__name__) for each in missing]
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({names})"],
            # It must find the modules that this process does, and -P adds no others.
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # After Ctrl-C, the search still needs the kernels to finish.
        )
        atexit.register(_stop, process)
        _helpers.append(_Helper(process, time.monotonic() + _PATIENCE, missing))


def serve(names: list[tuple[str, str]]) -> None:
    """The helper's work: compile the kernels with these modules and names."""

    def end_with_parent() -> None:
        os.read(0, 1)  # The input closes however the parent ends, even by a kill.
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    for module, name in names:
        getattr(import_module(module), name).compiled()


def wait_for_helper(kernel: Any) -> None:
    """Return once no helper is at work on a kernel. Meanwhile, take over that helper's last one."""
    from numba.core import event

    for helper in [each for each in _helpers if kernel in each.kernels]:
        with event.trigger_event(WAITING):
            while helper.is_working and kernel.cache_entry.awaits_code():
                # The last kernel may call earlier ones, and so must wait until those are done.
                pending = [each for each in helper.kernels if each.cache_entry.awaits_code()]
                if pending == [kernel, helper.kernels[-1]]:
                    helper.kernels.pop().compiled()
                time.sleep(_LOOKING_SECONDS)


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.communicate()
