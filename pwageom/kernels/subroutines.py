"""Functions that kernels call. Importing this imports numba."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numba import float64
from numba.core import compiler, types
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from pwageom.arrays import Floats
from pwageom.kernels import Function
from pwageom.kernels.compiler import SubroutineCompiler, UnitCompiler


@dataclass(frozen=True)
class _Way:
    """How a subroutine is compiled, and the liberties that LLVM may take with its floats."""

    compiler: type[SubroutineCompiler] = SubroutineCompiler
    liberties: frozenset[str] = frozenset()


def subroutine(function: Function) -> Function:
    """Let kernels call a function that allocates nothing. Python can too, if it uses no lanes."""
    return _registered(function, _Way())


def long_subroutine(function: Function) -> Function:
    """A subroutine that is never inlined, and so is optimised once for all kernels that call it."""
    return _registered(function, _Way(UnitCompiler))


def vector_subroutine(function: Function) -> Function:
    """A subroutine whose sums may be taken in any order. It must never be given NaN."""
    return _registered(function, _Way(liberties=frozenset({"reassoc", "contract", "nsz", "nnan"})))


def _registered(function: Function, way: _Way) -> Function:
    def typed(*kinds: Any) -> Any:
        return _translated(function, tuple(map(types.unliteral, kinds)), way).signature

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(context, builder, _translated(function, signature.args, way), values)

    return _known_to_kernels(function, typed, write)


def _known_to_kernels(
    function: Function, typed: Callable[..., Any], write: Callable[..., Any]
) -> Function:
    """Tell numba the signature of a call to a function, and how to write that call's code."""

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _: Any) -> Any:
            return typed(*arguments)

    lower_builtin(function, types.VarArg(types.Any))(write)
    infer_global(function, types.Function(Typing))
    return function


@cache
def _translated(function: Callable[..., Any], kinds: tuple[Any, ...], way: _Way) -> Any:
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model, flags.nrt = "numpy", False
    flags.fastmath = FastMathOptions(set(way.liberties))
    contexts = cpu_target.typing_context, cpu_target.target_context
    return way.compiler(*contexts, None, kinds, None, flags, {}).compile_extra(function)


def _call(context: Any, builder: Any, translated: Any, values: Any) -> Any:
    context.add_linking_libs([translated.library])
    return context.call_internal(builder, translated.fndesc, translated.signature, values)


def switch(formulas: Sequence[Callable[..., float]]) -> Callable[..., float]:
    """The subroutine (k, arguments) -> formulas[k](*arguments), all in floats.

    numba cannot index a list of functions, so this writes the jump table itself.
    """

    def chosen(k: int, arguments: tuple[float, ...]) -> float:
        return float(formulas[k](*np.array(arguments, float)))

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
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
            translated = _translated(formula, inner.args, _Way())
            found = _call(context, builder, translated, arguments)
            found = context.cast(builder, found, translated.signature.return_type, float64)
            result.add_incoming(found, builder.block)
            builder.branch(end)
        builder.position_at_end(end)
        return result

    def typed(index: Any, arguments: Any) -> Any:
        return float64(types.unliteral(index), types.UniTuple(float64, len(arguments)))

    return _known_to_kernels(chosen, typed, write)


@subroutine
def dot(first: Floats, second: Floats) -> float:
    """The scalar product over the entries of `first`. `second` may go on, as with an offset."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
