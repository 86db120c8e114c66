"""Compiling kernels before they are needed, in a second process.

numba compiles on one core, whatever the number of threads. So a helper makes some kernels while
this process makes others and runs them. The two share nothing but the cache, and if the helper
fails, this process compiles what is missing.
"""

import atexit
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pwageom.kernels.cache import KernelCache

WAITING = "pwageom:waiting"
"""The kind of numba event that lasts while a thread waits for the helper."""

_LOOKING_SECONDS = 0.1
"""Between two looks into the cache, which a person takes for at once."""

_PATIENCE = 180.0
"""Seconds after its start, when a helper counts as stuck. That is several times what it takes."""

_WATCH = (
    "import os, threading; "
    "threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()"
)
"""Ends a helper when its input closes. That happens however this process ends, even by a kill."""

_helpers: dict[KernelCache, tuple[subprocess.Popen[bytes], float]] = {}
"""For each kernel that a helper was given: that process, and until when to wait for it."""


def compile_ahead(rehearse: Callable[[], None], kernels: Sequence[Any]) -> None:
    """If any of the kernels has no code yet, let a helper run `rehearse`, which calls them all."""
    caches = [each._cache for each in kernels if getattr(each, "signatures", None) == []]
    missing = [each for each in caches if each not in _helpers and each.awaits_code()]
    # Inside another program, such as MATLAB, the executable may be that program.
    if not missing or not Path(sys.executable or "").name.lower().startswith("python"):
        return
    module, name = rehearse.__module__, rehearse.__name__
    code = f"{_WATCH}; import gc; gc.disable(); from {module} import {name}; {name}()"
    with suppress(OSError):
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            # It must find the modules that this process does, and -P adds no others.
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # After Ctrl-C, the search still needs the kernels to finish.
        )
        atexit.register(_stop, helper)
        _helpers.update(dict.fromkeys(missing, (helper, time.monotonic() + _PATIENCE)))


def wait_for_helper(cache: KernelCache) -> None:
    """Return once no helper is at work on a kernel."""
    from numba.core import event

    if cache in _helpers:
        helper, deadline = _helpers[cache]
        with event.trigger_event(WAITING):
            while helper.poll() is None and time.monotonic() < deadline and cache.awaits_code():
                time.sleep(_LOOKING_SECONDS)


def _stop(helper: subprocess.Popen[bytes]) -> None:
    helper.kill()
    helper.communicate()
