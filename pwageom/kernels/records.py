"""Records: memory of a fixed size, whose fields a kernel reads and writes by name.

A subclass of `Record` is declared as a dataclass is. Its annotations tell the type checker what
each field is, and give the NumPy dtype that numba compiles for. Its values are NumPy's records.
"""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self, cast, get_args, get_type_hints

import numpy as np

from pwageom.arrays import Floats
from pwageom.limits import MAX_DIMENSION, MAX_TUBE_STATES

LANES = MAX_DIMENSION
"""The length of every short vector. Past the number of states, a matrix or a direction must hold
zeros. A vector of sizes may hold tiny numbers there, since it is only multiplied by those."""

MOST_ROWS = MAX_TUBE_STATES
"""The rows of a `Matrix`. With a power of two, all matrices would compete for the same lines of the
processor's cache."""

Vector = Annotated[Floats, (LANES,)]
Matrix = Annotated[Floats, (MOST_ROWS, LANES)]
SquareMatrix = Annotated[Floats, (LANES, LANES)]

_CACHE_LINE = 64
"""A vector that starts on a multiple of this many bytes is loaded twice as fast."""


class Record:
    """The base of records. A field is a float, an int, a bool, another record, or an array of
    floats that is annotated with its shape, as `Vector` is. Records start as zeros.
    """

    dtype: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        fields = {name: _dtype_of(hints[name]) for name in cls.__annotations__}
        if taken := [name for name in fields if hasattr(np.record, name)]:
            raise TypeError(f"NumPy's records have attributes of their own named {taken}")
        # The large fields come first, so that each starts on a line of the cache.
        names = sorted(fields, key=lambda name: -fields[name].itemsize)
        size = sum(each.itemsize for each in fields.values())
        layout: Any = {"names": names, "formats": [fields[name] for name in names]}
        cls.dtype = np.dtype((np.record, layout | {"itemsize": size + -size % _CACHE_LINE}))

    @classmethod
    def zeros(cls) -> Self:
        """A new record."""
        return cls.array(1)[0]

    @classmethod
    def array(cls, count: int) -> Sequence[Self]:
        """An array of new records."""
        return cast(Sequence[Self], _aligned(cls.dtype, count))


def vectors(count: int) -> Floats:
    """Zeros of shape (count, LANES)."""
    return _aligned(_dtype_of(Vector), count)


def _dtype_of(annotation: Any) -> np.dtype:
    if arguments := get_args(annotation):
        return np.dtype((float, arguments[-1]))
    return annotation.dtype if issubclass(annotation, Record) else np.dtype(annotation)


def _aligned(dtype: np.dtype, count: int) -> np.ndarray:
    memory = np.zeros(dtype.itemsize * count + _CACHE_LINE, np.uint8)
    return np.ndarray(count, dtype, memory, -memory.ctypes.data % _CACHE_LINE)
