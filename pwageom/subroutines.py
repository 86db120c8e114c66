"""Functions that only kernels call. Importing this imports numba.

numba would optimise each function of a call tree together with all that it calls, and write its
machine code. For a deep tree that takes several times as long as doing it once, at the top.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, cast

from numba import float64
from numba.core import compiler, types
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

from pwageom.arrays import Floats
from pwageom.kernel_cache import renamed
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
    return function


def switch(name: str, formulas: Sequence[Callable[..., float]]) -> Callable[..., float]:
    """For use inside kernels: (k, arguments) -> formulas[k](*arguments), all in floats.

    numba cannot index a list of functions, so this writes the jump table itself.
    """

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags: Any = compiler.Flags()
        flags.error_model = "numpy"
        count = len(signature.args[1])
        arguments = [builder.extract_value(values[1], k) for k in range(count)]
        inner, start, end = float64(*[float64] * count), builder.block, builder.append_basic_block()
        table = builder.switch(values[0], end)
        builder.position_at_end(end)
        result = builder.phi(arguments[0].type)
        result.add_incoming(context.get_constant(float64, float("nan")), start)
        for k, formula in enumerate(formulas):
            builder.position_at_end(builder.append_basic_block())
            table.add_case(k, builder.block)
            # numba tells lambdas apart by a count, which differs between the runs that it caches.
            named = renamed(formula, f"{name}_{k}")
            compiled = context.compile_subroutine(builder, named, inner, flags=flags)
            found = context.call_internal(builder, compiled.fndesc, inner, arguments)
            result.add_incoming(found, builder.block)
            builder.branch(end)
        builder.position_at_end(end)
        return result

    def typed(_: Any, index: Any, arguments: Any) -> Any:
        return float64(index, types.UniTuple(float64, len(arguments))), write

    return cast(Any, intrinsic(typed))


@subroutine
def dot(first: Floats, second: Floats) -> float:
    """The scalar product over the entries of `first`. `second` may go on, as with an offset."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
