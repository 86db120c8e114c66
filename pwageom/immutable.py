"""The base of objects that are validated once, and whose results are cached."""

import dataclasses
from typing import Any, NoReturn, TypeVar

import numpy as np

Value = TypeVar("Value")


class Immutable:
    """An object whose attributes are set by its constructor, through `_set`, and never again."""

    def _set(self, **attributes: Any) -> None:
        vars(self).update({name: read_only(value) for name, value in attributes.items()})

    def __setattr__(self, name: str, value: Any = None) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed: make a new one")

    __delattr__ = __setattr__

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self._set(**attributes)


def read_only(value: Value) -> Value:
    """The same value, after locking it if it is an array, or the arrays in it if it is a tuple."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple):
        for part in value:
            read_only(part)
    return value


def unchangeable(array: np.ndarray) -> np.ndarray:
    """An array over bytes, which nothing can change. One that is so already is kept, and shared."""
    owner: object = array
    while isinstance(owner, np.ndarray) and not owner.flags.writeable:
        owner = owner.base
    if isinstance(owner, bytes):
        return array
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def rebuilt(item: Any) -> tuple[type, tuple[Any, ...]]:
    """A dataclass's `__reduce__`, by which a copy is validated anew and keeps no cache."""
    return type(item), tuple(getattr(item, each.name) for each in dataclasses.fields(item))
