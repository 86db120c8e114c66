"""Compiled kernels: the functions that Python calls for its inner loops."""

from collections.abc import Callable
from functools import cache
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

    compiled: Any = numba.njit(**_OPTIONS, pipeline_class=_whole_program_compiler())(function)
    compiled._cache = KernelCache(function)
    # LLVM calls back into Python, where an interrupt would be swallowed and the code left unmade.
    compiled.compile = interrupts_deferred()(compiled.compile)
    return cast(Function, compiled)


@cache
def _whole_program_compiler() -> type:
    """numba's compiler, with all that a kernel calls made private to it before it is optimised.

    numba passes a tuple of arrays as hundreds of numbers. For a private function, LLVM passes only
    those that are used.
    """
    from numba.core.compiler import Compiler

    class WholeProgram(Compiler):
        def compile_extra(self, function: Any) -> Any:
            library: Any = self.state.targetctx.codegen().create_library(function.__qualname__)
            library.enable_object_caching()
            optimise = library._optimize_final_module

            def optimise_as_a_whole() -> None:
                for linked in library._final_module.functions:
                    if linked.linkage.name == "linkonce_odr":
                        linked.linkage = "internal"
                optimise()

            library._optimize_final_module = optimise_as_a_whole
            self.state.library = library
            return super().compile_extra(function)

    return WholeProgram
