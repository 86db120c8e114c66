"""Short vectors that a kernel holds in the processor's vector registers. This imports numba.

A `Lanes` value is `LANES` floats. It has +, -, * and abs, entry by entry, and a float multiplies
it from the left. So a row of a small matrix costs one operation, whatever the number of states.
The entries past that number are kept at zero.

Sums may be fused with products, and `total` adds in any order. NaN and infinity are kept.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import float64
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from pwageom.arrays import Floats

LANES = 16

MOST_ROWS = 12
"""Of a matrix. With a power of two, all matrices would compete for the same lines of the cache."""

VECTOR, MATRIX = ("f8", (LANES,)), ("f8", (MOST_ROWS, LANES))
"""The fields of a structured array that `load` and `store` can reach, whole or row by row."""

_CACHE_LINE = 64

Lanes = Any

_MACHINE_TYPE = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)


def several(count: int, field: tuple[str, tuple[int, ...]]) -> tuple[str, tuple[int, ...]]:
    """A field that holds this many vectors or matrices."""
    return field[0], (count, *field[1])


def record_type(*numbers: str, **fields: Any) -> np.dtype:
    """A structured type of floats and of larger fields, which all start on a line of the cache."""
    names, formats = [*fields, *numbers], [*fields.values(), *["f8"] * len(numbers)]
    packed = sum(np.dtype(each).itemsize for each in formats)
    return np.dtype(
        {"names": names, "formats": formats, "itemsize": packed + -packed % _CACHE_LINE}
    )


def aligned(kind: Any, count: int = 1) -> np.ndarray:
    """Zeros of a type, which start on a line of the cache. That makes loads twice as fast."""
    size = np.dtype(kind).itemsize * count
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    return np.ndarray(count, kind, memory, -memory.ctypes.data % _CACHE_LINE)


class _LanesType(types.Type):
    pass


_TYPE = _LanesType("lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _MACHINE_TYPE)


def _address(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    assert (kind.dtype, kind.ndim, kind.layout) == (float64, 1, "C")
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(data, _MACHINE_TYPE.as_pointer())


def _repeated(builder: Any, number: Any) -> Any:
    index = ir.IntType(32)
    first = builder.insert_element(_MACHINE_TYPE(None), number, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))


def _library_call(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, values, **options)


def _load(_: Any, vector: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, vector, values[0]), align=8)

    return _TYPE(vector), write


def _store(_: Any, vector: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[1], _address(context, builder, vector, values[0]), align=8)
        return context.get_dummy_value()

    return types.none(vector, _TYPE), write


def _zeros(_: Any) -> Any:
    return _TYPE(), lambda *_: _MACHINE_TYPE(None)


def _total(_: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = ir.DoubleType()(-0.0)
        name = "vector.reduce.fadd"
        return _library_call(builder, name, start.type, start, values[0], fastmath=("reassoc",))

    return float64(_TYPE), write


def _root(_: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _library_call(builder, "sqrt", _MACHINE_TYPE, values[0])

    return _TYPE(_TYPE), write


def _larger(_: Any, first: Any, second: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _TYPE(_TYPE, _TYPE), write


def _largest(_: Any, lanes: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = "vector.reduce.fmax"
        return _library_call(builder, name, ir.DoubleType(), values[0], fastmath=("nnan",))

    return float64(_TYPE), write


load = cast(Callable[[Floats], Lanes], intrinsic(_load))
"""The first `LANES` entries of an array, which must have that many."""

store = cast(Callable[[Floats, Lanes], None], intrinsic(_store))
"""Write them."""

zeros = cast(Callable[[], Lanes], intrinsic(_zeros))

total = cast(Callable[[Lanes], float], intrinsic(_total))
"""The sum of the entries."""

root = cast(Callable[[Lanes], Lanes], intrinsic(_root))
"""The square root of each entry."""

larger = cast(Callable[[Lanes, Lanes], Lanes], intrinsic(_larger))
"""The larger of each pair of entries."""

largest = cast(Callable[[Lanes], float], intrinsic(_largest))
"""The largest entry. Neither this nor `larger` may be given NaN."""


def _define(operation: Callable[..., Any], write: Callable[..., Any], *kinds: Any) -> None:
    """Let one of Python's operators give `Lanes`, for operands of these types."""

    class Typing(AbstractTemplate):
        key = operation

        def generic(self, arguments: Any, _: Any) -> Any:
            is_for_lanes = len(arguments) == len(kinds) and arguments[-1] == _TYPE
            return _TYPE(*kinds) if is_for_lanes and arguments[0] == kinds[0] else None

    infer_global(operation, types.Function(Typing))
    lower_builtin(operation, *kinds)(lambda _, builder, __, values: write(builder, *values))


for _operation in (operator.add, operator.iadd):
    _define(_operation, lambda code, a, b: code.fadd(a, b, flags=_FUSED), _TYPE, _TYPE)
_define(operator.sub, lambda code, a, b: code.fsub(a, b, flags=_FUSED), _TYPE, _TYPE)
_define(operator.mul, lambda code, a, b: code.fmul(a, b, flags=_FUSED), _TYPE, _TYPE)
_define(
    operator.mul, lambda code, a, b: code.fmul(_repeated(code, a), b, flags=_FUSED), float64, _TYPE
)
_define(abs, lambda code, a: _library_call(code, "fabs", _MACHINE_TYPE, a), _TYPE)
