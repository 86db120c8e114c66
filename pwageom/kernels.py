"""Compiled kernels: the functions that Python calls for its inner loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from pwageom.interrupts import interrupts_deferred
from pwageom.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no slow reference counts."""
    import numba

    compiled: Any = numba.njit(**_OPTIONS)(function)
    compiled._cache = KernelCache(function)
    # LLVM calls back into Python, where an interrupt would be swallowed and the code left unmade.
    compiled.compile = interrupts_deferred()(compiled.compile)
    return cast(Function, compiled)
