"""Compiled kernels: the functions that Python calls for its inner loops."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar, cast

from pwageom.errors import PwageomError
from pwageom.interrupts import interrupts_deferred
from pwageom.kernels.ahead import wait_for_helper
from pwageom.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no slow reference counts.

    Give it the same types in every call, since each signature is compiled anew.
    """
    import numba

    from pwageom.kernels.compiler import KernelCompiler

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(Function, _refuse_to_run)
    compiled: Any = numba.njit(**_OPTIONS, pipeline_class=KernelCompiler)(function)
    compiled._cache, compile_here = KernelCache(function), compiled.compile

    def compile_or_load(signature: Any) -> Any:
        wait_for_helper(compiled._cache)
        # LLVM calls back into Python, where an interrupt would be swallowed and the code unmade.
        with interrupts_deferred(), _garbage_kept():
            return compile_here(signature)

    compiled.compile = compile_or_load
    return cast(Function, compiled)


def _refuse_to_run(*_: Any) -> NoReturn:
    raise PwageomError("this needs numba's compiler, which NUMBA_DISABLE_JIT turns off: unset that")


@contextmanager
def _garbage_kept() -> Iterator[None]:
    """The compiler makes millions of objects that stay. Searching them for garbage is slow."""
    was_collected = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        _make_objects_old()
        if was_collected:
            gc.enable()


def _make_objects_old() -> None:
    """Move all objects to the collector's oldest generation, which it seldom searches.

    It would search them twice on their way there, and take those seconds from the time limit.
    """
    if not gc.get_freeze_count():  # What the program itself has frozen must stay so.
        gc.freeze()
        gc.unfreeze()
