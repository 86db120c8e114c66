"""Bundles: arrays, records and numbers that a kernel is given together, by one address.

A subclass of `Bundle` is a frozen dataclass. Beside its fields it keeps a table with the address
and the shape of each, which is all that a kernel receives. numba would pass a tuple as all the
numbers in it, which for a workspace are hundreds, and take minutes to compile those calls.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import (
    Annotated,
    Any,
    ClassVar,
    NamedTuple,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np
from numpy.typing import NDArray

from pwageom.arrays import Floats, Indices, Mask
from pwageom.kernels.records import Record


class ArrayKind(NamedTuple):
    """What numba must know of an array, which is in C's order."""

    dtype: np.dtype
    ndim: int


Floats1D = Annotated[Floats, ArrayKind(np.dtype(float), 1)]
Floats2D = Annotated[Floats, ArrayKind(np.dtype(float), 2)]
Floats3D = Annotated[Floats, ArrayKind(np.dtype(float), 3)]
Floats4D = Annotated[Floats, ArrayKind(np.dtype(float), 4)]
Indices1D = Annotated[Indices, ArrayKind(np.dtype(np.intp), 1)]
Indices2D = Annotated[Indices, ArrayKind(np.dtype(np.intp), 2)]
SmallIndices1D = Annotated[NDArray[np.int32], ArrayKind(np.dtype(np.int32), 1)]
SmallIndices2D = Annotated[NDArray[np.int32], ArrayKind(np.dtype(np.int32), 2)]
Bytes1D = Annotated[NDArray[np.uint8], ArrayKind(np.dtype(np.uint8), 1)]
Signs2D = Annotated[NDArray[np.int8], ArrayKind(np.dtype(np.int8), 2)]
Mask1D = Annotated[Mask, ArrayKind(np.dtype(bool), 1)]


@dataclass_transform(frozen_default=True)
class Bundle:
    """The base of bundles. A kernel may write into their arrays and records.

    A field is a float, an int, a bool, a record, a bundle, an array such as `Floats2D`, a
    `Sequence` of records from `Record.array`, or a `tuple` of bundles.
    """

    annotations: ClassVar[dict[str, Any]]
    _fields: ClassVar[list[tuple[str, Any, ArrayKind | None]]]

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)
        hints = get_type_hints(cls, include_extras=True)
        cls.annotations = {name: hints[name] for name in cls.__annotations__}
        cls._fields = [(name, each, array_kind(each)) for name, each in cls.annotations.items()]

    def __post_init__(self) -> None:
        rows = [_row(*field, self.__dict__) for field in self._fields]
        self.__dict__["_table"] = table = np.array(rows, np.int64)
        self.__dict__["address"] = table.ctypes.data

    def __iter__(self) -> Iterator[Any]:
        return (getattr(self, name) for name in self.annotations)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy needs a table of its own."""
        return type(self), tuple(self)


ROW_LENGTH = 5
"""A field's row of the table has its value or its address, and then up to four lengths."""


def array_kind(annotation: Any) -> ArrayKind | None:
    """The kind of array that an annotation names, if it names one."""
    if get_origin(annotation) is Sequence:
        return ArrayKind(get_args(annotation)[0].dtype, 1)
    return get_args(annotation)[-1] if get_origin(annotation) is Annotated else None


def _row(name: str, annotation: Any, kind: ArrayKind | None, kept: dict[str, Any]) -> list[int]:
    """A field's row. A kernel would misread a value of another type, so that is refused."""
    value = kept[name]
    if kind:
        is_right = (value.dtype, value.ndim) == kind and value.flags.c_contiguous
        row = [value.ctypes.data, *value.shape]
    elif get_origin(annotation) is tuple:
        is_right = type(value) is tuple and {*map(type, value)} <= {get_args(annotation)[0]}
        kept[f"_{name}"] = addresses = np.array([each.address for each in value], np.int64)
        row = [addresses.ctypes.data]
    elif issubclass(annotation, Bundle):
        is_right, row = type(value) is annotation, [value.address]
    elif issubclass(annotation, Record):
        is_right = (value.dtype, value.ndim) == (annotation.dtype, 0)
        row = [np.frombuffer(value, np.uint8).ctypes.data]
    else:
        is_right = True
        row = [np.float64(value).view(np.int64) if annotation is float else int(value)]
    if not is_right:
        raise TypeError(f"{name} must be a contiguous {annotation}")
    return row + [0] * (ROW_LENGTH - len(row))
