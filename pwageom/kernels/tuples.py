"""Named tuples that a kernel holds by their address. Importing this imports numba.

numba passes a tuple as all the numbers in it, which for a workspace are hundreds. Every call then
lists them, and compiling those lists takes longer than compiling the arithmetic. Here the tuples
that come from Python are written to memory once, as the kernel starts, and never change. A kernel
may read their fields and unpack them.
"""

import hashlib
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

_NAME_DIGITS = 16
"""Enough hexadecimal digits to rule out chance. A type written out takes thousands of letters."""


class StoredTuple(types.BaseTuple):
    """The type of such a tuple. The named tuples inside it are stored with it."""

    def __init__(self, named: Any) -> None:
        self.fields, self.types = named.fields, tuple(map(stored, named.types))
        self._named = named
        # The name goes into the kernel's symbol, which must tell its signatures apart.
        digest = hashlib.sha256(named.name.encode()).hexdigest()[:_NAME_DIGITS]
        super().__init__(f"Stored{named.instance_class.__name__}_{digest}")

    @property
    def key(self) -> Any:
        """What tells two of these types apart."""
        return self._named

    def __hash__(self) -> int:
        return hash(self.name)

    def __len__(self) -> int:
        return len(self.types)

    def __getitem__(self, index: Any) -> Any:
        return self.types[index]


def stored(kind: Any) -> Any:
    """The type that a kernel gives an argument, for the one that numba finds it to have."""
    if isinstance(kind, types.BaseNamedTuple):
        return StoredTuple(kind)
    if isinstance(kind, types.Tuple | types.UniTuple):
        return types.BaseTuple.from_types([stored(each) for each in kind.types])
    return kind


@register_model(StoredTuple)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StoredTuple) -> None:
        layout = []
        for member in kind.types:
            value = manager.lookup(member).get_value_type()
            layout.append(value.pointee if isinstance(member, StoredTuple) else value)
        super().__init__(manager, kind, ir.LiteralStructType(layout).as_pointer())


def mark_as_constant(context: Any, function: ir.Function, kinds: Any) -> None:
    """Tell LLVM that nothing writes to a function's stored tuples, so that it reads each once."""
    addresses = [context.get_value_type(each) for each in kinds if isinstance(each, StoredTuple)]
    for argument in context.call_conv.get_arguments(function):
        if any(argument.type is each for each in addresses):
            argument.add_attribute("noalias")
            argument.attributes.dereferenceable = context.get_abi_sizeof(argument.type.pointee)


def _member(builder: Any, kind: StoredTuple, address: Any, index: int) -> Any:
    place = cgutils.gep_inbounds(builder, address, 0, index % len(kind))
    return place if isinstance(kind[index], StoredTuple) else builder.load(place)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StoredTuple

    def resolve(self, kind: StoredTuple, name: str) -> Any:
        return kind[kind.fields.index(name)] if name in kind.fields else None


@lower_getattr_generic(StoredTuple)
def _by_name(_: Any, builder: Any, kind: StoredTuple, address: Any, name: str) -> Any:
    return _member(builder, kind, address, kind.fields.index(name))


@lower_builtin("static_getitem", StoredTuple, types.IntegerLiteral)
def _by_number(_: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _member(builder, signature.args[0], *values)


@unbox(StoredTuple)
def _from_python(kind: StoredTuple, named: Any, unboxer: Any) -> NativeValue:
    builder, members = unboxer.builder, []

    def write(kind: StoredTuple, named: Any, address: Any) -> None:
        for index, inner in enumerate(kind.types):
            item = unboxer.pyapi.tuple_getitem(named, index)
            place = cgutils.gep_inbounds(builder, address, 0, index)
            if isinstance(inner, StoredTuple):
                write(inner, item, place)
            else:
                members.append(unboxer.unbox(inner, item))
                builder.store(members[-1].value, place)

    def release() -> None:
        for member in members:
            if member.cleanup:
                member.cleanup()

    address = cgutils.alloca_once(builder, unboxer.context.get_value_type(kind).pointee)
    write(kind, named, address)
    has_failed = cgutils.false_bit
    for member in members:
        has_failed = builder.or_(has_failed, member.is_error)
    return NativeValue(address, has_failed, release)
