"""Short vectors for the processor's vector instructions. Importing this imports numba.

`Lanes` are `LANES` floats, which take two to eight vector registers. They have +, -, *, / and abs,
entry by entry, and a float multiplies them from the left. So a column of a small matrix costs the
same few instructions whatever the number of states, and one compilation serves every model.

In Python they are an array, and each function here says with NumPy what it means. Below it stands
the same in LLVM's language, for kernels. There a sum may be fused with a product, and `total` adds
in any order. NaN and infinity are kept.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int64, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from pwageom.arrays import Floats
from pwageom.kernels.records import LANES

Lanes = Floats


class _Value(np.ndarray):
    """Lanes in Python. As in a kernel, += makes new ones and changes no others."""

    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        return self + other


def load(array: Floats) -> Lanes:
    """The first `LANES` entries of an array, which must have that many."""
    return array[:LANES].copy().view(_Value)


def store(array: Floats, lanes: Lanes) -> None:
    """Write the first `LANES` entries of an array."""
    array[:LANES] = lanes


def repeated(number: float) -> Lanes:
    """One number in every lane."""
    return np.full(LANES, number).view(_Value)


def total(lanes: Lanes) -> float:
    """The sum of the entries."""
    return np.asarray(lanes).sum()


def root(lanes: Lanes) -> Lanes:
    """The square root of each entry."""
    return np.sqrt(lanes)


def larger(first: Lanes, second: Lanes) -> Lanes:
    """The larger of each pair of entries, of which none may be NaN."""
    return np.where(first > second, first, second).view(_Value)


def largest(lanes: Lanes) -> float:
    """The largest entry. No entry may be NaN."""
    return np.asarray(lanes).max()


def if_positive(test: Lanes, first: Lanes, second: Lanes) -> Lanes:
    """The entries of `first` where the test is positive, and elsewhere those of `second`."""
    return np.where(test > 0, first, second).view(_Value)


def spliced(first: Lanes, count: int, second: Lanes) -> Lanes:
    """The first `count` entries of `first`, and the others of `second`."""
    return np.where(np.arange(LANES) < count, first, second).view(_Value)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)
_ROW = float64, 1, "C"


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _define(function: Any, result: Any, kinds: list[Any], write: Callable[..., Any]) -> None:
    """Let kernels call a function for arguments of these types, and get a `result`.

    `write` takes LLVM's builder and the arguments. It gets an array as the address of its lanes.
    """

    def fits(given: Any, kind: Any) -> bool:
        if kind is types.Array:
            return isinstance(given, kind) and (given.dtype, given.ndim, given.layout) == _ROW
        return given == kind

    def typer(first: Any, second: Any = None, third: Any = None) -> Any:
        given = [each for each in (first, second, third) if each is not None]
        return result if len(given) == len(kinds) and all(map(fits, given, kinds)) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if kinds[0] is types.Array:
            array = cgutils.create_struct_proxy(signature.args[0])(context, builder, values[0])
            values = builder.bitcast(array.data, _VECTOR.as_pointer()), *values[1:]
        written = write(builder, *values)
        return context.get_dummy_value() if result is types.none else written

    type_callable(function)(lambda _: typer)
    lower_builtin(function, *kinds)(lower)


def _repeated(builder: Any, number: Any) -> Any:
    index = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(number.type, LANES)(None), number, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))


def _call(builder: Any, name: str, *values: Any, **options: Any) -> Any:
    """Call one of LLVM's own functions. A reduction gives a float, and any other a vector."""
    result = ir.DoubleType() if "reduce" in name else _VECTOR
    kind = ir.FunctionType(result, [value.type for value in values])
    function = builder.module.declare_intrinsic(f"llvm.{name}.v{LANES}f64", fnty=kind)
    return builder.call(function, values, **options)


def _total(builder: Any, lanes: Any) -> Any:
    start = ir.DoubleType()(-0.0)
    return _call(builder, "vector.reduce.fadd", start, lanes, fastmath=("reassoc",))


def _largest(builder: Any, lanes: Any) -> Any:
    return _call(builder, "vector.reduce.fmax", lanes, fastmath=("nnan",))


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _if_positive(builder: Any, test: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", test, _VECTOR(None)), first, second)


def _spliced(builder: Any, first: Any, count: Any, second: Any) -> Any:
    places = ir.VectorType(count.type, LANES)(list(range(LANES)))
    is_first = builder.icmp_signed("<", places, _repeated(builder, count))
    return builder.select(is_first, first, second)


def _scaled(builder: Any, number: Any, lanes: Any) -> Any:
    return builder.fmul(_repeated(builder, number), lanes, flags=_FUSED)


_define(load, _LANES, [types.Array], lambda code, at: code.load(at, align=8))
_define(store, types.none, [types.Array, _LANES], lambda code, at, a: code.store(a, at, align=8))
_define(repeated, _LANES, [float64], _repeated)
_define(total, float64, [_LANES], _total)
_define(root, _LANES, [_LANES], lambda code, a: _call(code, "sqrt", a))
_define(larger, _LANES, [_LANES, _LANES], _larger)
_define(largest, float64, [_LANES], _largest)
_define(if_positive, _LANES, [_LANES] * 3, _if_positive)
_define(spliced, _LANES, [_LANES, int64, _LANES], _spliced)
_define(abs, _LANES, [_LANES], lambda code, a: _call(code, "fabs", a))
_define(operator.add, _LANES, [_LANES] * 2, lambda code, a, b: code.fadd(a, b, flags=_FUSED))
_define(operator.iadd, _LANES, [_LANES] * 2, lambda code, a, b: code.fadd(a, b, flags=_FUSED))
_define(operator.sub, _LANES, [_LANES] * 2, lambda code, a, b: code.fsub(a, b, flags=_FUSED))
_define(operator.mul, _LANES, [_LANES] * 2, lambda code, a, b: code.fmul(a, b, flags=_FUSED))
_define(operator.truediv, _LANES, [_LANES] * 2, lambda code, a, b: code.fdiv(a, b))
_define(operator.mul, _LANES, [float64, _LANES], _scaled)
