"""numba's types for our annotations, and how it reads a bundle. Importing this imports numba.

The type of a bundle is made with `numba.extending`, by the steps of its manual's interval example.
"""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, cast, get_args, get_origin

import numba
from llvmlite import ir
from numba import carray, types
from numba.extending import (
    NativeValue,
    as_numba_type,
    intrinsic,
    models,
    overload_attribute,
    register_model,
    typeof_impl,
    unbox,
)

from pwageom.kernels.bundles import ROW_LENGTH, Bundle, array_kind
from pwageom.kernels.records import Record

_WORD = ir.IntType(64)

_DIGITS = 16
"""Enough hexadecimal digits of a digest to rule out chance."""

_INLINED: dict[str, Any] = {"jit_options": {"forceinline": True}}
"""Reading a field is a few loads, which are quicker to compile in place than as a call."""


class BundleType(types.Type):
    """A bundle of one class, held as the address of its table."""

    def __init__(self, bundle: type[Bundle]) -> None:
        self.bundle = bundle
        # numba tells types apart by name, and a reloaded class may have other fields.
        fields = repr([(name, _type_of(each)) for name, each in bundle.annotations.items()])
        digest = hashlib.sha256(fields.encode()).hexdigest()[:_DIGITS]
        super().__init__(f"{bundle.__qualname__}_{digest}")


register_model(BundleType)(models.OpaqueModel)


def signature_of(function: Callable[..., Any]) -> tuple[Any, ...]:
    """The types of a kernel's parameters."""
    parameters = inspect.signature(function).parameters.values()
    return tuple(
        _type_of(float if each.annotation is each.empty else each.annotation) for each in parameters
    )


@cache
def _type_of(annotation: Any) -> Any:
    if kind := array_kind(annotation):
        return types.Array(numba.from_dtype(kind.dtype), kind.ndim, "C")
    if get_origin(annotation) is tuple:
        return types.CPointer(_type_of(get_args(annotation)[0]))
    if issubclass(annotation, Record):
        return numba.from_dtype(annotation.dtype)
    if not issubclass(annotation, Bundle):
        return as_numba_type(annotation)
    for name in annotation.annotations:
        _define_attribute(name)
    return BundleType(annotation)


@typeof_impl.register(Bundle)
def _type_of_bundle(bundle: Bundle, _: Any) -> Any:
    return _type_of(cast(Any, type(bundle)))


@unbox(BundleType)
def _unbox_bundle(_: Any, bundle: Any, unboxer: Any) -> NativeValue:
    address = unboxer.pyapi.object_getattr_string(bundle, "address")
    pointer = unboxer.pyapi.long_as_voidptr(address)
    unboxer.pyapi.decref(address)
    return NativeValue(pointer)


@cache
def _define_attribute(name: str) -> None:
    """Let kernels read the field of this name, in every bundle that has one."""

    @overload_attribute(BundleType, name, **_INLINED)
    def attribute(bundle: Any) -> Any:
        fields = bundle.bundle.annotations
        return _getter(list(fields).index(name), fields[name]) if name in fields else None


@cache
def _getter(row: int, annotation: Any) -> Callable[[Any], Any]:
    """A function that reads a field from its row of the table."""
    kind, place = _type_of(annotation), row * ROW_LENGTH
    if isinstance(kind, types.Array):
        address = _reader(place, types.CPointer(kind.dtype))
        shape = _reader(place + 1, types.UniTuple(types.int64, kind.ndim))

        def get(bundle: Any) -> Any:
            return carray(address(bundle), shape(bundle))

    elif annotation is bool:
        number = _reader(place, types.int64)

        def get(bundle: Any) -> Any:
            return number(bundle) != 0

    else:
        value = _reader(place, kind)

        def get(bundle: Any) -> Any:
            return value(bundle)

    # numba would give functions of one name the same symbol in the code of different processes.
    get.__qualname__ = f"row_{row}"
    return get


def _reader(place: int, kind: Any) -> Any:
    """An intrinsic that loads a value of this type from that word of a bundle's table."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        word = builder.gep(builder.bitcast(values[0], _WORD.as_pointer()), [_WORD(place)])
        value = builder.load(builder.bitcast(word, context.get_value_type(kind).as_pointer()))
        # The table never changes, so LLVM may move this load out of any loop.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    return intrinsic(lambda _, bundle: (kind(bundle), generate))
