"""Functions that only kernels call. Importing this imports numba.

numba would optimise each function of a call tree together with all that it calls, and write its
machine code. For a deep tree that takes several times as long as doing it once, at the top.
"""

from functools import cache
from typing import Any

from numba.core import compiler, types
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from pwageom.arrays import Floats
from pwageom.kernels import Function


def subroutine(function: Function) -> Function:
    """Let kernels call a function, which allocates nothing. Python cannot rely on calling it."""
    return _registered(function, set())


def vector_subroutine(function: Function) -> Function:
    """A subroutine whose sums may be taken in any order. It must never be given NaN."""
    return _registered(function, {"reassoc", "contract", "nsz", "nnan"})


def _registered(function: Function, liberties: set[str]) -> Function:
    @cache
    def translated(arguments: tuple[Any, ...]) -> Any:
        context = cpu_target.target_context
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model, flags.nrt, flags.fastmath = "numpy", False, FastMathOptions(liberties)
        library = context.codegen().create_library(function.__name__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        return compiler.compile_internal(
            cpu_target.typing_context, context, library, function, arguments, None, flags, {}
        )

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _: Any) -> Any:
            return translated(tuple(map(types.unliteral, arguments))).signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = translated(tuple(signature.args))
        context.add_linking_libs([found.library])
        return context.call_internal(builder, found.fndesc, signature, values)

    infer_global(function, types.Function(Typing))
    vars(function)["py_func"] = function  # As on a kernel, so that the cache knows to watch it.
    return function


@subroutine
def dot(first: Floats, second: Floats) -> float:
    """The scalar product over the entries of `first`. `second` may go on, as with an offset."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
