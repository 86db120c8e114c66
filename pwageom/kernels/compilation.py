"""A function and its machine code."""

import threading
from collections.abc import Callable
from functools import update_wrapper
from typing import Any

from pwageom.errors import PwageomError
from pwageom.interrupts import interrupts_deferred
from pwageom.kernels.ahead import wait_for_helper
from pwageom.kernels.cache import CacheEntry

PREPARING = "pwageom:preparing"
"""The kind of numba event that lasts while a kernel is waited for, loaded or compiled."""

_COMPILING = threading.RLock()
"""A thread that needs a kernel waits for the thread that is compiling it."""


class Kernel:
    """A function that numba compiles for one signature, and that runs without Python's lock."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.function = function
        self.cache_entry = CacheEntry(function, nogil=True, error_model="numpy")
        self._compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled()(*arguments)

    def compiled(self) -> Any:
        """numba's dispatcher, with the machine code loaded or compiled."""
        if self._compiled is None:
            from numba.core import event

            with event.trigger_event(PREPARING):
                wait_for_helper(self)
                # LLVM calls back into Python, where an interrupt would be swallowed.
                with _COMPILING, interrupts_deferred():
                    self._compiled = self._compiled or self._compile()
        return self._compiled

    def _compile(self) -> Any:
        from numba.extending import is_jitted, typeof_impl

        from pwageom.kernels.numba_types import signature_of

        typeof_impl.register(Kernel, _type_of_kernel)
        dispatcher = self.cache_entry.dispatcher(signature_of(self.function))
        if not is_jitted(dispatcher):
            raise PwageomError(
                "this needs numba's compiler, which NUMBA_DISABLE_JIT turns off: unset that"
            )
        return dispatcher


def _type_of_kernel(kernel: Kernel, _: Any) -> Any:
    """One kernel may call another, which is then compiled once for all processes and callers."""
    import numba

    return numba.typeof(kernel.compiled())
